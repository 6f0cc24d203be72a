"""What ties one sample to another: a split that made both, or their permanent random numbers."""

from __future__ import annotations

from typing import NamedTuple

from ..._frame import read_numbers
from ..._kernels import Floats
from ...design import Design, steps_of
from ..columns import recorded_columns
from .selection import Selection


class SplitPart(NamedTuple):
    split: tuple[int, int, int]  # the position of its step, its seed, and its number of parts
    number: int


def part_of(design: Design) -> SplitPart | None:
    """The first split that a sample is a part of."""
    for place, step in enumerate(steps_of(design)):
        if step.part:
            seed, number, count = step.part
            return SplitPart((place, seed, count), number)
    return None


def permanent_numbers(draw: Selection) -> Floats | None:
    """By row, those of a draw that used any."""
    name = draw.arguments.get("prn")
    if name is None:
        return None
    return read_numbers(recorded_columns(draw.frame, [name], "prn")[0], "prn")
