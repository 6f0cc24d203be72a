"""A trial and its design record, checked against each other and read into arrays."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._frame import (
    Covariates,
    Groups,
    Unchanged,
    as_frame,
    at_fault,
    changed_terms,
    check_labels,
    column,
    group_by,
    listed,
    match_levels,
    positions,
    read_levels,
    recorded_name,
    several,
    term_names,
)
from .._kernels import Codes, Flags, Floats
from .._utils import Columns, Frame, check_choice, suggestion, warn
from ..design import Design, design_of, details_of, drawn_by_skcube, drawn_of
from .agreement import after_cleaning, as_recorded, check_described_units, check_groups
from .arms import (
    FOR_TRIAL,
    KEEP_ALL_ROWS,
    STORE_THE_RECORD,
    WHOLE,
    arm_sizes,
    check_clusters,
    check_kept_rows,
    check_sizes,
    checked_probabilities,
    found_shares,
    is_follow_up,
    possible_arms,
    read_arms,
    recorded_clusters,
    without_closed,
)
from .columns import read_positive, recorded_columns
from .outcomes import Outcomes
from .steps import Selection


@dataclass(frozen=True)
class Trial:
    """What the analyses of an experiment work on. A *unit* is what was assigned."""

    frame: pd.DataFrame
    design: Design
    arms: pd.Index
    arm: Codes  # by row; -1 for unassigned
    prob: Floats  # by row, of its own arm; NaN for unassigned
    # The blocks or pairs, the clusters and the covariates. Its probabilities mean nothing.
    layout: Selection
    shares: Floats | None = None  # blocks by arms, if the probabilities were found in the data
    # If the rows are the members of those that were assigned: that trial, and each one's row in it.
    base: Trial | None = None
    members: Groups | None = None

    @classmethod
    def read(
        cls,
        trial: Frame,
        design: Design | None = None,
        cluster: Columns = None,
        may_be_cleaned: bool = False,
    ) -> Trial:
        """Read a trial, and refuse it if it is not the one that the record describes.

        If it ``may_be_cleaned``, the record forgets the baseline columns that have gone or changed.
        """
        frame, record = as_frame(trial, "trial"), design_of(trial, design)
        frame = as_recorded(frame, record)
        unchanged = None
        if may_be_cleaned and record and record.variables and len(frame) == record.population_size:
            totals = np.array(
                [record.totals.get(term, 0.0) for term in term_names(record.variables)]
            )
            frame, record, unchanged = after_cleaning(
                frame, record, np.ones(len(frame)), totals, ()
            )
        members = read_members(frame, record, cluster)
        if members is None:
            return cls._read(frame, record, "rows", unchanged).assigning(cluster)
        return cls._read(frame.iloc[members.first], record, "clusters").with_members(frame, members)

    @classmethod
    def _read(
        cls,
        frame: pd.DataFrame,
        record: Design | None,
        noun: str,
        unchanged: Unchanged | None = None,
    ) -> Trial:
        record = record or _assumed_design(frame)
        arms, arm = read_arms(frame, record)
        n_rows = _checked_rows(frame, record, arms, arm, noun)
        arms, arm = without_closed(frame, record, arms, arm)
        paired = details_of(record).pairs
        pairs = () if paired is None else (paired,)
        ones = np.ones(len(frame))
        layout = Selection.of(frame, replace(record, strata=record.strata + pairs), ones, ones)
        layout = replace(layout, unchanged=unchanged)
        if pairs:
            blocks = Selection.of(frame, record, ones, ones)
            check_groups(record, n_rows, blocks.strata, blocks.clusters)
        check_groups(layout.design, n_rows, layout.strata, layout.clusters)
        check_described_units(record, layout.n_units, may_lack_some=True)
        by_unit = arm if layout.clusters is None else layout.clusters.shared(arm, "arm", WHOLE)
        if not drawn_by_skcube(record):
            _check_clusters_in_blocks(layout, by_unit)
        if details_of(record).arm_columns:
            shares = found_shares(by_unit, layout.unit_stratum, len(arms))
            prob = shares[0][by_unit] if len(shares) == 1 else shares[layout.unit_stratum, by_unit]
            prob[by_unit < 0] = np.nan
            return cls(frame, record, arms, arm, layout.to_rows(prob), layout, shares)
        prob = _stated_prob(frame, record, arm >= 0)
        if not drawn_by_skcube(record) and record.inclusion_prob is not None:
            unit_prob = prob if layout.clusters is None else prob[layout.clusters.first]
            right = checked_probabilities(arms, by_unit, unit_prob, record.inclusion_prob)
            prob = prob if right is None else np.append(right, np.nan)[arm]
        return cls(frame, record, arms, arm, prob, layout)

    def assigning(self, cluster: Columns) -> Trial:
        """This trial, if its design kept these groups of its rows together."""
        if cluster is None:
            return self
        groups = _groups(self.frame, self.design, cluster)
        if groups.differs(self.layout.to_rows(np.arange(self.layout.n_units))).any():
            raise ValueError(
                "cluster= is for the members of rows that were assigned, but this record has all "
                "these rows, and does not keep those clusters whole. If they were assigned whole, "
                "say so in Design.for_trial(cluster=)."
            )
        return self

    def with_members(self, frame: pd.DataFrame, members: Groups) -> Trial:
        """The trial of the rows of ``frame``, each of which belongs to one of this trial's."""
        for name in details_of(self.design).arm_columns or ["arm"]:
            values = column(frame, recorded_name(frame, name), "arm")
            members.shared(read_levels(values, "arm")[0], "arm", WHOLE)
        member_of, ones, inner = members.codes, np.ones(len(frame)), self.layout.clusters
        clusters = members if inner is None else Groups(inner.codes[member_of], inner.labels)
        layout = replace(self.layout, frame=frame, prob=ones, weight=ones, clusters=clusters)
        by_row: dict[str, Any] = {
            "frame": frame,
            "arm": self.arm[member_of],
            "prob": self.prob[member_of],
        }
        return replace(self, **by_row, layout=layout, base=self, members=members)

    def to_members(self, values: Any) -> Any:
        """Values for the rows that were assigned, on the last axis, as values for these rows."""
        return values if self.members is None else values[..., self.members.codes]

    @property
    def is_whole(self) -> bool:
        """Whether the rows that stayed unassigned are still there."""
        if self.is_follow_up:
            return self.layout.n_units == recorded_clusters(self.design)
        return self.design.population_size in (None, len((self.base or self).frame))

    @property
    def is_follow_up(self) -> bool:
        """Whether these are other rows of the assigned clusters: several waves, or only some."""
        return is_follow_up(self.design, len((self.base or self).frame))

    @cached_property
    def is_balanced(self) -> bool:
        """Whether the design balanced columns that these rows have.

        A follow-up's own totals of them are not balanced. The error that their gaps predict counts
        in full, so it gains only as far as those totals still agree between the arms.
        """
        if details_of(self.design).balanced is False or not self.design.balance:
            return False
        if self.is_follow_up:
            try:
                _ = self.covariates
            except ValueError:  # New members have no baseline.
                return False
        return True

    @property
    def role_columns(self) -> list[Hashable]:
        """The columns that the design wrote or used, apart from the covariates."""
        design, details = self.layout.design, details_of(self.design)
        names = [*details.arm_columns] or ["arm", design.inclusion_prob, design.weight]
        names += [*design.strata, *design.cluster, *details.prob_columns]
        present = [recorded_name(self.frame, name) for name in names if name is not None]
        return present + [factor.name for factor in details.factors]

    @cached_property
    def covariates(self) -> Covariates:
        """The recorded terms of the rows, checked against their totals at the assignment."""
        if self.base is not None and self.members is not None:
            return self.base.covariates.take(self.members.codes.astype(np.intp))
        covariates, checked = self.layout.covariates, self.layout.unchanged
        if checked is not None and covariates is checked.covariates:
            return covariates
        if self.design.variables and self.is_whole and not self.is_follow_up:
            totals = self.layout.totals
            changed = changed_terms(covariates, np.ones(len(self.frame)), totals, totals)
            if len(changed):
                names = [covariates.names[k] for k in changed]
                raise ValueError(
                    f"The baseline column {listed(names)} has changed since the assignment. "
                    f"Restore it, and put outcomes in new columns. {KEEP_ALL_ROWS}"
                )
        return covariates

    def comparable(self) -> Flags:
        """Which rows could have been in every arm. Effects are estimated for those."""
        if self.base is not None:
            return np.asarray(self.to_members(self.base.comparable()))
        able = np.ones(len(self.frame), bool)
        if self.shares is not None:
            able = self.arm >= 0
            if not self.shares.all():
                is_full = self.shares.min(axis=1) > 0
                able &= self.layout.to_rows(is_full[self.layout.unit_stratum])
        else:
            for possible in possible_arms(self.frame, self.design):
                able &= possible | ~possible.any()
        if not able.any():
            raise ValueError("No row could have been in every arm, so the arms can't be compared.")
        if (left := ~able & (self.arm >= 0)).any():
            fault = "had probability 0 in" if self.shares is None else "is absent from the block of"
            warn(
                f"Some arm {fault} {at_fault(self.frame.index, left)}. The effects are estimated "
                "for the other rows."
            )
        return able

    def control_position(self, control: Hashable) -> int:
        """Which of the arms is the control: the one of this name, or else the first."""
        place = 0 if control is None else match_levels([control], list(self.arms))[0]
        if place < 0:
            raise ValueError(
                f"control={control!r} is not an arm.{suggestion(control, self.arms)} The arms are "
                f"{listed(self.arms, 10)}."
            )
        return place

    def shares_of(self, rows: Flags) -> Floats:
        """The share of each arm that these rows make up."""
        sizes = arm_sizes(self.arm, len(self.arms))
        return np.asarray(arm_sizes(self.arm[rows], len(sizes)) / np.maximum(sizes, 1))

    def check_missing(self, absent: Flags, missing: str, what: str = "y") -> None:
        """Do as ``missing`` says about the assigned rows that lack a value."""
        check_choice("missing", missing, ("warn", "omit", "raise"))
        is_described = what == "y" and self.shares is not None and missing != "omit"
        if is_described and (armless := ~absent & (self.arm < 0)).any():
            warn(
                f"There is an outcome but no arm in {at_fault(self.frame.index, armless)}, which "
                "are left out. If an arm such as 'None' was lost in a file, read it with "
                "keep_default_na=False. Otherwise pass missing='omit'."
            )
        if missing == "omit" or not (lost := absent & (self.arm >= 0)).any():
            return
        pairs = list(zip(self.arms, self.shares_of(lost), strict=True))
        shares = ", ".join(f"{share:.1%} of {arm!r}" for arm, share in pairs[:10])
        fault = f"{what} is missing in {at_fault(self.frame.index, lost)}, which are {shares}."
        if missing == "raise":
            raise ValueError(f"{fault} Fill those values, or pass missing='omit'.")
        warn(
            f"{fault} They are left out, which biases the result if the arm affects who is "
            "missing. Pass missing='omit' to accept that."
        )

    def outcomes(self, y: Columns, missing: str, asked: Flags | None = None) -> Outcomes:
        """The outcomes. An unassigned row has none."""
        outcomes = Outcomes.read(self.frame, y, missing="omit", asked=asked)
        self.check_missing(np.asarray(~outcomes.present.all(axis=1) & outcomes.asked), missing)
        return replace(outcomes, present=outcomes.present & (self.arm >= 0)[:, None])


