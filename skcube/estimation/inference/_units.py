"""The units whose draw makes an estimate vary, and how many of them each domain has."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._frame import Groups
from ..._kernels import Codes, Flags, Floats, Indices
from ..._records import Outcomes, Scores, indicator, sum_by
from ..fits import pooled_strata


def _pattern(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(((matrix.data != 0) * 1.0, matrix.indices, matrix.indptr), matrix.shape)


class Presence(NamedTuple):
    """The units in which each output has a value."""

    pattern: sparse.csr_array  # the random units by outputs
    stratum: Codes
    certain: Floats  # for each of its columns, the number of the other units
    answered: Floats  # how many of those answered by chance
    pool: Indices | slice = slice(None)  # each output's column, if outputs share them

    @property
    def n_certain(self) -> Floats:
        return (self.certain - self.answered)[self.pool]

    @property
    def n_random(self) -> Floats:
        return np.asarray(self.pattern.T @ np.ones(len(self.stratum)) + self.answered)[self.pool]

    def combined(self, weights: sparse.csr_array) -> Presence:
        """The same for linear combinations of the outputs."""
        used = abs(weights)
        if not isinstance(self.pool, slice):
            used = indicator(self.pool, len(self.certain)).T @ used
        pattern = _pattern(sparse.csr_array(self.pattern @ used))
        return Presence(pattern, self.stratum, *((used.T != 0) @ each for each in self[2:4]))

    def of_all(self) -> Presence:
        """The units that have a value for any output."""
        return self.combined(sparse.csr_array(np.ones((len(self.n_certain), 1))))

    def freedom(self) -> Floats:
        """For each output that lacks some random units, its own less the strata that they are in.

        That is the usual rule, but it leaves nothing to a domain with one unit in each of many
        strata. Such a unit is compared with the others of its stratum, whose values are 0. Where
        the rule would lose over half of those comparisons, they are counted instead.
        """
        if not isinstance(self.pool, slice):
            return self._replace(pool=slice(None)).freedom()[self.pool]
        count = self.n_random
        within = np.maximum(count - 1, 1.0)
        if not (lacks := (count < len(self.stratum)) & (self.answered == 0)).any():
            return within
        sizes = np.bincount(self.stratum)
        cells = sparse.coo_array(sum_by(self.stratum, len(sizes), self.pattern))

        def by_output(values: Floats) -> Floats:
            return np.asarray(np.bincount(cells.col, values, len(within)), np.float64)

        usual = by_output(np.maximum(cells.data - 1, 0))
        compared = by_output(np.minimum(cells.data, sizes[cells.row] - 1))
        return np.where(
            lacks, np.clip(np.where(2 * usual < compared, compared, usual), 1, within), within
        )


@dataclass(frozen=True)
class RandomUnits:
    """The clusters, or else the rows. A subsampled certain cluster is a stratum of rows."""

    unit: Codes | None  # of each row; None if each row is a unit
    random: Flags
    prob: Floats  # of the random units; 0 with replacement
    stratum: Codes  # of the random units
    row_prob: Floats  # of every row; 0 with replacement
    kept_columns: frozenset[Hashable]  # the strata, the size, and what was balanced or calibrated
    # The classifications within which amounts were calibrated. Their own counts are not kept.
    kept_domains: frozenset[Hashable] = frozenset()

    @classmethod
    def of(
        cls,
        unit: Codes | None,
        prob: Floats,
        stratum: Codes,
        row_prob: Floats,
        *kept: frozenset[Hashable],
    ) -> RandomUnits:
        """From all the units."""
        random = prob < 1
        return cls(unit, random, prob[random], pooled_strata(stratum[random])[0], row_prob, *kept)

    @classmethod
    def of_simple_sample(cls, clusters: Groups | None, n_rows: int, fraction: float) -> RandomUnits:
        """For rows with no known design, whose tails count as in a simple random sample."""
        n_units = n_rows if clusters is None else len(clusters)
        count = n_units * (fraction < 1)
        return cls(
            None if clusters is None else clusters.codes,
            np.full(n_units, fraction < 1),
            np.full(count, fraction),
            np.zeros(count, np.int32),
            np.full(n_rows, fraction),
            frozenset(),
        )

    def _of_all(self, values: Any) -> Any:
        if self.unit is None:
            return values
        if isinstance(values, Scores):
            return values.summed(self.unit, len(self.random))
        return sum_by(self.unit, len(self.random), values)

    def _of_random(self, values: Any) -> Any:
        if isinstance(values, Scores):
            return values.take(self.random)
        return values if self.random.all() else values[np.flatnonzero(self.random)]

    def sum(self, values: Any) -> Any:
        """An array, a sparse matrix or ``Scores``, summed over the rows of each random unit."""
        return self._of_random(self._of_all(values))

    def presence(self, outcomes: Outcomes, has_gaps: Flags | bool = False) -> Presence:
        """Which units have a value for each output. ``has_gaps`` marks columns that lack some."""
        pattern = _pattern(self._of_all(outcomes.pooled.to_sparse(outcomes.present)))
        certain = pattern.T @ (~self.random * 1.0)
        answered = certain * np.resize(has_gaps, len(certain))
        return Presence(self._of_random(pattern), self.stratum, certain, answered, outcomes.pool)
