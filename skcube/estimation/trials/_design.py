"""The design of a trial: the assigner that made it, fitted again on its rows."""

import numpy as np
import pandas as pd

from ..._frame import as_frame, column, positions, set_column
from ..._records import Trial, as_recorded, read_members
from ..._utils import Columns, Frame, warn
from ...assignment import BaseAssigner, CompleteAssigner
from ...design import Design, design_of, details_of, drawn_by_skcube
from ._agreement import checked_assigner
from ._rebuild import rebuild, restore
from ._refit import add_given_values, fit_on_baseline, fit_quietly, recorded_roles


def read_with_design(
    trial: Frame,
    y: Columns,
    design: Design | None,
    given: BaseAssigner | None,
    cluster: Columns = None,
) -> tuple[Trial, BaseAssigner]:
    """The trial, and the ``given`` assigner, or else the record's, fitted on its rows."""
    frame, record = as_frame(trial, "trial"), design_of(trial, design)
    if given is not None and not isinstance(given, BaseAssigner):
        raise TypeError(f"assigner must be one, such as CubeAssigner(), not {given!r:.80}.")
    frame = as_recorded(frame, record)
    members = read_members(frame, record, cluster)
    if members is None:
        read, assigner = _read_assigned(frame, y, record, given)
        return read.assigning(cluster), assigner
    assigned = frame.iloc[members.first].copy()
    if record is not None:
        Trial.read(frame, record, cluster)
    read, assigner = _read_assigned(assigned, y, record, given)
    return read.with_members(frame, members), assigner


def _as_described(read: Trial) -> BaseAssigner:
    """Complete randomization within the blocks, with the sizes that the trial has."""
    assert read.shares is not None
    layout, roles = read.layout, recorded_roles(read.frame, read.design)
    prob = read.shares[layout.to_rows(layout.unit_stratum)] * (read.arm >= 0)[:, None]
    strata, cluster = roles["strata"] or None, roles["cluster"] or None
    assigner = CompleteAssigner(list(read.arms), prob=prob, strata=strata, cluster=cluster)
    return fit_quietly(assigner, read.frame)


def _read_assigned(
    frame: pd.DataFrame, y: Columns, record: Design | None, given: BaseAssigner | None
) -> tuple[Trial, BaseAssigner]:
    is_follow_up = False
    if record is not None and details_of(record).arm_columns:
        read = Trial.read(frame, record)
        is_follow_up = read.is_follow_up
        if given is None:
            return read, _as_described(read)
        # The assigner is checked against the arms, the blocks and the clusters alone.
        set_column(frame, "arm", pd.Categorical.from_codes(read.arm, read.arms.rename(None)))
        others = read.role_columns[: len(details_of(record).arm_columns)]
        frame = frame.drop(columns=[name for name in others if name != "arm"])
        record = Design(weight="assignment_prob", strata=record.strata, cluster=record.cluster)
    source = record
    if given is not None:
        fitted = given if hasattr(given, "design_") else fit_on_baseline(given, frame, y, record)
        source = fitted.design_
        add_given_values(frame, fitted)
    if not drawn_by_skcube(source):
        raise ValueError(
            "The test needs the trial's design, but there is no record of an assigner. Pass "
            "design=Design.from_json(text), or the assigner, such as CompleteAssigner(arms). For a "
            "trial randomized elsewhere, pass design=Design.for_trial(data, arm=...)."
        )
    if record is not None and details_of(record).partitions is not None:
        warn(
            "The trial was assigned partition by partition on Dask, and the test draws the "
            "cube in memory. The probabilities are the same but the designs are not, so the "
            "p-value is approximate."
        )
    # The design knows the probabilities, so the trial need not have them.
    has_prob = len(positions(frame, "assignment_prob")) > 0
    if not has_prob and len(positions(frame, "arm")):
        set_column(frame, "assignment_prob", np.where(column(frame, "arm", "").isna(), np.nan, 1))
    drew = record if drawn_by_skcube(record) else source
    read = Trial.read(frame, drew)
    if not read.is_whole:
        raise ValueError(
            "The rows that stayed unassigned were dropped, but the test fits the design on all "
            "rows again. Keep them, with a missing arm."
        )
    if (read.is_follow_up or is_follow_up) and (source.variables or details_of(source).variables):
        raise ValueError(
            "These are other rows of the clusters than were assigned, but the test fits the design "
            "on those again. Keep each of them once, with a column for each wave and a missing "
            "outcome where it has none, or name the column that tells them apart in cluster=."
        )
    # Reading the covariates refuses a baseline column that has changed.
    _ = read.covariates
    frame = restore(read.frame, source)
    assigner = fit_quietly(rebuild(source.method, source.arguments, frame, drew.release), frame)
    return read, checked_assigner(
        read, assigner, record, is_given=given is not None, has_prob=has_prob
    )
