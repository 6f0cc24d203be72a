"""A frame that is itself a sample, so that a draw from it is one more step."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._frame import positions
from .._kernels import Floats, Indices
from .._records import Growing, Selection, Survey, bookkeeping, reweighted_file, row_strata
from .._steps import StepFacts
from .._utils import Frame, warn
from ..design import Design, amended, design_of, drawn_of, is_trial


@dataclass(frozen=True)
class Earlier:
    """The sample, or else why a draw can't go on from it."""

    survey: Survey | None
    fault: str = ""

    @classmethod
    def read(cls, X: Frame, sampler: str, can_follow: bool) -> Earlier | None:
        """None for a frame that is no sample. A fault matters only once a sample is drawn."""
        record = None
        with suppress(TypeError, ValueError):
            record = design_of(X)
        if record is None or is_trial(X, record):
            return None
        if not can_follow:
            return cls(
                None,
                f"A {sampler} can't draw from a sample here, since no standard error could allow "
                "for both. Draw without replacement, with one plain sampler at a time.",
            )
        try:
            survey = Survey.read(X)
            survey.check_one_wave()
            return cls(survey)
        except ValueError as error:
            return cls(
                None,
                f"The frame has a sample's record, but no draw can go on from it. {error}",
            )

    @property
    def weight(self) -> Floats | None:
        return None if self.survey is None else self.survey.weight

    @property
    def columns(self) -> list[Hashable]:
        """Those that only describe the earlier steps."""
        return [] if self.survey is None else bookkeeping(self.survey.design)

    def check(self, frame: pd.DataFrame) -> None:
        """Refuse to lose the earlier weights, or warn if the frame does not have them as ours."""
        if self.survey is not None:
            return
        if len(positions(frame, "sample_weight")):
            raise ValueError(f"{self.fault} To draw from only some rows, pass proportional_to=.")
        warn(
            f"{self.fault} This draw takes the frame for the whole population, so its weights "
            "leave out the earlier ones. If that is meant, clear the frame's attrs."
        )

    def continued(
        self,
        frame: pd.DataFrame,
        record: Design,
        prob: Floats,
        rows: Indices,
        part: tuple[int, ...],
    ) -> pd.DataFrame:
        """The sample after a draw of these ``rows``, with this ``record`` and these ``prob``."""
        assert self.survey is not None
        survey, stays = replace(self.survey, frame=frame), np.zeros(len(prob), bool)
        stays[rows] = True
        step = Selection.of(frame, record, prob, survey.weight)
        if survey.design.replicate_weights:
            return reweighted_file(survey, rows, lambda weight: _chances(step, stays, weight))
        growing, drawn = Growing.of(survey), drawn_of(record)
        drawn = replace(drawn, estimates=None, cluster_estimates=drawn.estimates)
        step_record = amended(record, drawn=drawn, inclusion_prob=growing.next_column)
        fact = StepFacts("selection", step_record.to_dict(), part=part)
        return growing.by(step, fact, stays, (prob == 0) * 1.0).frame(rows)


def _chances(step: Selection, stays: np.ndarray, weight: Floats) -> Floats:
    """The probabilities as a replicate sees them: a stratum of fixed size follows its sum."""
    if not step.design.fixed_size:
        return step.prob
    strata = row_strata(step)
    factor = np.divide(weight, step.weight, np.zeros(len(weight)), where=step.weight != 0)
    sums = [
        strata.sum(count * factor) / np.maximum(strata.sum(count), 1e-300)
        for count in (stays * 1.0, step.prob)
    ]
    ratio = np.divide(sums[0], sums[1], np.ones(len(strata)), where=(sums[0] > 0) & (sums[1] > 0))
    return np.asarray(step.prob * ratio[strata.codes])
