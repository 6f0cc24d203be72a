"""A sample from a mixture, as each of its two designs would have drawn it."""

from dataclasses import replace
from typing import Any

from ..._details import damaged
from ..._frame import is_number, thaw
from ..._records import Survey
from ...design import Design, details_of


def components(survey: Survey) -> list[tuple[float, Survey]]:
    """The sample as if each design of a mixture had drawn it, with the share of its variance.

    Any other design is its own only component.
    """
    design = survey.design
    if design.method != "mixture":
        return [(1.0, survey)]
    phi: Any = design.arguments.get("phi")
    details = details_of(design)
    if not (is_number(phi) and 0 <= phi <= 1 and details.first and details.second):
        raise damaged("a mixture needs phi and its two designs")
    first, second = (Design.from_dict(thaw(own)) for own in (details.first, details.second))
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
