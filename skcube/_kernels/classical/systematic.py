"""Systematic sampling: equally spaced points on the cumulated probabilities."""

import numpy as np
from numpy.typing import NDArray

from ..jit import Codes, Floats, Indices, Seeds, lean_kernel, wide
from ..random import branch, uniform
from .sizes import UNITS, Strata, draw_sizes


@lean_kernel
def _walk(
    strata: Strata,
    queues: Codes,
    sizes: Indices,
    seeds: Seeds,
    state: Seeds,
    ahead: Floats,
    left: Indices,
    chosen: NDArray[np.int8],
) -> None:
    for draw in range(seeds.shape[0]):
        state[0] = branch(seeds[draw], wide(UNITS))
        wanted = sizes[draw]
        for h in range(wanted.shape[0]):
            # A start below the fraction is what gives a stratum its ceiling.
            start, fraction = uniform(state), strata.fraction[h]
            up = wanted[h] > strata.floor[h]
            ahead[h] = start * fraction if up else fraction + start * (1.0 - fraction)
            left[h] = strata.starts[h + 1] - strata.starts[h]
        for unit in queues[draw % queues.shape[0]]:
            if 0.0 < strata.prob[unit] < 1.0:
                h = strata.stratum[unit] if wanted.shape[0] > 1 else 0
                ahead[h] -= strata.prob[unit]
                # Counting keeps the size exact, whatever the rounding error in the sums.
                if wanted[h] and (ahead[h] < 0.0 or wanted[h] == left[h]):
                    chosen[draw, unit] = 1
                    ahead[h] += 1.0
                    wanted[h] -= 1
                left[h] -= 1


def draw_systematic(strata: Strata, queues: Codes, seeds: Seeds) -> NDArray[np.int8]:
    """Draws by units: one systematic sample a seed, with its own start in each stratum.

    ``strata`` is ``plan_strata(prob, stratum)``. ``queues`` is the visiting order: one for all
    draws, or one row a draw. It has each undecided unit once and may have the others, and strata
    may be mixed in it. Each stratum, and the whole, gets the floor or ceiling of its expected size.
    """
    chosen = np.tile(strata.certain, (len(seeds), 1))
    queues = np.require(np.atleast_2d(queues), np.int32, ["C", "W"])
    room = np.zeros(1, np.uint64), np.empty_like(strata.fraction), np.empty_like(strata.floor)
    _walk(strata, queues, draw_sizes(strata, seeds), seeds, *room, chosen)
    return chosen
