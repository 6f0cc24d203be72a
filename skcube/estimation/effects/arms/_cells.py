"""The arms' means and what is known of their errors. A *cell* is one arm in one subgroup."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._kernels import Codes, Flags, Floats
from ...._records import Scores
from ..._covariance import Covariance, Mapped, Squares, Term


class Cells(NamedTuple):
    """One entry for each subgroup and arm, in that order."""

    mean: Floats  # less the variable's shift
    plain_mean: Floats  # before any adjustment
    variance: Floats  # without the imbalance
    imbalance: Floats  # the error that the known imbalance predicts
    freedom: Floats  # the degrees of freedom of the variance
    skew: Floats  # the cube root of the third central moment
    rows: Floats
    n_units: Floats
    left: Floats  # the units, less their leverage in the fit
    # Up to a factor, the mean and the variance of the variance if the rows were independent.
    expected: Floats
    variance_of_variance: Floats


class Roots(NamedTuple):
    """The parts of the units in the cells' errors, whose squares add up to the variances."""

    unit: Codes | None  # None if there is one part for each unit, in order
    cell: Codes  # -1 for none
    values: Floats
    scale: Floats  # by cell: what multiplies them
    squares: Floats | None = None  # by cell: their sums of squares, if no unit has two


class Variable(NamedTuple):
    """All that is estimated of one outcome."""

    cells: Cells
    roots: Roots
    shift: float
    low: float
    is_two: bool  # whether it has at most two values


def pooled_skew(
    absolute: Floats, cubes: Floats, usable: Floats, count: Floats, weights: Floats
) -> Floats:
    """From sums by subgroup and arm: of the residuals' sizes and cubes, and of the cubed weights.

    One extreme value says little about its own arm, so all arms share the tail's shape.
    """
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        typical = absolute / usable
        scaled = np.where(typical > 0, cubes / typical / typical / typical, 0.0)
        shape = scaled.sum(axis=1, keepdims=True) / count.sum(axis=1, keepdims=True)
        return np.ravel(np.nan_to_num(typical * np.cbrt(shape * weights), posinf=0, neginf=0))


class CellSquares(NamedTuple):
    """The sums of products of some variables' roots. The outputs are by cell and then variable."""

    parts: Sequence[Roots]
    n_units: int

    def combined(self, weights: sparse.csr_array) -> Squares:
        used = by_variable(weights, len(self.parts))
        total = sparse.csr_array((self.n_units, weights.shape[1]))
        for k, by_cell in used.items():
            unit, cell, values, scale, squares = self.parts[k]
            by_cell = sparse.csr_array(sparse.diags_array(scale) @ by_cell)
            if len(used) == 1 and squares is not None:
                # There are no products, so one row can stand for all those of a cell.
                return Squares(Scores.of(by_cell), np.nan_to_num(squares))
            some = np.flatnonzero(np.append(np.diff(by_cell.indptr) > 0, False)[cell])
            entries = values[some], (some if unit is None else unit[some], cell[some])
            total += sparse.csr_array(entries, (self.n_units, len(scale))) @ by_cell
        return Squares(Scores.of(total), np.ones(self.n_units))


def by_variable(weights: sparse.csr_array, n_variables: int) -> dict[int, sparse.csr_array]:
    """The weights of the cells, for each variable that has some."""
    used = np.unique(weights.nonzero()[0] % n_variables)
    return {k: sparse.csr_array(weights[k::n_variables]) for k in used.tolist()}


class ArmMeans(NamedTuple):
    """The cells of all the variables. Their entries are by subgroup, arm and variable."""

    cells: Cells
    shape: tuple[int, int, int]
    shift: Floats  # by variable, like the next two
    is_two: Flags  # whether it has at most two values
    is_positive: Flags  # whether none of its values is below 0
    covariance: Covariance
    is_clustered: bool
    are_independent: bool  # whether the subgroups' errors are
    overlap: float  # in how many subgroups a unit has rows, on average

    @classmethod
    def of(
        cls,
        variables: Sequence[Variable],
        n_arms: int,
        n_units: int,
        is_clustered: bool,
        shared: Sequence[tuple[float, Term]] | None = None,
    ) -> ArmMeans:
        """``shared`` is what the subgroups' errors have in common, if they are not independent."""
        by_field = zip(*(variable.cells for variable in variables), strict=True)
        cells = Cells(*(np.column_stack(field).ravel() for field in by_field))
        shape = len(cells.mean) // n_arms // len(variables), n_arms, len(variables)
        shift, low, is_two = np.array([variable[2:] for variable in variables]).T
        squares = CellSquares([variable.roots for variable in variables], n_units)
        whole = Mapped(squares, sparse.eye_array(len(cells.mean), format="csr"))
        covariance = Covariance(np.isnan(cells.variance), ((1.0, whole), *(shared or ())))
        if cells.imbalance.any():
            covariance += Covariance.of_errors(np.nan_to_num(cells.imbalance))
        unit = variables[0].roots.unit if is_clustered else None
        overlap = 1.0 if unit is None else len(unit) / max(len(np.unique(unit)), 1)
        levels = shift, is_two > 0, low >= 0
        return cls(cells, shape, *levels, covariance, is_clustered, shared is None, overlap)

    @property
    def mean(self) -> Floats:
        """Each cell's estimate."""
        return np.asarray(self.cells.mean + np.resize(self.shift, len(self.cells.mean)))
