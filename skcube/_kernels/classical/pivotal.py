"""The pivotal method: two units at a time, one of which reaches 0 or 1."""

import numpy as np
from numpy.typing import NDArray

from ..jit import Codes, Floats, Indices, Seeds, inner, lean_kernel, wide
from ..random import branch, uniform
from .sizes import UNITS, Strata, draw_sizes


@inner
def pivot(first: float, second: float, chance: float) -> tuple[float, float]:
    """The two values after one step, for a uniform ``chance``. One is then exactly 0 or 1.

    Their sum and their expectations are kept. The other can be within rounding error of a bound.
    """
    total = first + second
    if total < 1.0:
        return (total, 0.0) if chance * total < first else (0.0, total)
    return (1.0, total - 1.0) if chance * (2.0 - total) < 1.0 - second else (total - 1.0, 1.0)


@lean_kernel
def _duel(
    prob: Floats,
    stratum: Codes,
    queues: Codes,
    sizes: Indices,
    seeds: Seeds,
    state: Seeds,
    holder: Indices,
    held: Floats,
    chosen: NDArray[np.int8],
) -> None:
    for draw in range(seeds.shape[0]):
        state[0] = branch(seeds[draw], wide(UNITS))
        wanted = sizes[draw]
        for h in range(wanted.shape[0]):
            holder[h] = -1
        for unit in queues[draw % queues.shape[0]]:
            h = stratum[unit] if wanted.shape[0] > 1 else 0
            if holder[h] < 0:
                holder[h], held[h] = unit, prob[unit]
                continue
            old, new = pivot(held[h], prob[unit], uniform(state))
            # The unit that goes on is the one that the step did not decide.
            won = max(old, new) >= 1.0
            if (new < old) == won:
                decided, holder[h], held[h] = holder[h], unit, new
            else:
                decided, held[h] = unit, old
            if won and wanted[h]:
                chosen[draw, decided] = 1
                wanted[h] -= 1
        # What the last unit holds is the stratum's fraction, on which its size has decided.
        for h in range(wanted.shape[0]):
            if wanted[h]:
                chosen[draw, holder[h]] = 1


def draw_pivotal(strata: Strata, queues: Codes, seeds: Seeds) -> NDArray[np.int8]:
    """Draws by units: one ordered pivotal sample a seed.

    ``queues`` has the undecided units in visiting order: for all draws, or one row a draw.
    """
    chosen = np.tile(strata.certain, (len(seeds), 1))
    room = np.zeros(1, np.uint64), np.empty_like(strata.floor), np.empty_like(strata.fraction)
    sizes = draw_sizes(strata, seeds)
    _duel(strata.prob, strata.stratum, np.atleast_2d(queues), sizes, seeds, *room, chosen)
    return chosen
