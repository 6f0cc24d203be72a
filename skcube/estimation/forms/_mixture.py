"""A sample from a mixture, as each of its two designs would have drawn it."""

from dataclasses import replace
from typing import Any

from ..._details import Details, Drawn, damaged
from ..._frame import is_number, thaw
from ..._records import Selection
from ...design import Design, amended, details_of, drawn_of
from ...sampling import not_whole
from ._replacement import warn_of_unknown_dispersion


def _as_measured(draw: Selection, first: Design, second: Design, phi: float) -> Design:
    """A second design with replacement, which has the counts' variance that the first leaves."""
    dispersion = drawn_of(draw.design).dispersion
    if dispersion is None:
        warn_of_unknown_dispersion()
        dispersion = 1.0
    varying = not_whole(draw.unit_prob)
    of_first = 1.0 if first.replace or not varying.any() else 1 - draw.unit_prob[varying].mean()
    return amended(second, drawn=Drawn(dispersion=max(dispersion - phi * of_first, 1e-3)))


def components(draw: Selection) -> list[tuple[float, Selection]]:
    """The sample as if each design of a mixture had drawn it, with the share of its variance.

    Any other design is its own only component.
    """
    design = draw.design
    if draw.method != "mixture":
        return [(1.0, draw)]
    phi: Any = draw.arguments.get("phi")
    details = details_of(design)
    if not (is_number(phi) and 0 <= phi <= 1 and details.first and details.second):
        raise damaged("a mixture needs phi and its two designs")
    first, second = (Design.from_dict(thaw(stored)) for stored in (details.first, details.second))
    # Picks with replacement stay as random, however near the first stage brings their means.
    independent = second.replace and second.arguments.get("algorithm") in (None, "duplication")
    shares = phi, 1.0 if independent else 1.0 - phi
    if second.replace and not independent and phi:
        second, shares = _as_measured(draw, first, second, phi), (phi, 1.0)
    elif not phi:
        second = amended(second, drawn=Drawn(dispersion=drawn_of(design).dispersion))
    if first.arguments.get("algorithm") == "entropy":
        # What it varies beyond a multinomial sample is counted with the second design.
        first = amended(
            first, drawn=Drawn(dispersion=drawn_of(design).dispersion if independent else 1.0)
        )
    parts = []
    for share, stage in zip(shares, (first, second), strict=True):
        if share:
            # The sample's imbalance is this design's own error only if the other adds none.
            has_same_balance = phi in (0, 1) or set(first.balance or ()) == set(
                second.balance or ()
            )
            stage = replace(
                stage,
                cluster=design.cluster,
                totals=stage.totals if has_same_balance else {},
                size=stage.size if design.fixed_size else None,
            )
            if stage.spread and not (phi in (0, 1) or first.spread == second.spread):
                stage = amended(stage, Details(surfaces=()))
            part = draw.under(stage)
            parts += [(share * inner, leaf) for inner, leaf in components(part)]
    return parts