def read_members(frame: pd.DataFrame, record: Design | None, cluster: Columns) -> Groups | None:
    """The assigned row that each belongs to, or None if these are the assigned rows themselves."""
    if cluster is None:
        return None
    if record is not None:
        sizes = drawn_of(record).sizes
        if len(frame) in (record.population_size, sizes and sum(sizes)):
            return None
    members = _groups(frame, record, cluster)
    return None if record is not None and is_follow_up(record, len(members)) else members


def _checked_rows(
    frame: pd.DataFrame, record: Design, arms: pd.Index, arm: Codes, noun: str
) -> int:
    """Refuse rows that are not the trial's. This gives how many of its rows they stand for."""
    drawn = drawn_of(record)
    if not is_follow_up(record, len(frame)):
        check_sizes(record, arms, arm, noun)
        check_labels(frame, drawn.labels, len(frame) == drawn.rows)
        return len(frame)
    check_labels(frame, drawn.labels, False)
    ones = np.ones(len(frame))
    clusters = Selection.of(frame, record, ones, ones).clusters
    assert clusters is not None
    check_clusters(record, arms, arm, clusters)
    check_kept_rows(record, arms, arm, clusters)
    is_whole = len(clusters) == recorded_clusters(record)
    return (record.population_size or 0) if is_whole else sum(drawn.sizes or ())


