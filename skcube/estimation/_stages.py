"""What a design record says of the two stages of a sample."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

from .._frame.records import is_number
from ..design import Design


class Stages(NamedTuple):
    """``details["stages"]``. All but the first field describe the draw within a cluster."""

    first_replace: bool
    replace: bool = False
    fixed_size: bool = True
    strata: tuple[Hashable, ...] = ()
    cluster: tuple[Hashable, ...] = ()
    rounding: float = 0.0  # the mean variance of a size
    empty: bool = False  # whether a drawn cluster may get no row


def read_stages(design: Design) -> Stages:
    """The recorded stages. Without any, the second has a fixed size and no replacement."""
    details = design.details.get("stages")
    if details is None:
        return Stages(design.replace)
    if isinstance(details, Mapping) and details.keys() == set(Stages._fields):
        stages = Stages(**details)
        flags = stages.first_replace, stages.replace, stages.fixed_size, stages.empty
        if (
            all(isinstance(flag, bool) for flag in flags)
            and all(isinstance(names, tuple) for names in (stages.strata, stages.cluster))
            and is_number(stages.rounding)
            and stages.rounding >= 0
        ):
            return stages
    raise ValueError("This design record is damaged: its stages can't be read.")
