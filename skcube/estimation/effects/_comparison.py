"""From the arms' means and errors to the comparisons' standard errors and intervals."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._kernels import Flags, Floats, Indices
from ..intervals import ArmShares, Limits, Newcombe, Results, Skewed
from ._cells import ArmMeans

_FEWEST_CLUSTERS, _FEW_EVENTS = 10, 3


class Comparison:
    """Linear combinations of the cells, one in each column of ``weights``.

    An *entry* is one cell in one of them. The cells of each are taken to be independent, unless
    its ``variance`` is given.
    """

    def __init__(
        self, means: ArmMeans, weights: sparse.csr_array, variance: Floats | None = None
    ) -> None:
        entries, cells = sparse.coo_array(sparse.csc_array(weights)), means.cells
        self.means, self.weights = means, weights
        self.cell, self.place, self.weight = entries.row, entries.col, entries.data
        self.parts = np.square(self.weight) * cells.variance[self.cell]
        self.noise = self.sum(self.parts)
        self.imbalance = self.sum(self.weight * cells.imbalance[self.cell])
        self.variance = self.noise + np.square(self.imbalance) if variance is None else variance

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

    def _welch_df(self) -> Floats:
        freedom = self.means.cells.freedom[self.cell]
        with np.errstate(invalid="ignore", divide="ignore"):
            df = 1 / self.sum(np.square(self.parts / self.noise[self.place]) / freedom)
        return np.asarray(np.maximum(np.where(self.noise > 0, df, self.sum(freedom)), 1.0))

    def _cluster_df(self) -> Floats:
        cells = self.means.cells
        squares = np.square(self.weight / self.sum(np.abs(self.weight))[self.place])
        with np.errstate(invalid="ignore", divide="ignore"):
            df = np.square(self.sum(squares * cells.expected[self.cell]))
            df /= self.sum(np.square(squares) * cells.unsteady[self.cell])
            # Blocks and covariates take their share of them.
            df *= np.minimum(self.of(cells.left) / self.of(cells.n_units - 1), 1)
        return np.asarray(np.maximum(df, 1.0))

    def results(self, estimate: Floats, *, is_symmetric: bool) -> Results:
        """The figures, with Welch's degrees of freedom, or for clusters Bell and McCaffrey's."""
        by_cluster = self.means.is_clustered and not is_symmetric
        error = np.sqrt(np.where(np.isnan(estimate), np.nan, np.maximum(self.variance, 0.0)))
        return Results(estimate, error, self._cluster_df() if by_cluster else self._welch_df())

    def most_df(self, df: Floats) -> Floats:
        """Degrees of freedom that count no unit twice, though several variables or subgroups do."""
        n_groups, n_arms, width = self.means.shape

        def distinct(key: Indices, size: int) -> Floats:
            pairs = np.unique(self.place * np.int64(size) + key)
            return np.bincount(pairs // size, minlength=len(df)).astype(np.float64)

        groups = distinct(self.cell // (n_arms * width), n_groups)
        times = distinct(self.cell % width, width) * np.minimum(groups, self.means.overlap)
        return np.asarray(np.maximum(df / np.maximum(times, 1.0), 1.0))

    def tail(self, outputs: Indices, results: Results) -> Skewed:
        """The rule that allows for a long tail in some of the combinations."""
        cells, error = self.means.cells, np.where(results.std_error > 0, results.std_error, np.nan)
        skewness = self.sum((self.weight * cells.skew[self.cell] / error[self.place]) ** 3)
        # Among a few clusters, their sizes would be taken for a long tail.
        has_few = self.means.is_clustered & (self.of(cells.units < _FEWEST_CLUSTERS) > 0)
        third = np.nan_to_num(skewness * error * ~has_few)[outputs]
        return Skewed(outputs, error[outputs], results.df[outputs], third, third)

    def of_events(self) -> Flags:
        """Which combinations compare the shares of one variable that has two values."""
        variable = self.cell % self.means.shape[2]
        first = np.zeros(len(self.noise), np.intp)
        first[self.place] = variable
        is_mixed = self.sum(variable != first[self.place]) > 0
        return np.asarray(~is_mixed & (self.means.step[first] > 0) & (self.variance >= 0))

    def shares(self, outputs: Indices, results: Results) -> tuple[ArmShares, Floats]:
        """The shares in some of the combinations, and what multiplies each."""
        means, cells, rank = self.means, self.means.cells, np.full(len(self.noise), -1)
        rank[outputs] = np.arange(len(outputs))
        # Within a combination, the arms come before what they are compared with.
        own = np.lexsort((self.weight < 0, self.place))
        own = own[rank[self.place[own]] >= 0]
        cell, place, variable = self.cell[own], self.place[own], self.cell[own] % means.shape[2]
        step, rows, units = means.step[variable], cells.rows[cell], cells.units[cell]
        share = np.clip((cells.plain_mean[cell] - means.origin[variable]) / step, 0, 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            inflation = np.nan_to_num(self.variance / self.noise, nan=1.0, posinf=1.0)
        variance = cells.variance[cell] * (rows - 1) / rows * inflation[place] / np.square(step)
        spread = share * (1 - share)
        # With no events, or only events, an arm has no variance to estimate.
        size = np.where(spread < 1e-12, units, spread / np.maximum(variance, 1e-200))
        if means.is_clustered:
            # The next event may bring its whole cluster, unless many have shown how they come.
            events = np.maximum(size * np.minimum(share, 1 - share), _FEW_EVENTS)
            units = rows * (units / rows) ** (_FEW_EVENTS / events)
        # The degrees of freedom if all rows varied alike: without blocks or clusters, and with.
        usual, df = (
            self.of(cells.rows - 1),
            results.df if means.is_clustered else self.of(cells.freedom),
        )
        shares = ArmShares(rank[place], share, size, units, usual[outputs], df[outputs])
        return shares, self.weight[own] * step

    def limits(self, results: Results) -> list[Limits]:
        """The rules that ``interval="auto"`` stands for, if these are differences."""
        is_event = self.of_events()
        events, others = np.flatnonzero(is_event), np.flatnonzero(~is_event & (self.variance > 0))
        return [Newcombe(events, *self.shares(events, results)), self.tail(others, results)]