def _groups(frame: pd.DataFrame, record: Design | None, cluster: Columns) -> Groups:
    blocks = [] if record is None else recorded_columns(frame, record.strata, "strata")
    if not (columns := several(frame, cluster, "cluster")):
        raise ValueError(
            "cluster names no column. Name the one that tells the assigned rows apart."
        )
    return group_by(blocks + columns, "cluster")


def _check_clusters_in_blocks(layout: Selection, arm: Codes) -> None:
    """Ids may start again in each block, but not if each keeps its arm wherever it occurs."""
    if layout.clusters is None or layout.strata is None:
        return
    columns = recorded_columns(layout.frame, layout.design.cluster, "cluster")
    ids = group_by([values.iloc[layout.clusters.first] for values in columns], "cluster")
    if len(ids) == len(arm) or ids.differs(arm).any():
        return
    fault = (
        f"Cluster {listed(ids.labels[np.bincount(ids.codes) > 1])} has rows in several strata, and "
        "one arm in all of them. Counting it once in each makes the standard errors too small. "
        "Name as strata only what was fixed for a whole cluster when it was assigned, such as the "
        "period in which it came first. If the ids start again in each stratum, add the strata's "
        "columns to cluster=."
    )
    if details_of(layout.design).arm_columns:
        raise ValueError(fault)
    warn(fault)


