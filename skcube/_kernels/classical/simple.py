"""Draws that need no order: Poisson, simple random, multinomial and rejective."""

import numpy as np
from numpy.typing import NDArray

from ..jit import Codes, Floats, Indices, Seeds, kernel, wide
from ..random import branch, uniform
from .rejective import choose, draw_given_size
from .sizes import UNITS, Strata


@kernel
def poisson(prob: Floats, seeds: Seeds) -> NDArray[np.int8]:
    """Draws by units: each unit on its own."""
    chosen, state = np.empty((len(seeds), len(prob)), np.int8), np.empty(1, np.uint64)
    for draw in range(len(seeds)):
        state[0] = branch(seeds[draw], wide(UNITS))
        for unit in range(len(prob)):
            chosen[draw, unit] = uniform(state) < prob[unit]
    return chosen


@kernel
def simple_random(strata: Strata, sizes: Indices, seeds: Seeds, chosen: NDArray[np.int8]) -> None:
    """Mark ``sizes[draw, h]`` of the undecided units of each stratum, all sets equally likely."""
    state = np.empty(1, np.uint64)
    for draw in range(len(seeds)):
        state[0] = branch(seeds[draw], wide(UNITS))
        units = strata.units.copy()
        for h in range(sizes.shape[1]):
            members = units[strata.starts[h] : strata.starts[h + 1]]
            choose(state, members, len(members), sizes[draw, h], chosen[draw])


@kernel
def draw_rejective(
    strata: Strata,
    working: Floats,
    sampford: bool,
    sizes: Indices,
    seeds: Seeds,
    chosen: NDArray[np.int8],
) -> None:
    """Mark Poisson samples given their sizes. ``working`` is in the order of ``strata.units``."""
    state = np.empty(1, np.uint64)
    coins, marks = np.empty(len(working), np.int32), np.empty(len(working), np.int8)
    for draw in range(len(seeds)):
        state[0] = branch(seeds[draw], wide(UNITS))
        for h in range(sizes.shape[1]):
            start, stop, size = strata.starts[h], strata.starts[h + 1], sizes[draw, h]
            draw_given_size(state, working[start:stop], size, sampford, coins, marks[start:stop])
        for k in range(len(marks)):
            chosen[draw, strata.units[k]] = marks[k]


@kernel
def multinomial(strata: Strata, sizes: Indices, seeds: Seeds) -> Codes:
    """Draws by units: the counts from ``sizes[draw, h]`` independent picks in each stratum."""
    counts, state = np.zeros((len(seeds), len(strata.prob)), np.int32), np.empty(1, np.uint64)
    # Chen and Asau's (1974) guide table has the first unit of each equal stretch of the sums.
    ends, guide = np.empty(len(strata.units)), np.empty(len(strata.units), np.int32)
    for h in range(sizes.shape[1]):
        total, first, last = 0.0, strata.starts[h], strata.starts[h + 1] - 1
        for k in range(first, last + 1):
            total += strata.prob[strata.units[k]]
            ends[k] = total
        low = first
        for k in range(first, last + 1):
            while low < last and ends[low] * (last + 1 - first) < (k - first) * total:
                low += 1
            guide[k] = low
    for draw in range(len(seeds)):
        state[0] = branch(seeds[draw], wide(UNITS))
        for h in range(sizes.shape[1]):
            first, last = strata.starts[h], strata.starts[h + 1] - 1
            for _ in range(sizes[draw, h]):
                chance = uniform(state)
                low, point = (
                    wide(guide[first + int(chance * (last + 1 - first))]),
                    chance * ends[last],
                )
                while low < last and ends[low] <= point:
                    low += 1
                counts[draw, strata.units[low]] += 1
    return counts
