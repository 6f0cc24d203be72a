"""Least squares on terms of which most may be the indicators of levels.

The indicators of one classification are *absorbed*: they are orthogonal to each other, so fitting
them is taking means. Only the other terms need a matrix to be factorized.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._kernels import Flags, Floats
from .._kernels.cube import whitening_matrix

Matrix: TypeAlias = "Floats | sparse.csr_array"

# Up to this many levels, their indicators are faster as dense columns.
FEW_LEVELS = 32
# They bound the memory, and the time until Ctrl-C is heard. They change no result.
_CELLS_AT_ONCE, _PRODUCTS_AT_ONCE = 2**21, 2**31


def as_array(matrix: Any) -> Floats:
    """A dense or sparse matrix as an array."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, np.float64)


def scaled_rows(factor: Floats, matrix: Any) -> Any:
    """Each row of a dense or sparse matrix times its factor."""
    if not sparse.issparse(matrix):
        return factor[:, None] * matrix
    matrix = sparse.csr_array(matrix)
    data = matrix.data * np.repeat(factor, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def side_by_side(*matrices: Any) -> Any:
    """Matrices with the same rows as one, which is sparse if any of them is."""
    used = [matrix for matrix in matrices if matrix.shape[1]] or [matrices[0]]
    if len(used) == 1:
        return used[0]
    if not any(map(sparse.issparse, used)):
        return np.hstack(used)
    return sparse.csr_array(sparse.hstack(list(map(_as_sparse, used)), format="csr"))


def _as_sparse(matrix: Any) -> sparse.csr_array:
    """A narrow array keeps its zeros, since finding them takes longer than using them."""
    if sparse.issparse(matrix) or matrix.shape[1] > FEW_LEVELS or matrix.size >= 2**31:
        return sparse.csr_array(matrix)
    n_rows, width = matrix.shape
    columns, starts = np.arange(width, dtype=np.int32), np.arange(n_rows + 1, dtype=np.int32)
    return sparse.csr_array(
        (matrix.ravel(), np.tile(columns, n_rows), starts * width), matrix.shape
    )


def gram_of(matrix: Any, weight: Floats) -> Floats:
    """The weighted sums of products of the columns, in steps that Ctrl-C can come between."""
    if sparse.issparse(matrix):
        return as_array(matrix.T @ scaled_rows(weight, matrix))
    gram, step = (
        np.zeros((matrix.shape[1],) * 2),
        _PRODUCTS_AT_ONCE // (matrix.shape[1] ** 2 + 1) + 1,
    )
    step = min(step, max(_CELLS_AT_ONCE // 8 // max(matrix.shape[1], 1), 1024))
    for start in range(0, len(matrix), step):
        part = matrix[start : start + step]
        gram += part.T @ (weight[start : start + step, None] * part)
    return gram


def product(matrix: Any, mapping: Floats) -> Floats:
    """``matrix @ mapping``, likewise."""
    step = _PRODUCTS_AT_ONCE // (mapping.size + 1) + 1
    if matrix.shape[0] <= step:
        return np.asarray(matrix @ mapping)
    out = np.empty((matrix.shape[0], mapping.shape[1]))
    for start in range(0, len(out), step):
        out[start : start + step] = matrix[start : start + step] @ mapping
    return out


def _by_row(matrix: Any, mapping: Floats, other: Callable[[Any, Floats], Floats]) -> Floats:
    sums = np.empty(matrix.shape[0])
    step = max(_CELLS_AT_ONCE // max(mapping.shape[1], 1), 1)
    for start in range(0, len(sums), step):
        mapped = (part := matrix[start : start + step]) @ mapping
        sums[start : start + step] = np.einsum("ij,ij->i", mapped, other(part, mapped))
    return sums


def squared_lengths(matrix: Any, mapping: Floats) -> Floats:
    """The sum of the squares in each row of ``matrix @ mapping``, which is never held whole."""
    return _by_row(matrix, mapping, lambda part, mapped: mapped)


def quadratic_forms(matrix: Any, form: Floats) -> Floats:
    """``row @ form @ row`` for each row."""
    return _by_row(matrix, form, lambda part, mapped: as_array(part))


class Within:
    """The within transformation: x - D (D' W D)⁻¹ D' W x, for levels D that share no row.

    ``levels`` is rows by levels, and the columns x may be dense or sparse.
    """

    def __init__(self, levels: sparse.csr_array, weight: Floats, ridge: float = 0.0) -> None:
        self.levels, level = levels, levels.indices
        is_full = levels.nnz == len(weight)
        weighted = levels.data * (weight if is_full else weight.repeat(np.diff(levels.indptr)))
        self.mass = np.asarray(
            np.bincount(level, weighted * levels.data, levels.shape[1]) + ridge, np.float64
        )
        # By entry: its share of its level's mean.
        self.share: Floats = weighted / np.where(self.mass != 0, self.mass, np.inf)[level]
        self.sharing = sparse.csc_array((self.share, level, levels.indptr), levels.shape[::-1])
        self._is_constant = is_full and levels.shape[1] == 1 and bool((levels.data == 1).all())

    def means(self, values: Any) -> Any:
        """Levels by columns: the slopes on the levels, which for indicators are the means."""
        means = self.sharing @ values
        return sparse.csr_array(means) if sparse.issparse(means) else means

    def centred(self, values: Floats, means: Floats | None = None) -> Floats:
        """What the levels leave of dense columns, whose ``means`` may be known already."""
        means = self.means(values) if means is None else means
        if self._is_constant:
            return np.asarray(values - means)
        centred: Floats = self.levels @ -means
        centred += values
        return centred


class _Reduced(NamedTuple):
    """The normal equations once the levels are absorbed."""

    mass: Floats  # by level: its sum of squares
    means: Matrix  # levels by the other terms: their slopes on it
    gram: Floats  # of what the levels leave of the other terms
    squares: Floats  # of those terms themselves

    def whitening(self) -> Floats:
        return whitening_matrix(self.gram, self.squares)


class Regressors(NamedTuple):
    """Rows by terms: first the absorbed levels, and then the rest."""

    levels: sparse.csr_array  # with at most one entry in a row
    rest: Matrix

    @classmethod
    def of(cls, matrix: Matrix, absorbed: Flags | None = None) -> Regressors:
        """A matrix, of whose columns those that are ``absorbed`` share no row."""
        if absorbed is None or not absorbed.any():
            return cls(sparse.csr_array((matrix.shape[0], 0)), matrix)
        levels, rest = (matrix[:, np.flatnonzero(mask)] for mask in (absorbed, ~absorbed))
        is_narrow = rest.shape[1] <= FEW_LEVELS
        return cls(sparse.csr_array(levels), as_array(rest) if is_narrow else rest)

    @property
    def n_terms(self) -> int:
        return int(self.levels.shape[1] + self.rest.shape[1])

    def matrix(self) -> Matrix:
        """All the terms."""
        return side_by_side(self.levels, self.rest)  # type: ignore[no-any-return]

    def times(self, coefficients: Floats) -> Floats:
        """By row, the terms times their coefficients."""
        cut = self.levels.shape[1]
        fitted = self.rest @ coefficients[cut:]
        return np.asarray(fitted + self.levels @ coefficients[:cut] if cut else fitted)

    def sums(self, values: Floats) -> Floats:
        """By term, its sum of products with the values."""
        sums = np.asarray(self.rest.T @ values)
        return np.concatenate([self.levels.T @ values, sums]) if self.levels.shape[1] else sums

    def squared_lengths(self) -> Floats:
        """By row. They are its leverage if the terms are orthonormal."""
        return np.asarray(
            sum(np.ravel((matrix * matrix).sum(axis=1)) for matrix in self if matrix.shape[1])
            + np.zeros(self.rest.shape[0])
        )

    def centred(self, weight: Floats, values: Any) -> Floats:
        """What the weighted regression on the levels leaves of some columns."""
        if not self.levels.shape[1]:
            return np.asarray(values)
        return Within(self.levels, weight).centred(values)

    def _reduced(self, weight: Floats, ridge: float = 0.0) -> _Reduced:
        rest = self.rest
        if not self.levels.shape[1]:
            gram = gram_of(rest, weight)
            return _Reduced(np.empty(0), np.empty((0, len(gram))), gram, np.diag(gram))
        within = Within(self.levels, weight, ridge)
        mass, means = within.mass, within.means(rest)
        explained = gram_of(means, mass)
        if sparse.issparse(rest):
            gram = gram_of(rest, weight) - explained
        else:
            gram = gram_of(within.centred(rest, means), weight) + ridge * means.T @ means
        return _Reduced(mass, means, gram, np.diag(gram) + np.diag(explained))

    def solve(self, weight: Floats, sums: Floats, ridge: float) -> Floats:
        """The coefficients b for which (X' diag(weight) X + ridge I) b = sums."""
        mass, means, gram, _ = self._reduced(weight, ridge)
        of_levels, others = sums[: len(mass)], sums[len(mass) :]
        gram[np.diag_indices(len(gram))] += ridge
        slopes = np.linalg.solve(gram, others - means.T @ of_levels)
        return np.concatenate([(of_levels.T / mass).T - means @ slopes, slopes])

    def independent(self, weight: Floats) -> tuple[Regressors, Callable[[Floats], Floats]]:
        """Independent terms of length 1 with the same span, and what gives their totals from these.

        They are also orthogonal, unless that would make sparse terms dense.
        """
        reduced = self._reduced(weight)
        whitening, cut = reduced.whitening(), len(reduced.mass)
        used = np.flatnonzero(reduced.mass > 0)
        scale = reduced.mass[used] ** -0.5
        levels = (
            sparse.csr_array(self.levels[:, used] @ sparse.diags_array(scale))
            if cut
            else self.levels
        )
        if sparse.issparse(self.rest):
            kept = np.flatnonzero(whitening.any(axis=1))
            entries = reduced.squares[kept] ** -0.5, (kept, np.arange(len(kept)))
            mapping = sparse.csr_array(entries, (len(whitening), len(kept)))
            rest, means = (
                sparse.csr_array(self.rest @ mapping),
                sparse.csr_array(reduced.means.shape),
            )
        else:
            mapping, means = whitening, reduced.means
            rest = (self.rest - self.levels @ means if cut else self.rest) @ mapping

        def of_totals(totals: Floats) -> Floats:
            others = totals[cut:] - means.T @ totals[:cut]
            return np.concatenate([totals[used] * scale, mapping.T @ others])

        return Regressors(levels, rest), of_totals

    def explained(self, weight: Floats, by_unit: Callable[[Any], Any]) -> Floats:
        """For each unit of rows, the sum of squares that the fit explains of its indicator."""
        reduced = self._reduced(weight)
        whitening, mass = reduced.whitening(), reduced.mass
        levels, rest = (by_unit(scaled_rows(weight, matrix)) for matrix in self)
        inverse = np.divide(1.0, mass, out=np.zeros(len(mass)), where=mass > 0)
        if sparse.issparse(rest):
            rest = side_by_side(levels, rest)
            whitening = np.vstack([-(reduced.means @ whitening), whitening])
        else:
            rest -= levels @ reduced.means
        return np.asarray(levels.multiply(levels) @ inverse + squared_lengths(rest, whitening))