def _stated_prob(frame: pd.DataFrame, record: Design, assigned: Flags) -> Floats:
    is_weight = record.inclusion_prob is None
    name = record.weight if is_weight else record.inclusion_prob
    (values,) = recorded_columns(frame, [name], "weight" if is_weight else "assignment_prob")
    table = (values if assigned.all() else values[assigned]).to_frame()
    prob = np.full(len(frame), np.nan)
    if is_weight:
        prob[assigned] = 1 / read_positive(table, values.name, "weight")
    else:
        prob[assigned] = read_positive(table, values.name, "assignment_prob", 1 + 1e-9)
    return prob


def _assumed_design(frame: pd.DataFrame) -> Design:
    if not len(positions(frame, "arm")):
        raise ValueError(
            f"The data have no column 'arm', so they are not a trial of cube.assign. {FOR_TRIAL}"
        )
    if not len(positions(frame, "assignment_prob")):
        raise ValueError(
            f"The data have no design record and no assignment_prob column. {STORE_THE_RECORD}"
        )
    warn(
        "The trial has no design record, so it is treated as completely randomized, with no blocks "
        f"or clusters. Its standard errors may be wrong. {STORE_THE_RECORD}"
    )
    return Design(inclusion_prob="assignment_prob")


def effect_index(arms: pd.Index, variables: pd.Index, groups: pd.Index | None = None) -> pd.Index:
    """One entry for each subgroup, arm and variable. A single variable is not named."""
    parts = [index for index in (groups, arms) if index is not None] + [variables] * (
        len(variables) > 1
    )
    if len(parts) == 1:
        return arms
    places = np.indices([len(part) for part in parts]).reshape(len(parts), -1)
    taken = [part.take(place) for part, place in zip(parts, places, strict=True)]
    levels = [index.get_level_values(k) for index in taken for k in range(index.nlevels)]
    return pd.MultiIndex.from_arrays(levels)
