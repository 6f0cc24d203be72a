"""Classifications beside the strata, whose counts in the sample are kept too."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Population
from .._details import Margin
from .._frame import (
    Block,
    Covariates,
    Groups,
    Layout,
    design_weights,
    name_strata,
    plain,
    read_groups,
)
from .._kernels import Codes, Floats, Indices
from .._kernels.cube import TablePlan, plan_table
from .._utils import Columns, Workers

# In the landing, an imbalance in a column of ``balance`` counts this much of one in a count.
_SECOND_RANK = 0.1
# The record lists the levels that every sample has twice, so that the variance can allow for them.
_LEAST_RECORDED, _MOST_RECORDED = 2, 300


class Margins(NamedTuple):
    """The columns of ``margins``, and the units' levels in each."""

    names: tuple[Hashable, ...]
    groups: tuple[Groups, ...]

    @classmethod
    def read(cls, layout: Layout, given: Columns) -> Margins:
        names = tuple(dict.fromkeys(name_strata(layout.frame, given, "margins")))
        parts = []
        for name in names:
            groups = read_groups(layout.frame, [name], "margins")
            assert groups is not None
            if layout.clusters is not None:
                remedy = (
                    "The counts are of clusters, so each needs one level. For the counts of their "
                    "rows, use DomainSizeSampler."
                )
                codes = layout.clusters.shared(groups.codes, f"margins column {name!r}", remedy)
                groups = Groups(codes, groups.labels)
            parts.append(groups)
        return cls(names, tuple(parts))

    def recorded(self, prob: Floats) -> tuple[Margin, ...]:
        """The expected counts of the largest levels."""
        parts = []
        for name, groups in zip(self.names, self.groups, strict=True):
            expected = groups.sum(prob)
            kept = np.argsort(-expected, kind="stable")[: _MOST_RECORDED // len(self.names)]
            kept = kept[expected[kept] > _LEAST_RECORDED - 1e-8]
            levels = tuple(map(plain, groups.labels[kept]))
            parts.append(Margin(name, levels, tuple(expected[kept].round(9).tolist())))
        return tuple(parts)


class Table(NamedTuple):
    """Each unit's level in the two classifications that are kept for certain, and in any others."""

    stratum: Codes
    margin: Codes
    cell: Codes  # numbers the pairs of those two that occur
    others: list[Codes]

    @classmethod
    def of(cls, population: Population) -> Table:
        codes = [groups.codes for groups in population.extra.groups]
        if population.n_strata > 1 or len(codes) == 1:
            single = np.zeros(len(population.prob), np.int32)
            codes.insert(0, single if population.stratum is None else population.stratum)
        stratum, margin, *others = codes
        cell = pd.factorize(stratum * np.int64(margin.max() + 1) + margin)[0].astype(np.int32)
        return cls(stratum, margin, cell, others)

    def take(self, units: Indices) -> Table:
        return Table(self.stratum[units], self.margin[units], self.cell[units], [])

    def plan(self, rows: Floats, prob: Floats, order: str) -> TablePlan:
        return plan_table(rows, prob, self.stratum, self.margin, self.cell, order)


def plan_margins(population: Population, table: Table, order: str, workers: Workers) -> TablePlan:
    """The first two classifications are kept for certain, and any others before the balance."""
    if table.others:
        rows = _with_counts(population, table.others, workers)
    else:
        rows = population.covariates.balancing_rows(population.prob, run=workers)
    return table.plan(rows, population.prob, order)


def _with_counts(population: Population, others: list[Codes], workers: Workers) -> Floats:
    """Whitened rows that start with the indicators of these classifications."""
    prob, terms = population.prob, population.covariates
    factor, weight = design_weights(prob, prob.mean())
    counts = [Block(codes, int(codes.max()) + 1) for codes in others]
    expanded = [Block(values, centre=float(values.mean())) for values in terms.dense().T * factor]
    covariates = Covariates(len(prob), (), (*counts, *expanded))
    return covariates.whitened_in_ranks(weight, len(expanded), _SECOND_RANK, workers)
