"""One draw of units, as the rows that are left of it show it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._frame import (
    COPY_COLUMN,
    Covariates,
    Groups,
    Unchanged,
    at_fault,
    encode,
    group_by,
    positions,
    reencode,
    strata_of_units,
)
from ..._kernels import Codes, Flags, Floats, Indices
from ...design import Design, drawn_of, first_replace, has_two_stages, stages_of
from ..columns import read_positive, recorded_columns
from ..scores import Scores, sum_by

# A file may have rounded a probability of 1 by this much.
_ROUNDED = 1e-6


class Fractions(NamedTuple):
    """The shares that were drawn. They are 0 for no finite population correction."""

    unit: Floats  # by unit, of its stratum
    within: Floats  # by row, of its cluster


class Links(NamedTuple):
    """What a step did to the units of earlier steps, which are named by their positions."""

    drops: tuple[int, ...] = ()  # it kept or lost their units whole
    across: tuple[int, ...] = ()  # it fixed counts over several of their units, and not in each
    ratio: Floats | None = None  # by row: such a unit's expected count over its actual one
    void: tuple[tuple[int, Floats], ...] = ()  # by their unit: the share that had nothing to find


class Remains(NamedTuple):
    """What later steps have left of a step's units."""

    kept: Floats | float = 1.0  # by unit: the chance that it still has a row
    void: Floats | float = 0.0  # by unit: the share of those like it that were found to be 0
    # By row: the later weights, whose sum over a unit's rows, times ``kept``, estimates the unit.
    scale: Floats | float = 1.0
    ratio: Floats | float = 1.0  # by row: what restores its unit's size
    is_whole: bool = True  # whether every row is left


@dataclass(frozen=True)
class Selection:
    """A *unit* is a cluster, or else a row. ``design`` describes this draw alone."""

    frame: pd.DataFrame
    design: Design
    prob: Floats  # by row: what divides the weights
    weight: Floats  # by row, after this step
    clusters: Groups | None  # of the rows
    strata: Groups | None  # of the units
    fractions: Fractions | None = None  # what was drawn, where the probabilities don't say it
    before: Floats | float = 1.0  # by row, the weights before it
    links: Links = field(default=Links())
    remains: Remains = field(default=Remains())
    rotation: Groups | None = None  # of the rows: equal groups that each have the draw's balance
    unchanged: Unchanged | None = None

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        design: Design,
        prob: Floats,
        weight: Floats,
        rows: Groups | None = None,
    ) -> Self:
        """Read the strata and the clusters. ``rows`` groups the members of each drawn row."""
        by_stratum = recorded_columns(frame, design.strata, "strata")
        strata = group_by(by_stratum, "strata") if by_stratum else None
        clusters = rows
        if design.cluster:
            by_cluster = by_stratum + recorded_columns(frame, design.cluster, "cluster")
            if first_replace(design) and len(positions(frame, COPY_COLUMN)):
                by_cluster += recorded_columns(frame, [COPY_COLUMN], "cluster")
            clusters = group_by(by_cluster, "cluster")
        return cls(frame, design, prob, weight, clusters, strata_of_units(strata, clusters))

    def under(self, design: Design) -> Selection:
        """The same units, as another design would have drawn them."""
        columns = recorded_columns(self.frame, design.strata, "strata")
        strata = strata_of_units(group_by(columns, "strata") if columns else None, self.clusters)
        fractions = Fractions(self.unit_prob, np.ones(len(self.prob)))
        return replace(self, design=design, strata=strata, fractions=fractions)

    @property
    def _sampler(self) -> Mapping[str, Any]:
        design = self.design
        first = design.arguments.get("first") if has_two_stages(design) else None
        is_inner = isinstance(first, Mapping) and isinstance(first.get("arguments"), Mapping)
        return first if is_inner else {"method": design.method, "arguments": design.arguments}  # type: ignore[return-value]

    @property
    def method(self) -> str | None:
        """The name of the sampler that drew the units."""
        return self._sampler.get("method")

    @property
    def arguments(self) -> Mapping[str, Any]:
        """That sampler's arguments."""
        return self._sampler["arguments"]  # type: ignore[no-any-return]

    @property
    def with_replacement(self) -> bool:
        return first_replace(self.design)

    @property
    def n_units(self) -> int:
        return len(self.frame if self.clusters is None else self.clusters)

    @property
    def expected_units(self) -> float | None:
        """How many units were drawn, or between its floor and ceiling, if the record can tell."""
        design = self.design
        merged = (
            self.with_replacement and design.cluster and not len(positions(self.frame, COPY_COLUMN))
        )
        return design.size if design.fixed_size and not merged else None

    @cached_property
    def unit_prob(self) -> Floats:
        if self.fractions is not None:
            return self.fractions.unit
        if self.clusters is None:
            return self.prob
        if self.design.cluster_prob is not None:
            high = np.inf if self.with_replacement else 1 + 1e-9
            prob = read_positive(self.frame, self.design.cluster_prob, "cluster_prob", high)
            prob = self.clusters.shared(
                prob, "cluster_prob", "Give all its rows the cluster's own."
            )
            return np.asarray(prob if self.with_replacement else np.minimum(prob, 1.0))
        remedy = (
            "For a sample drawn in two stages, name the clusters' own in Design(cluster_prob=)."
        )
        return np.asarray(self.clusters.shared(self.prob, "The inclusion probability", remedy))

    @property
    def unit_correction(self) -> Floats:
        """Each unit's finite population correction."""
        return np.ones(self.n_units) if self.with_replacement else 1 - self.unit_prob

    @property
    def random(self) -> Flags:
        """The units that were left to chance."""
        return np.asarray((self.unit_prob < 1) | self.with_replacement)

    @property
    def row_fraction(self) -> Floats:
        """Each row's chance of being drawn, as far as it lowers the variance."""
        if self.with_replacement:
            return np.zeros(len(self.prob))
        return np.asarray(self.to_rows(self.unit_prob))

    @property
    def has_all_units(self) -> bool:
        return bool(np.all(self.remains.kept == 1) and not np.any(self.remains.void))

    @property
    def unit_stratum(self) -> Codes:
        return np.zeros(self.n_units, np.int32) if self.strata is None else self.strata.codes

    @property
    def row_unit(self) -> Codes | Indices:
        return np.arange(len(self.prob)) if self.clusters is None else self.clusters.codes

    def by_unit(self, values: Any) -> Any:
        """Sum an array, a sparse matrix or ``Scores`` over the rows of each unit."""
        if self.clusters is None:
            return values
        if isinstance(values, Scores):
            return values.summed(self.clusters.codes, len(self.clusters))
        return sum_by(self.clusters.codes, len(self.clusters), values)

    def to_rows(self, by_unit: Any) -> Any:
        """Values by unit as values by row. One number stays one."""
        is_same = self.clusters is None or not np.ndim(by_unit)
        return by_unit if is_same else by_unit[self.row_unit]

    def of_units(self, by_row: Any) -> Any:
        """The mean of each unit's rows. One number stays one."""
        if self.clusters is None or not np.ndim(by_row):
            return by_row
        return self.clusters.sum(by_row) / np.bincount(self.clusters.codes)

    def holds(self, other: Selection) -> bool:
        """Whether each unit of the other lies within one of these."""
        return other.clusters is None or not other.clusters.differs(self.row_unit).any()

    @property
    def is_balanced(self) -> bool:
        design = self.design
        return design.balance is not None and (bool(design.balance) or "const" in design.totals)

    @cached_property
    def covariates(self) -> Covariates:
        """The balancing terms of the rows."""
        design, known = self.design, self.unchanged
        if known and known.frame is self.frame and known.covariates.variables == design.variables:
            return known.covariates
        if design.variables:
            return reencode(self.frame, design.variables).about_means()
        names = [
            values.name for values in recorded_columns(self.frame, design.balance or (), "balance")
        ]
        return encode(self.frame, names)[0].about_means()

    def row_terms(self) -> Floats:
        """Rows by terms: the balancing variables times the weights, of which there may be none."""
        if not self.is_balanced:
            return np.empty((len(self.prob), 0))
        terms = self.covariates.dense()
        terms /= (self.prob / (self.before * self.remains.scale))[:, None]
        return terms

    def unit_terms(self) -> Floats:
        """Units by those terms."""
        terms, factor = self.row_terms(), self.remains.ratio * self.to_rows(self.remains.kept)
        if np.ndim(factor):
            terms *= factor[:, None]
        return np.asarray(self.by_unit(terms))

    @property
    def totals(self) -> Floats:
        """The population totals of the balancing terms; NaN where the record has none."""
        return np.array([self.design.totals.get(name, np.nan) for name in self.covariates.names])


