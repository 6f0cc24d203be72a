"""The strata's sample sizes in a design of fixed size.

A stratum whose expected size is no integer gets its floor or its ceiling. Which strata are rounded
up is itself a sample, by Sampford's design, so the total is kept. Given the sizes, the strata are
drawn independently.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..cube import shortfall, sort_by, stratum_sums
from ..jit import Codes, Floats, Indices, Seeds, flag, lean_kernel, wide
from ..random import branch, uniform
from .rejective import draw_given_size

# The random streams of a draw. Stream 0 is the route's.
_SIZES, UNITS = 101, 102


class Strata(NamedTuple):
    """The units that are left to chance, and how many of them each stratum expects."""

    prob: Floats  # of all units
    stratum: Codes  # of all units
    certain: NDArray[np.int8]  # of all units
    units: Codes  # the undecided ones: by stratum, and in their own order within
    starts: Indices  # where each stratum starts in ``units``, and where the last one stops
    floor: Indices
    fraction: Floats


def split_sums(sums: Floats) -> tuple[Indices, Floats]:
    """The whole and the fractional parts. A sum within rounding error of an integer is whole."""
    gap = shortfall(sums)
    fraction = np.where(gap > 0, 1 - gap, 0.0)
    return np.rint(sums - fraction).astype(np.intp), fraction


def plan_strata(prob: Floats, stratum: Codes | None = None, *, replace: bool = False) -> Strata:
    """Sort the undecided units into strata. With ``replace``, ``prob`` holds expected counts."""
    if stratum is None or not len(stratum):
        stratum = np.zeros(len(prob), np.int32)
    certain = (prob >= 1) & (not replace)
    undecided = (prob > 0) & ~certain
    sums = stratum_sums(prob * undecided, stratum) if len(prob) else np.zeros(1)
    units, starts = sort_by(np.flatnonzero(undecided).astype(np.int32), stratum, len(sums))
    return Strata(prob, stratum, certain.astype(np.int8), units, starts, *split_sums(sums))


@lean_kernel
def _round_up(
    fraction: Floats,
    floor: int,
    rest: float,
    seeds: Seeds,
    state: Seeds,
    coins: Codes,
    raised: NDArray[np.int8],
) -> None:
    for draw in range(seeds.shape[0]):
        state[0] = branch(seeds[draw], wide(_SIZES))
        up = uniform(state) < rest
        draw_given_size(state, fraction, floor + up, flag(True), coins, raised[draw])


def draw_sizes(strata: Strata, seeds: Seeds) -> Indices:
    """Draws by strata: how many of the undecided units to choose."""
    sizes = np.tile(strata.floor, (len(seeds), 1))
    rounded = np.flatnonzero(strata.fraction)
    if len(rounded):
        fraction = strata.fraction[rounded]
        (floor,), (rest,) = split_sums(fraction.sum(keepdims=True))
        raised = np.empty((len(seeds), len(rounded)), np.int8)
        coins = np.empty(len(rounded), np.int32)
        _round_up(fraction, floor, rest, seeds, np.zeros(1, np.uint64), coins, raised)
        sizes[:, rounded] += raised
    return sizes
