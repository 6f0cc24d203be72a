"""What the periods of a spatiotemporal sample have in common.

With x the residuals over π, an estimate's variance is Σ (Σ x)² over the visited units, less the
square of each unit's sum of residuals over the periods, summed over the frame. The first part holds
the units that come back. The second is the finite population correction, and needs the residuals'
correlation between two periods, which the units of both show. Without such units it is taken to be
as unfavourable as it can be: for a change, that every unit keeps its residual.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._frame import column, group_by, recorded_name
from ..._frame.spatial import distinct_sites
from ..._kernels import Codes, Floats, Indices
from ..._records import Scores, Selection, indicator, recorded_columns
from ..._utils import check_memory, warn
from .._covariance import Root

# Fewer shared units than this say little of a correlation.
_FEWEST_SHARED = 8


class AcrossPeriods(NamedTuple):
    """The term that an output adds to its variance by lying in several periods."""

    contrasts: Scores  # visits by outputs: standardized differences from the local means
    prob: Floats
    period: Codes
    first: Indices  # two visits of one unit
    second: Indices
    gain: Floats  # by such pair: what makes up for their having other neighbours

    @classmethod
    def of(
        cls,
        draw: Selection,
        contrasts: Scores,
        points: Floats,
        means: sparse.csr_array,
        site: Indices,
        noise: Floats,
    ) -> AcrossPeriods:
        """``means`` takes the sums at the sites, which differ by period, to their local means."""
        random = draw.random
        rows = np.flatnonzero(random) if draw.clusters is None else draw.clusters.first[random]
        columns = recorded_columns(draw.frame, draw.design.strata, "strata")
        period, *others = (group_by([values], "strata").codes[rows] for values in columns)
        # A file keeps no index, so a unit is known by its place, and its turn among those there.
        place = distinct_sites(np.column_stack([*others, points]))[1]
        turn = pd.Series(site).groupby(site).cumcount().to_numpy()
        unit = pd.factorize(place * len(site) + turn)[0].astype(np.int32)
        members = indicator(unit, unit.max() + 1)
        pairs = sparse.triu(members @ members.T, 1, format="coo")
        first, second = pairs.row, pairs.col
        of_site = np.zeros(site.max() + 1, np.int32)
        of_site[site] = place
        by_place, of_same_site = means @ indicator(of_site, place.max() + 1), means.diagonal()[site]
        both = by_place[site[first]].multiply(by_place[site[second]])
        count = np.bincount(site)[site[first]]
        product = (
            1 - of_same_site[first] - of_same_site[second] + count * np.ravel(both.sum(axis=1))
        )
        gain = np.sqrt(noise[first] * noise[second]) / np.maximum(product, 0.1)
        return cls(contrasts, draw.unit_prob[random], period, first, second, gain)

    def _of_output(self, x: Floats) -> float:
        n_periods, first, second = self.period.max() + 1, self.first, self.second
        spread = np.sqrt(np.bincount(self.period, self.prob * x * x, n_periods))
        if np.count_nonzero(spread) < 2:
            return 0.0
        cell = self.period[first].astype(np.intp) * n_periods + self.period[second]

        def table(values: Floats) -> Floats:
            return np.bincount(cell, values, n_periods**2).reshape(n_periods, -1).astype(float)

        products, weight = self.gain * x[first] * x[second], self.prob[first] * self.prob[second]
        shared, count = (
            table(values) for values in (np.sqrt(weight) * products, (products != 0) * 1.0)
        )
        ours, theirs = (table(np.sqrt(weight) * np.square(x[side])) for side in (first, second))
        scale = np.sqrt((ours + theirs.T) * (theirs + ours.T))
        known = count + count.T >= _FEWEST_SHARED
        correlation = np.divide(shared + shared.T, scale, -np.ones(scale.shape), where=known)
        correlation = np.clip(correlation, -1, 1)
        np.fill_diagonal(correlation, 1.0)
        correction = max(spread @ correlation @ spread, 0.0)
        # At best, the units that come back add no variance at all.
        again = np.union1d(first[products != 0], second[products != 0])
        least = -(1 - self.prob[again]) @ np.square(x[again])
        return float(max(2 * products.sum() + spread @ spread - correction, least))

    def diagonal(self) -> Floats:
        scores = replace(self.contrasts, entries=self.contrasts.entries.tocsc())
        outputs = np.arange(scores.shape[1])[:, None]
        return np.array([self._of_output(scores.columns(output)[:, 0]) for output in outputs])

    def matrix(self) -> Floats:
        shape = self.contrasts.shape
        check_memory(8.0 * shape[0] * shape[1], "The periods' covariances", "Use contrast().")
        columns, variances = self.contrasts.columns(slice(None)).T, self.diagonal()
        matrix = np.diag(variances)
        for a, b in zip(*np.triu_indices(len(variances), 1), strict=True):
            change = self._of_output(columns[a] - columns[b])
            matrix[a, b] = matrix[b, a] = (variances[a] + variances[b] - change) / 2
        return matrix

    def combined(self, weights: sparse.csr_array) -> AcrossPeriods:
        return self._replace(contrasts=self.contrasts.combined(weights))

    def roots(self) -> Iterator[Root]:
        raise TypeError("The periods' covariance has no root.")


class IndependentPeriods(NamedTuple):
    """A term that adds nothing, but warns as soon as the outputs of a panel are compared."""

    n_outputs: int

    def diagonal(self) -> Floats:
        return np.zeros(self.n_outputs)

    def matrix(self) -> Floats:
        warn_of_independent_periods()
        return np.zeros((self.n_outputs, self.n_outputs))

    def combined(self, weights: sparse.csr_array) -> IndependentPeriods:
        warn_of_independent_periods()
        return IndependentPeriods(weights.shape[1])

    def roots(self) -> Iterator[Root]:
        yield from ()


def is_panel(draw: Selection) -> bool:
    """Whether the rows are visits, in more than one period."""
    strata = draw.strata
    if draw.method != "spatiotemporal" or strata is None:
        return False
    return strata.labels.get_level_values(0).nunique() > 1


def warn_of_independent_periods() -> None:
    warn(
        "Replicates take the periods to be independent, which they are not, so they give a wrong "
        "standard error for a change between periods. Estimate those with variance='auto'."
    )


def warn_of_pooling(draw: Selection, scores: Scores) -> None:
    """An estimate over all the visits is seldom what is meant."""
    name = recorded_name(draw.frame, "period")
    periods = group_by([column(draw.frame, name, "strata")], "strata")
    by_period = indicator(periods.codes, len(periods)).T @ abs(scores.entries)
    if ((by_period > 0).sum(axis=0) > 1).any():
        warn(
            "This estimate pools several periods, so a total is the sum of theirs. For an "
            "estimate of each period, pass by='period'."
        )