@dataclass(frozen=True)
class Stage(Selection):
    """The draws within the clusters of a two-stage record, each of which is a stratum here.

    The first stage's ``prob`` is the overall one, so this has 1, and its own in ``fractions``.
    """

    @classmethod
    def within(cls, first: Selection, rows: Groups | None = None) -> Stage:
        """The second stage of a selection whose record has two."""
        assert first.clusters is not None
        stages, frame, cluster = stages_of(first.design), first.frame, first.clusters.codes

        def inner(names: Any, argument: str) -> Groups:
            columns = recorded_columns(frame, names, argument)
            return group_by([pd.Series(cluster), *columns], argument)

        strata, units = first.clusters, rows
        if stages.strata:
            cells = inner(stages.strata, "strata")
            strata = Groups(cells.codes, strata.labels.take(cluster[cells.first]))
        if stages.cluster:
            units = inner([*stages.strata, *stages.cluster], "cluster")
        design = Design(
            weight="",
            replace=stages.replace,
            fixed_size=stages.fixed_size,
            rounding=stages.rounding,
        )
        prob, ones = _conditional_prob(first), np.ones(len(frame))
        fractions = Fractions(prob if units is None else prob[units.first], ones)
        links, drawn = Links(), drawn_of(first.design)
        if stages.empty and (expected := first.expected_units):
            n_drawn = sum(drawn.strata.units) if drawn.strata else drawn.units or first.n_units
            if n_drawn < np.floor(expected):
                links = Links(void=((0, np.full(first.n_units, 1 - n_drawn / expected)),))
        strata_found = strata_of_units(strata, units)
        return cls(frame, design, ones, first.weight, units, strata_found, fractions, links=links)


@dataclass(frozen=True)
class Members(Selection):
    """All the members of each unit, which leaves nothing to chance."""


def _conditional_prob(first: Selection) -> Floats:
    """Each row's probability given its cluster."""
    if first.fractions is not None:
        return first.fractions.within
    prob = first.prob / first.to_rows(first.unit_prob)
    if stages_of(first.design).replace:
        return np.asarray(prob)
    # After clusters that were drawn with replacement, it plays no part.
    if (prob > 1 + 1e-4).any() and not first.with_replacement:
        raise ValueError(
            "The inclusion probability is above cluster_prob in "
            f"{at_fault(first.frame.index, prob > 1 + 1e-4)}. It must be the overall one: the "
            "cluster's times the row's within the cluster."
        )
    return np.where(prob > 1 - _ROUNDED, 1.0, prob)
