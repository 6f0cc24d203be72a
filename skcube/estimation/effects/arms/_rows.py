"""A trial's rows as an estimate of effects needs them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...._frame import Covariates, first_rows, renumbered
from ...._kernels import Codes, Flags, Floats, Indices
from ...._records import Trial, sum_by
from ._measures import Measures


@dataclass(frozen=True)
class Rows:
    """A *unit* is what was assigned: a cluster, or else a row."""

    names: list[object]  # of the arms
    arm: Codes  # -1 for unassigned
    prob: Floats
    count: Floats  # how many of the trial's rows each one stands for
    group: Codes  # its subgroup; -1 for a row that the effects are not about
    n_groups: int
    unit: Codes | None
    block: Codes  # by unit
    terms: Floats  # whitened: what was balanced or is adjusted for
    counts_size: bool  # whether the clusters' numbers of rows are a term too
    unit_terms: Floats | None  # what stands in for those, if the clusters were balanced as rows
    size: float  # of the whole trial
    outside: Flags | None = None  # the rows beyond ``domain``, which were balanced with the others

    @classmethod
    def of(
        cls, trial: Trial, covariates: Covariates | None, measures: Measures, adjusts: bool
    ) -> Rows:
        """``adjusts`` says whether the estimator adjusts for the covariates."""
        layout, rows = trial.layout, trial.comparable()
        count = rows.astype(np.float64) if trial.is_whole else rows / trial.prob / len(trial.arms)
        terms, unit_terms = np.empty((len(rows), 0)), None
        if covariates is not None:
            terms = covariates.whitened(weight=count)
            if trial.members is not None and not adjusts:
                first, units = trial.members.first, layout.to_rows(np.arange(layout.n_units))
                regressors = np.column_stack([np.ones(len(first)), terms[first]])
                unit_terms = sum_by(units[first].astype(np.int32), layout.n_units, regressors)
        is_as_assigned = trial.members is None and not trial.is_follow_up
        size = is_as_assigned and rows.all() and trial.design.population_size
        return cls(
            trial.arms.to_list(),
            trial.arm,
            trial.prob,
            count,
            measures.group if rows.all() else np.where(rows, measures.group, np.int32(-1)),
            1 if measures.groups is None else len(measures.groups),
            None if layout.clusters is None else layout.clusters.codes,
            layout.unit_stratum,
            terms,
            layout.clusters is not None and trial.is_balanced,
            unit_terms,
            float(size or count.sum()),
            None if measures.asked is None else rows & ~measures.asked,
        )

    @property
    def n_arms(self) -> int:
        return len(self.names)

    @property
    def is_divided(self) -> bool:
        """Whether a subgroup is only a part of what the design balanced."""
        return self.n_groups > 1 or self.outside is not None

    @property
    def is_plain(self) -> bool:
        """Whether this is a complete randomization of rows, with no adjustment."""
        if self.unit is not None or self.terms.shape[1] or self.block.any():
            return False
        by_arm = np.full(self.n_arms + 1, np.nan)
        by_arm[self.arm[:: len(self.arm) // 4096 + 1]] = self.prob[:: len(self.arm) // 4096 + 1]
        if np.isnan(by_arm[:-1]).any():
            by_arm[self.arm] = self.prob
        return bool(((by_arm[self.arm] == self.prob) | (self.arm < 0)).all())

    @property
    def cell(self) -> Codes:
        """Each row's subgroup and arm as one number, or -1."""
        cell = self.group * np.int32(self.n_arms) + self.arm
        cell[(self.group < 0) | (self.arm < 0)] = -1
        return cell

    @property
    def first(self) -> Indices | slice:
        """The first row of each unit."""
        return slice(None) if self.unit is None else first_rows(self.unit)

    def by_unit(self, values: Floats) -> Floats:
        """Sums over the rows of each unit."""
        return (
            values if self.unit is None else np.asarray(sum_by(self.unit, len(self.block), values))
        )

    def as_one_group(self) -> Rows:
        """The same rows, with no subgroups."""
        return replace(self, group=np.minimum(self.group, 0), n_groups=1)

    def take(self, rows: Indices) -> tuple[Rows, Indices]:
        """Some rows as a trial of their own, and the units that they are in."""
        units, unit = rows, None
        if self.unit is not None:
            codes, units = pd.factorize(self.unit[rows].astype(np.intp))
            unit = codes.astype(np.int32)
        count, terms, block = self.count[rows], self.terms[rows], renumbered(self.block[units])
        # Pairs, or other small blocks, that the subgroup cuts through fix nothing within it.
        size = len(block) / (block.max(initial=0) + 1)
        if size < min(2 * self.n_arms, 0.9 * len(self.block) / (self.block.max() + 1)):
            block = np.zeros_like(block)
        part = replace(
            self,
            arm=self.arm[rows],
            prob=self.prob[rows],
            count=count,
            group=np.zeros(len(rows), np.int32),
            n_groups=1,
            unit=unit,
            block=block,
            terms=terms - count @ terms / max(count.sum(), 1e-300),
            size=float(count.sum()),
            outside=None,
        )
        return part, units

    def counted(self, values: Floats) -> Flags:
        """The rows in which these values take part."""
        return np.asarray(~np.isnan(values) & (self.group >= 0) & (self.arm >= 0))
