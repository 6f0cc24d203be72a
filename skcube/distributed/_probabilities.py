"""Inclusion probabilities as a rule that each partition applies to its own rows."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._frame import as_frame, column, listed, read_numbers
from .._kernels import Codes, Floats
from ..planning import is_certain, open_places, warn_of_zeros
from ..sampling import check_enough, read_sizes
from ._graph import Partitions
from ._summary import FrameSummary

# Sizes are summed in this unit, which is exact and can't overflow.
_UNIT = 2.0**-64


@dataclass(frozen=True)
class Rule:
    """A row's probability is its size times its stratum's rate, and at most 1."""

    argument: str | None  # which argument names the sizes; None if all are 1
    name: Hashable
    rate: Floats  # by stratum, or one for all

    @property
    def columns(self) -> list[Hashable]:
        return [] if self.argument is None else [self.name]

    def sizes(self, frame: pd.DataFrame) -> Floats:
        if self.argument is None:
            return np.ones(len(frame))
        values = column(frame, self.name, self.argument)
        if self.argument == "inclusion_prob":
            return read_numbers(values, self.argument, low=0, high=1 + 1e-12)
        return read_numbers(values, self.argument, low=0) * _UNIT

    def measure(self, frame: pd.DataFrame) -> Floats:
        """The sizes in their column's own unit."""
        return self.sizes(frame) / (_UNIT if self.argument == "proportional_to" else 1.0)

    def pool(self, stratum: Codes) -> Codes:
        """Which rate each row has."""
        return stratum if len(self.rate) > 1 else np.zeros_like(stratum)

    def apply(self, sizes: Floats, stratum: Codes) -> Floats:
        prob = sizes * self.rate[self.pool(stratum)]
        capped = is_certain(prob) if self.argument == "proportional_to" else prob > 1
        return np.where(capped, 1.0, prob)


class _Shares(NamedTuple):
    """By rate: the rows of positive size, the certain ones, and the others' sum and largest."""

    drawable: Floats
    certain: Floats
    total: Floats
    largest: Floats
    undrawable: list[Hashable]  # the first few labels


def _shares(part: pd.DataFrame, plan: tuple[FrameSummary, Rule]) -> _Shares:
    summary, rule = plan
    frame, n_rates = as_frame(part), len(rule.rate)
    sizes, stratum = rule.sizes(frame), summary.codes(frame)
    certain, pool = rule.apply(sizes, stratum) == 1, rule.pool(stratum)
    open_sizes, largest = np.where(certain, 0.0, sizes), np.zeros(n_rates)
    np.maximum.at(largest, pool, open_sizes)
    counts = [np.bincount(pool, flags, n_rates) for flags in (sizes > 0, certain)]
    # A running sum of millions of sizes would drift, and pandas compensates for that.
    total = pd.Series(open_sizes).groupby(pool).sum().reindex(range(n_rates), fill_value=0.0)
    first = frame.index[sizes == 0][:5].to_list()
    return _Shares._make([*counts, total.to_numpy(), largest, first])


def _merge_shares(shares: list[_Shares]) -> _Shares:
    drawable, certain, total = np.sum([share[:3] for share in shares], axis=0)
    largest = np.max([share.largest for share in shares], axis=0)
    first = [label for share in shares for label in share.undrawable][:5]
    return _Shares(drawable, certain, total, largest, first)


def find_rule(
    partitions: Partitions, summary: FrameSummary, arguments: Mapping[str, Any]
) -> tuple[Rule, float]:
    """The rule that gives the probabilities that the sampler would in memory, and their sum."""

    def shares_under(rule: Rule) -> _Shares:
        columns = [*summary.strata_names, *rule.columns]
        return partitions.map_reduce(columns, _shares, _merge_shares, (summary, rule))

    if arguments["inclusion_prob"] is not None:
        rule = Rule("inclusion_prob", arguments["inclusion_prob"], np.ones(1))
        shares = shares_under(rule)
        return rule, float(shares.total[0] + shares.certain[0])
    sizes, groups = read_sizes(arguments["n"], arguments["frac"], summary.layout, False)
    if arguments["proportional_to"] is None:
        check_enough(sizes, summary.counts, groups, "rows", False)
        counts = summary.counts if groups is not None else summary.counts.sum(keepdims=True)
        return Rule(None, None, sizes / np.maximum(counts, 1)), float(sizes.sum())

    rule = Rule("proportional_to", arguments["proportional_to"], np.zeros(len(sizes)))
    shares = shares_under(rule)
    check_enough(sizes, shares.drawable, groups, "rows of positive size", False)
    if shares.undrawable:
        n_zeros = summary.n_rows - shares.drawable.sum()
        rows = f"{n_zeros:,.0f} of the rows, first {listed(shares.undrawable)}"
        warn_of_zeros(f"proportional_to column {rule.name!r}", rows)
    # Each pass makes more rows certain, and shares the remaining places among the others.
    while True:
        places = open_places(sizes, shares.certain)
        rate = np.divide(places, shares.total, out=np.zeros(len(sizes)), where=shares.total > 0)
        rule = replace(rule, rate=np.maximum(rate, rule.rate))
        if not is_certain(shares.largest * rule.rate).any():
            return rule, float(sizes.sum())
        shares = shares_under(rule)
