"""The design of a trial: the assigner that made it, fitted again on its rows."""

import numpy as np

from ..._frame import as_frame, column, positions, set_column
from ..._records import Trial
from ..._utils import Columns, Frame, warn
from ...assignment import BaseAssigner
from ...design import Design, design_of, details_of, drawn_by_skcube
from ._agreement import checked_assigner
from ._rebuild import rebuild, restore
from ._refit import add_given_values, fit_on_baseline, fit_quietly


def read_with_design(
    trial: Frame, y: Columns, design: Design | None, given: BaseAssigner | None
) -> tuple[Trial, BaseAssigner]:
    """The trial, and the ``given`` assigner, or else the record's, fitted on its rows."""
    frame, record = as_frame(trial, "trial"), design_of(trial, design)
    if given is not None and not isinstance(given, BaseAssigner):
        raise TypeError(f"assigner must be one, such as CubeAssigner(), not {given!r:.80}.")
    source = record
    if given is not None:
        fitted = given if hasattr(given, "design_") else fit_on_baseline(given, frame, y, record)
        source = fitted.design_
        add_given_values(frame, fitted)
    if not drawn_by_skcube(source):
        raise ValueError(
            "The test needs the trial's design, but there is no record of an assigner. Pass "
            "design=Design.from_json(text), or the assigner, such as CompleteAssigner(arms)."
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
    # Reading the covariates refuses a baseline column that has changed.
    _ = read.covariates
    frame = restore(read.frame, source)
    assigner = fit_quietly(rebuild(source.method, source.arguments, frame, drew.release), frame)
    return read, checked_assigner(
        read, assigner, record, is_given=given is not None, has_prob=has_prob
    )
