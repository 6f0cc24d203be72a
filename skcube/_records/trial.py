"""A trial and its design record, checked against each other and read into arrays."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._details import damaged
from .._frame import (
    Covariates,
    as_frame,
    at_fault,
    blank_as_missing,
    changed_terms,
    check_labels,
    column,
    levels_read_as_missing,
    listed,
    match_levels,
    positions,
    read_numbers,
    read_sorted_levels,
    recorded_name,
)
from .._kernels import Codes, Flags, Floats
from .._utils import Columns, Frame, check_choice, suggestion, warn
from ..design import Design, design_of, details_of, drawn_by_skcube, drawn_of
from .columns import read_positive
from .outcomes import Outcomes
from .survey import Survey

_KEEP_ALL_ROWS = (
    "Keep each row exactly once, with the arm that it was given. Where an outcome is not known, "
    "leave it missing."
)
_STORE_THE_RECORD = (
    "CSV and merge lose the record: store trial.cube.design.to_json(), and pass "
    "design=Design.from_json(text). For a trial assigned elsewhere, name its column of "
    "probabilities, its blocks and its clusters in design=Design(inclusion_prob=, ...)."
)


@dataclass(frozen=True)
class Trial:
    """What the analyses of an experiment work on."""

    frame: pd.DataFrame
    design: Design
    arms: pd.Index
    arm: Codes  # by row; -1 for unassigned
    prob: Floats  # by row, of its own arm; NaN for unassigned
    # The blocks or pairs, the clusters and the covariates. Its probabilities mean nothing.
    layout: Survey

    @classmethod
    def read(cls, trial: Frame, design: Design | None = None) -> "Trial":
        """Read a trial, and refuse it if it is not the one that the record describes."""
        frame, record = as_frame(trial, "trial"), design_of(trial, design)
        if not len(positions(frame, "arm")):
            raise ValueError(
                "The data have no column 'arm', so they are not a trial. Use cube.assign, or give "
                "that name to the column of arms."
            )
        record = record or _assumed_design(frame)
        if drawn_by_skcube(record):
            _check_details(record)
        arms, arm = _read_arms(frame, record)
        _check_sizes(record, arms, arm)
        check_labels(frame, drawn_of(record).labels, len(frame) == drawn_of(record).rows)
        arms, arm = _without_closed(frame, record, arms, arm)
        prob = np.full(len(frame), np.nan)
        if record.inclusion_prob is None:
            prob[arm >= 0] = 1 / read_positive(frame[arm >= 0], record.weight, "weight")
        else:
            own = record.inclusion_prob
            prob[arm >= 0] = read_positive(frame[arm >= 0], own, "assignment_prob", 1 + 1e-9)
        paired = details_of(record).pairs
        pairs = () if paired is None else (paired,)
        ones = np.ones(len(frame))
        layout = Survey.of(frame, replace(record, strata=record.strata + pairs), ones, ones)
        if layout.clusters is not None:
            layout.clusters.shared(arm, "arm", "A cluster is assigned as a whole.")
        return cls(frame, record, arms, arm, prob, layout)

    @property
    def is_whole(self) -> bool:
        """Whether the rows that stayed unassigned are still there."""
        return self.design.population_size in (None, len(self.frame))

    @property
    def is_balanced(self) -> bool:
        return details_of(self.design).balanced is not False and bool(self.design.balance)

    @property
    def role_columns(self) -> list[Hashable]:
        """The columns that the design wrote or used, apart from the covariates."""
        design = self.layout.design
        names = ["arm", design.inclusion_prob, design.weight, *design.strata, *design.cluster]
        names += details_of(design).prob_columns
        return [recorded_name(self.frame, name) for name in names if name is not None]

    @cached_property
    def covariates(self) -> Covariates:
        """The recorded terms of the rows, checked against their totals at the assignment."""
        covariates = self.layout.covariates
        if self.design.variables and self.is_whole:
            totals = self.layout.totals
            changed = changed_terms(covariates, np.ones(len(self.frame)), totals, totals)
            if len(changed):
                names = [covariates.names[k] for k in changed]
                raise ValueError(
                    f"The baseline column {listed(names)} has changed since the assignment. "
                    f"Restore it, and put outcomes in new columns. {_KEEP_ALL_ROWS}"
                )
        return covariates

    def comparable(self) -> Flags:
        """Which rows could have been in every arm. Effects are estimated for those."""
        able = np.ones(len(self.frame), bool)
        for possible in _possible_arms(self.frame, self.design):
            able &= possible | ~possible.any()
        if not able.any():
            raise ValueError("No row could have been in every arm, so the arms can't be compared.")
        if (~able & (self.arm >= 0)).any():
            warn(
                f"Some arm had probability 0 in {at_fault(self.frame.index, ~able)}. The effects "
                "are estimated for the other rows."
            )
        return able

    def control_position(self, control: Hashable) -> int:
        """Which of the arms is the control: the one of this name, or else the first."""
        found = 0 if control is None else match_levels([control], list(self.arms))[0]
        if found < 0:
            raise ValueError(
                f"control={control!r} is not an arm.{suggestion(control, self.arms)} The arms are "
                f"{listed(self.arms, 10)}."
            )
        return found

    def outcomes(self, y: Columns, missing: str) -> Outcomes:
        """The outcomes. An unassigned row has none."""
        check_choice("missing", missing, ("warn", "omit", "raise"))
        outcomes = Outcomes.read(self.frame, y, missing="omit")
        assigned = self.arm >= 0
        lost = assigned & ~outcomes.present.all(axis=1)
        if lost.any() and missing != "omit":
            fault = f"y is missing in {at_fault(self.frame.index, lost)}."
            if missing == "raise":
                raise ValueError(f"{fault} Fill those values, or pass missing='omit'.")
            warn(
                f"{fault} They are left out, which biases the result if the arm affects who is "
                "missing. Pass missing='omit' to accept that."
            )
        return replace(outcomes, present=outcomes.present & assigned[:, None])

    def effect_index(self, control: int, outcomes: Outcomes) -> pd.Index:
        """One entry for each other arm, or for each other arm and outcome if there are several."""
        others = self.arms.delete(control)
        if len(outcomes.index) == 1:
            return others
        return pd.MultiIndex.from_product([others, outcomes.index])


def _possible_arms(frame: pd.DataFrame, design: Design) -> list[Flags]:
    """For each recorded arm, whether it could be given: to each row, or to all alike."""
    details = details_of(design)
    if not (given := details.prob_columns):
        return [np.array([share != 0]) for share in details.prob]
    columns = (column(frame, recorded_name(frame, name), "prob") for name in given)
    return [read_numbers(values, "prob", low=0) > 0 for values in columns]


def _without_closed(
    frame: pd.DataFrame, design: Design, arms: pd.Index, arm: Codes
) -> tuple[pd.Index, Codes]:
    """Leave out the empty arms that no row could have been given."""
    kept = np.bincount(arm + 1, minlength=len(arms) + 1)[1:] > 0
    if kept.all() or not drawn_by_skcube(design):
        return arms, arm
    kept |= [possible.any() for possible in _possible_arms(frame, design)]
    return arms[kept], np.append(kept.cumsum() - 1, -1).astype(np.int32)[arm]


def _assumed_design(frame: pd.DataFrame) -> Design:
    if not len(positions(frame, "assignment_prob")):
        raise ValueError(
            f"The data have no design record and no assignment_prob column. {_STORE_THE_RECORD}"
        )
    warn(
        "The trial has no design record, so it is treated as completely randomized, with no blocks "
        f"or clusters. Its standard errors may be wrong. {_STORE_THE_RECORD}"
    )
    return Design(inclusion_prob="assignment_prob")


def _check_details(design: Design) -> None:
    arms, sizes = details_of(design).arms, drawn_of(design).sizes
    if arms is None:
        raise ValueError(f"This record is a sample's, and not a trial's. {_STORE_THE_RECORD}")
    if sizes is not None and len(sizes) != len(arms):
        raise damaged("its arms, prob or sizes do not agree")


def _read_arms(frame: pd.DataFrame, design: Design) -> tuple[pd.Index, Codes]:
    values, names = column(frame, "arm", "arm"), details_of(design).arms or ()
    if "" not in names:
        values = blank_as_missing(values)
    codes, levels = read_sorted_levels(values, "arm")
    if not drawn_by_skcube(design):
        if len(levels) < 2:
            raise ValueError(f"A trial needs at least two arms, but it has {len(levels)}.")
        return pd.Index(list(levels), name="arm", tupleize_cols=False), codes
    arm = np.array([*match_levels(list(levels), names), -1], np.int32)[codes]
    unknown = (arm < 0) & (codes >= 0)
    if unknown.any():
        raise ValueError(
            f"arm is {values[unknown].iloc[0]!r} in {at_fault(frame.index, unknown)}, but the "
            f"record's arms are {listed(names, 10)}. Restore the names."
        )
    # read_csv takes an arm named "None" for missing, but its rows still have a probability.
    lost = levels_read_as_missing(names)
    if len(lost) == 1:
        own = column(frame, recorded_name(frame, design.inclusion_prob), "assignment_prob")
        arm[(arm < 0) & own.notna().to_numpy()] = lost[0]
    return pd.Index(list(names), name="arm", tupleize_cols=False), arm


def _check_sizes(design: Design, arms: pd.Index, arm: Codes) -> None:
    expected, sizes = design.population_size, drawn_of(design).sizes
    only_assigned = sizes is not None and len(arm) == sum(sizes)
    if expected not in (None, len(arm)) and not only_assigned:
        raise ValueError(
            f"The trial has {len(arm):,} rows, but it had {expected:,}: rows were "
            f"{'dropped' if len(arm) < (expected or 0) else 'repeated or added'} since. "
            f"{_KEEP_ALL_ROWS}"
        )
    found = np.bincount(arm + 1, minlength=len(arms) + 1)[1:]
    if sizes is not None and not np.array_equal(found, sizes):
        raise ValueError(
            f"The arms have {listed(found, 10)} rows, but they were given {listed(sizes, 10)}. "
            f"{_KEEP_ALL_ROWS}"
        )
