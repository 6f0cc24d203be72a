"""The loops around the cube that turn its cells into counts of events.

They draw from tabulated laws with one random stream a draw, which NumPy's generators can't do.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import Codes, Floats, Indices, Seeds, inner, lean_kernel, wide
from ..random import below, branch, shuffle, uniform

# The labels of the random streams. The cube's own stages have small ones.
_BRACKET, _WALK, _SPLIT = 1 << 20, 1 << 21, 1 << 22


class Laws(NamedTuple):
    """Laws of counts, end to end: law k gives ``low[k] + j`` the chance ``prob[starts[k] + j]``."""

    low: Indices
    starts: Indices
    prob: Floats


class Moves(NamedTuple):
    """Changes to a few counts at once, as the rows of a sparse matrix."""

    starts: Indices
    configuration: Indices
    change: Indices
    reach: Indices  # a move is taken up to this many times over
    shift: Floats  # what it does to the imbalance


@inner
def _chance(laws: Laws, k: int, count: int) -> float:
    at = laws.starts[k] + count - laws.low[k]
    return laws.prob[at] if laws.starts[k] <= at < laws.starts[k + 1] else 0.0


@lean_kernel
def add_up(laws: Laws, last: NDArray[np.bool_], rest: Laws) -> None:
    """Fill ``rest`` with the law of each count plus those after it, up to a ``last`` one."""
    for k in range(last.shape[0] - 1, -1, -1):
        for at in range(rest.starts[k], rest.starts[k + 1]):
            total, chance = rest.low[k] + at - rest.starts[k], 0.0
            if last[k]:
                chance = _chance(laws, k, total)
            else:
                for j in range(laws.starts[k + 1] - laws.starts[k]):
                    after = _chance(rest, k + 1, total - laws.low[k] - j)
                    chance += laws.prob[laws.starts[k] + j] * after
            rest.prob[at] = chance


@inner
def _pick(state: Seeds, running: Floats, start: int, stop: int) -> int:
    """An entry from ``start`` to ``stop - 1``; ``running[k]`` is the weight before entry k."""
    level = running[start] + uniform(state) * (running[stop] - running[start])
    while stop - start > 1:
        middle = (start + stop) >> 1
        if running[middle] <= level:
            start = middle
        else:
            stop = middle
    return start


@lean_kernel
def bracket(
    starts: Indices,
    above: Indices,
    excess: Floats,
    running: Floats,
    seeds: Seeds,
    state: Seeds,
    order: Codes,
    queues: Codes,
    values: Floats,
) -> None:
    """Queue the strata at random, each reduced to one cell on either side of its mean.

    That is where a flight within the stratum would end, at a cost that grows with its cells. The
    pair (a, b) has a chance in proportion to p(a) p(b) (b - a), which keeps every cell's
    probability. ``excess`` is a cell's count less the mean, and is positive from ``above[k]`` on.
    The rows of ``running`` add up p and p |excess|.
    """
    for draw in range(seeds.shape[0]):
        state[0] = branch(seeds[draw], wide(_BRACKET))
        for k in range(order.shape[0]):
            order[k] = k
        shuffle(state, order, wide(0), order.shape[0])
        for position in range(order.shape[0]):
            k = order[position]
            start, middle, stop = starts[k], above[k], starts[k + 1]
            side = wide(_pick(state, running[0], start, stop) >= middle)
            low = _pick(state, running[side], start, middle)
            high = _pick(state, running[1 - side], middle, stop)
            share = excess[high] / (excess[high] - excess[low])
            queues[draw, 2 * position], values[draw, 2 * position] = low, share
            queues[draw, 2 * position + 1], values[draw, 2 * position + 1] = high, 1.0 - share


@lean_kernel
def walk(
    laws: Laws,
    moves: Moves,
    limit: float,
    n_steps: int,
    seeds: Seeds,
    state: Seeds,
    counts: Indices,
    imbalance: Floats,
) -> None:
    """Metropolis steps on each draw, whose squared imbalance stays within ``limit``.

    They leave the product of the ``laws`` on that set unchanged, and bring any other law nearer.
    """
    for draw in range(seeds.shape[0]):
        state[0] = branch(seeds[draw], wide(_WALK))
        for _ in range(n_steps):
            signed = below(state, 2 * moves.reach.shape[0])
            move, times = signed >> 1, 2 * (signed & 1) - 1
            if moves.reach[move] > 1:
                times *= 1 + below(state, moves.reach[move])
            ratio = 1.0
            for entry in range(moves.starts[move], moves.starts[move + 1]):
                k = moves.configuration[entry]
                moved = _chance(laws, k, counts[draw, k] + times * moves.change[entry])
                ratio *= moved / _chance(laws, k, counts[draw, k])
            if not uniform(state) < ratio:
                continue
            distance = 0.0
            for j in range(imbalance.shape[1]):
                distance += (imbalance[draw, j] + times * moves.shift[move, j]) ** 2
            if distance <= limit:
                for j in range(imbalance.shape[1]):
                    imbalance[draw, j] += times * moves.shift[move, j]
                for entry in range(moves.starts[move], moves.starts[move + 1]):
                    counts[draw, moves.configuration[entry]] += times * moves.change[entry]


@lean_kernel
def split(
    laws: Laws,
    rest: Laws,
    starts: Indices,
    observed: Indices,
    term: Floats,
    totals: Indices,
    seeds: Seeds,
    state: Seeds,
    statistics: Floats,
) -> None:
    """Share out each configuration's total by its conditional law, and add up the term.

    ``rest`` comes from ``add_up``. The sums are of the counts less the ``observed`` ones.
    """
    for draw in range(seeds.shape[0]):
        state[0] = branch(seeds[draw], wide(_SPLIT))
        for configuration in range(totals.shape[1]):
            left, last = totals[draw, configuration], starts[configuration + 1] - 1
            for k in range(starts[configuration], last + 1):
                count = left
                if k < last:
                    level = uniform(state) * _chance(rest, k, left)
                    for j in range(laws.starts[k + 1] - laws.starts[k]):
                        after = _chance(rest, k + 1, left - laws.low[k] - j)
                        if after > 0.0:
                            count = laws.low[k] + j
                            level -= laws.prob[laws.starts[k] + j] * after
                            if level < 0.0:
                                break
                left -= count
                for j in range(term.shape[1]):
                    statistics[draw, j] += (count - observed[k]) * term[k, j]
