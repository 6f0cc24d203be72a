"""The variance of a mixture of two designs."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._frame.records import is_number, thaw
from .._kernels.jit import Floats
from ..design import Design
from ._base import choose_variance
from ._scores import Scores
from ._survey import Survey
from ._variance import BaseVariance


def components(survey: Survey) -> list[tuple[float, Survey]]:
    """The sample as if each design of a mixture had drawn it, with the share of its variance.

    Any other design is its own only component.
    """
    design = survey.design
    if design.method != "mixture":
        return [(1.0, survey)]
    phi: Any = design.arguments.get("phi")
    if not (is_number(phi) and 0 <= phi <= 1 and {"first", "second"} <= design.details.keys()):
        raise ValueError("This design record is damaged: a mixture needs phi and its two designs.")
    first, second = (Design.from_dict(thaw(design.details[name])) for name in ("first", "second"))
    # Picks with replacement stay as random, however near the first stage brings their means.
    independent = second.replace and second.arguments.get("algorithm") in (None, "duplication")
    shares = phi, 1.0 if independent else 1.0 - phi
    parts = []
    for share, stage in zip(shares, (first, second), strict=True):
        if share:
            # The sample's imbalance is this design's own error only if the other adds none.
            own = phi in (0, 1) or set(first.balance or ()) == set(second.balance or ())
            stage = replace(
                stage,
                cluster=design.cluster,
                totals=stage.totals if own else {},
                size=stage.size if design.fixed_size else None,
            )
            part = Survey.of(survey.frame, stage, survey.prob, survey.weight)
            part = replace(part, calibration=survey.calibration, uncalibrated=survey.uncalibrated)
            parts += [(share * inner, leaf) for inner, leaf in components(part)]
    return parts


class MixtureVariance(BaseVariance):
    """``phi`` times the first design's variance, and ``1 - phi`` times the second's."""

    _takes_scores = True

    @classmethod
    def _is_default_for(cls, design: Design) -> bool:
        return design.method == "mixture"

    def _variance(self, survey: Survey, scores: Any) -> tuple[Floats, float]:
        variance, df = np.zeros(scores.shape[1]), np.inf
        for share, part in components(survey):
            own, own_df = choose_variance("auto", part)._linearized(part, Scores.of(scores))
            variance, df = variance + share * own, min(df, own_df)
        return variance, df
