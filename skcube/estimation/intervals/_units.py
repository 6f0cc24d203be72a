"""The units whose draw makes an estimate vary, and how many of them each domain has."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._frame import renumbered
from ..._kernels import Codes, Flags, Floats
from ..._records import Outcomes, Scores, Survey, indicator
from ...design import drawn_by_skcube
from ..variance import conditional_prob, pooled_strata


@dataclass(frozen=True)
class RandomUnits:
    """The clusters, or else the rows. A subsampled certain cluster is a stratum of rows."""

    summing: sparse.csr_array | None  # units by rows; None if each row is a unit
    random: Flags
    prob: Floats  # of the random units; 0 with replacement
    stratum: Codes  # of the random units
    row_prob: Floats  # of every row; 0 with replacement
    is_own_draw: bool  # whether one of our samplers drew them
    kept_columns: frozenset[Hashable]  # the strata, and what was balanced or calibrated

    @classmethod
    def of(cls, survey: Survey) -> RandomUnits:
        prob, stratum = 1 - survey.unit_correction, survey.unit_stratum
        unit = None if survey.clusters is None else survey.clusters.codes
        if unit is not None and survey.design.cluster_prob is not None and (prob == 1).any():
            opened = prob[unit] == 1
            key = np.where(opened, survey.n_units + np.arange(len(unit)), unit)
            by_row = np.where(opened, conditional_prob(survey), prob[unit])
            cell = np.where(opened, stratum.max() + 1 + unit, stratum[unit])
            unit = renumbered(key)
            first = np.unique(unit, return_index=True)[1]
            prob, stratum = by_row[first], cell[first]
        row_prob = survey.prob * (not survey.design.replace)
        if survey.has_nonresponse:
            # Even a certain unit responds by chance.
            response = min(survey.design_weight.sum() / survey.weight.sum(), 0.99)
            prob, row_prob = prob * response, row_prob * response
        design, random = survey.design, prob < 1
        calibrated = () if survey.calibration is None else survey.calibration.covariates.variables
        kept = frozenset(
            [*design.strata, *(design.balance or ()), *(own.column for own in calibrated)]
        )
        stratum = stratum[random] * survey.design.fixed_size
        summing = None if unit is None else indicator(unit, len(prob)).T.tocsr()
        return cls(
            summing,
            random,
            prob[random],
            pooled_strata(stratum)[0],
            row_prob,
            drawn_by_skcube(design),
            kept,
        )

    def sum(self, values: Any) -> Any:
        """An array, a sparse matrix or ``Scores``, summed over the rows of each random unit."""
        if isinstance(values, Scores):
            summed = values if self.summing is None else values.mapped(self.summing)
            return summed.take(self.random)
        values = values if self.summing is None else self.summing @ values
        return values if self.random.all() else values[np.flatnonzero(self.random)]

    def count(self, outcomes: Outcomes) -> tuple[Floats, Floats]:
        """For each output, the units that have a value, and those of them drawn at random."""
        present = outcomes.present
        if self.summing is None:
            return outcomes.sum(present), outcomes.sum(present & self.random[:, None])
        pattern = ((self.summing @ outcomes.to_sparse(present)) != 0).astype(np.float64)
        return np.ones(len(self.random)) @ pattern, self.random @ pattern

    def freedom(self, outcomes: Outcomes) -> Floats:
        """For each output, its random units less the strata that they are in.

        That is the usual rule, but it leaves nothing to a domain with one unit in each of many
        strata. Such a unit is compared with the others of its stratum, whose values are 0. Where
        the rule would lose over half of those comparisons, they are counted instead.
        """
        sizes = np.bincount(self.stratum)
        pattern = (self.sum(outcomes.to_sparse(outcomes.present)) != 0).astype(np.float64)
        cells = sparse.coo_array(indicator(self.stratum, len(sizes)).T @ pattern)

        def by_output(values: Floats) -> Floats:
            return np.asarray(np.bincount(cells.col, values, len(outcomes.index)), np.float64)

        usual = by_output(cells.data - 1)
        compared = by_output(np.minimum(cells.data, sizes[cells.row] - 1))
        return np.maximum(np.where(2 * usual < compared, compared, usual), 1.0)

    def effective_sizes(self, outcomes: Outcomes, mass: Floats) -> tuple[Floats, Floats]:
        """For each output, Kish's effective numbers of units and of rows; infinite for a census.

        ``mass`` is rows by variables. As is usual, a sampling fraction below a tenth is ignored.
        """

        def size(sums: sparse.csr_array, prob: Floats) -> Floats:
            squares = np.minimum((1 - prob) / 0.9, 1.0) @ sums.multiply(sums)
            none = np.full(len(squares), np.inf)
            return np.asarray(np.divide(square, squares, out=none, where=squares > 0))

        by_row, square = outcomes.to_sparse(mass), np.square(outcomes.sum(mass))
        return size(self.sum(by_row), self.prob), size(by_row, self.row_prob)
