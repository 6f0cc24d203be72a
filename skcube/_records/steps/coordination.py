"""What ties one sample to another: a split that made both, or their permanent random numbers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._frame import read_numbers
from ..._kernels import Floats, Indices
from ...design import Design, steps_of
from ..columns import recorded_columns
from .selection import Selection

# A file may have rounded a permanent random number by this much.
SAME_NUMBER = 1e-6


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


def same_units(numbers: list[Floats]) -> list[Indices]:
    """For each wave's numbers, a code that is the same for one unit in all the waves.

    Two numbers are one unit's if each is the other's nearest. A false match does little harm, since
    unrelated scores add nothing to a covariance on average.
    """

    def nearest(values: Floats, among: Floats) -> Indices:
        order = np.argsort(among, kind="stable")
        return order[((among[order][1:] + among[order][:-1]) / 2).searchsorted(values)]

    known, codes = numbers[0], [np.arange(len(numbers[0]))]
    for other_numbers in numbers[1:]:
        closest = nearest(other_numbers, known)
        is_new = nearest(known, other_numbers)[closest] != np.arange(len(other_numbers))
        is_new |= np.abs(known[closest] - other_numbers) > SAME_NUMBER
        closest[is_new] = len(known) + np.arange(is_new.sum())
        known = np.append(known, other_numbers[is_new])
        codes.append(closest)
    return codes
