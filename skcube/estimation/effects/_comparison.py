"""The arms' means as an ``Inference``, and the errors of comparisons between them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ..._kernels import Flags, Floats, Indices
from ..._records import Outcomes
from ..inference import ROUNDING, Bounds, Inference, Shape, Support, warn_of_no_events
from ..statistics import RatioOfTotals
from .arms import ArmMeans, Measures, Rows


def support_of(means: ArmMeans, rows: Rows, measures: Measures, bounds: Bounds | None) -> Support:
    """What the cells can be. Each is a weighted mean, or a ratio, as a survey's domain is."""
    n_cells, width = len(means.mean) // means.shape[2], means.shape[2]
    cells = means.cells
    is_still = cells.variance <= np.square(ROUNDING * cells.plain_mean)
    parts, assumed = [], np.zeros(width, bool)
    for k, values in enumerate(measures.values):
        is_amount = bounds is None and measures.denominator is None and not means.is_two[k]
        if is_amount and not is_still[k::width].any():
            parts.append(Support.of_any_number(n_cells))
            continue
        present = rows.counted(values)[:, None]
        y, x = (
            None if each is None else np.where(present, each[:, None], 0.0)
            for each in (values, measures.denominator)
        )
        assert y is not None
        cell, is_level = np.maximum(rows.cell, 0), bool(measures.is_level[k])
        outcomes = Outcomes(y, present, cell, n_cells, pd.RangeIndex(n_cells), is_level=is_level)
        mean, weight = RatioOfTotals(outcomes, bounds, x), np.zeros(len(cell))
        np.divide(1.0, rows.prob, out=weight, where=present[:, 0])
        support = mean.support(weight, cells.plain_mean[k::width], np.ones((1, 1)))
        if not mean.range.is_bounded[0]:
            support = support._replace(is_flat=mean.is_flat())
        assumed[k] = mean.range.is_assumed[0] and present.any()
        parts.append(support)
    if assumed.any():
        warn_of_no_events(measures.names[assumed])
    fields = (np.stack(field, axis=-1) for field in zip(*parts, strict=True))
    return Support(*(field.reshape(*field.shape[:-2], -1) for field in fields))


def compare(
    means: ArmMeans, weights: sparse.csr_array, is_symmetric: bool, support: Support | None = None
) -> Inference:
    """Combinations of the cells, one in each column, in which the variables' shifts cancel."""
    cells, count = means.cells, len(means.mean)
    errors = Comparison(means, sparse.eye_array(count, format="csr"), is_symmetric)
    support = support or Support.of_any_number(count)
    arms = Inference(cells.mean, cells.variance, means.covariance, errors, support, is_symmetric)
    return arms.contrast(weights, Comparison(means, weights).variance)


class Comparison:
    """The ``Errors`` of linear combinations of the cells, one in each column of ``weights``.

    An *entry* is one cell in one of them. The cells of one effect are independent.
    """

    def __init__(
        self, means: ArmMeans, weights: sparse.csr_array, is_symmetric: bool = False
    ) -> None:
        entries, cells = sparse.coo_array(sparse.csc_array(weights)), means.cells
        self.means, self.weights, self.is_symmetric = means, weights, is_symmetric
        self.cell, self.place, self.weight = entries.row, entries.col, entries.data
        self.parts = np.square(self.weight) * cells.variance[self.cell]
        self.noise = self.sum(self.parts)
        self.imbalance = self.sum(self.weight * cells.imbalance[self.cell])
        self.variance = self.noise + np.square(self.imbalance)

    def sum(self, values: Floats | Flags) -> Floats:
        """Sums of the entries, by combination."""
        return np.asarray(np.bincount(self.place, values, self.weights.shape[1]), np.float64)

    def of(self, by_cell: Floats | Flags) -> Floats:
        """The sum of some figure over each combination's cells."""
        return self.sum(by_cell[self.cell])

    def covariance_with(self, other: Comparison) -> Floats:
        """That of each combination with the other's at the same place."""
        both = sparse.csr_array(self.weights.multiply(other.weights))
        return np.asarray(both.T @ self.means.cells.variance + self.imbalance * other.imbalance)

    def combined(self, weights: sparse.csr_array, std_error: Floats) -> Comparison:
        cells = sparse.csr_array(self.weights @ weights)
        # An arm whose weights cancel takes no part.
        gross = abs(self.weights) @ abs(weights)
        cells = sparse.csr_array(cells.multiply(abs(cells) > ROUNDING * gross))
        return Comparison(self.means, cells, self.is_symmetric)

    def _welch_df(self) -> Floats:
        freedom = self.means.cells.freedom[self.cell]
        with np.errstate(invalid="ignore", divide="ignore"):
            df = 1 / self.sum(np.square(self.parts / self.noise[self.place]) / freedom)
        return np.where(self.noise > 0, df, self.sum(freedom))

    def _cluster_df(self) -> Floats:
        cells = self.means.cells
        squares = np.square(self.weight / self.sum(np.abs(self.weight))[self.place])
        with np.errstate(invalid="ignore", divide="ignore"):
            df = np.square(self.sum(squares * cells.expected[self.cell]))
            df /= self.sum(np.square(squares) * cells.variance_of_variance[self.cell])
            # Blocks and covariates take their share of them.
            return np.asarray(df * np.minimum(self.of(cells.left) / self.of(cells.n_units - 1), 1))

    def _counted_once(self, df: Floats) -> Floats:
        """Degrees of freedom that count no unit twice, though several variables or subgroups do."""
        n_groups, n_arms, width = self.means.shape

        def distinct(key: Indices, size: int) -> Floats:
            pairs = np.unique(self.place * np.int64(size) + key)
            return np.bincount(pairs // size, minlength=len(df)).astype(np.float64)

        groups = distinct(self.cell // (n_arms * width), n_groups)
        times = distinct(self.cell % width, width) * np.minimum(groups, self.means.overlap)
        return np.asarray(np.maximum(df / np.maximum(times, 1.0), 1.0))

    @cached_property
    def df(self) -> Floats:
        """Welch's, or for clusters Bell and McCaffrey's."""
        by_cluster = self.means.is_clustered and not self.is_symmetric
        return self._counted_once(self._cluster_df() if by_cluster else self._welch_df())

    @property
    def most_df(self) -> Floats:
        return self.df

    @property
    def design_df(self) -> Floats:
        return self.df if self.means.is_clustered else self.of(self.means.cells.freedom)

    def shape(self, outputs: Indices, std_error: Floats) -> Shape:
        """The variances are corrected for leverage already."""
        error = np.where(std_error > 0, std_error, np.nan)
        standard = self.weight * self.means.cells.skew[self.cell] / error[self.place]
        third = np.nan_to_num(self.sum(standard**3) * error)
        return Shape(np.ones(len(error)), self.df, third, third)

    def rests_on_a_pair(self) -> Flags:
        return np.zeros(len(self.noise), bool)
