"""The landing phase: decide the few cells that a flight leaves, at the least cost in balance.

The moves that keep every stratum and margin are spanned by the *cycles* of the graph of undecided
cells. Their entries are 0, 1 and -1, so they are found and updated without rounding error, and
sizes stay exact whatever happens to the balance. Each cycle has a *free* cell, which no other
cycle moves.

While there are many cycles, the landing steps along the combination that disturbs the balance
least. When few are left, it lists the roundings and solves the linear programme of Deville and
Tillé (2004). The matrices are too small, and change too often, for calls to LAPACK to pay.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Codes, Floats, Indices, Seeds, flag, inner, lean_kernel, wide
from ..lanes import LANES, get, load, lowest_bit, multiply_add, put, splat, store, total
from ..random import branch, uniform
from .basis import padded
from .problem import Problem, add_column, is_decided, margin_of, nearest, stratum_of
from .simplex import cheapest_mixture

# The landing's linear programme has up to 2 to this power of candidates.
MOST_CYCLES = 16


class Workspace(NamedTuple):
    """The scratch arrays of one thread. Rows are padded with zeros to whole lanes."""

    cycles: Floats  # cycle by cell
    effects: Floats  # cycle by variable: what one unit along the cycle does to the balance
    gram: Floats  # cycle by cycle: the effects' inner products, or the inverse of that matrix
    vectors: Floats  # the four rows named below
    free: Indices
    roundings: Indices
    cost: Floats
    tableau: Floats
    sums: Floats
    chosen: Indices
    state: Seeds
    paused: Indices


_MIX, _MOVE, _OVERLAP, _IMAGE = range(4)
# What a landing does next.
_START, _MEASURE, _INVERT, _RELAX, _SOLVE = range(5)


def workspace(problem: Problem, n_cells: int, limit: int) -> Workspace:
    """Scratch for landings of up to ``n_cells`` cells, with ``limit`` cycles in the programme."""
    room = padded(n_cells + 1)
    return Workspace(
        np.zeros((n_cells, room)),
        np.zeros((n_cells, padded(problem.n_blocks * problem.rows.shape[1]) + LANES)),
        np.zeros((n_cells, room)),
        np.zeros((4, room)),
        np.zeros(n_cells, np.intp),
        np.zeros(1 << limit, np.intp),
        np.zeros(1 << limit),
        np.zeros((limit + 2, limit + 3)),
        np.zeros(512),
        np.zeros(limit + 1, np.intp),
        np.zeros(1, np.uint64),
        np.zeros(4, np.intp),
    )


@inner
def _dot(a: Floats, i: int, b: Floats, j: int, length: int) -> float:
    """The inner product of two rows, of which one is zero beyond ``length``."""
    sums = splat(0.0)
    for k in range(0, length, LANES):
        sums = multiply_add(load(a, i * a.shape[1] + k), load(b, j * b.shape[1] + k), sums)
    return total(sums)


@inner
def _add_row(a: Floats, i: int, factor: float, b: Floats, j: int, length: int) -> None:
    for k in range(0, length, LANES):
        at = i * a.shape[1] + k
        store(a, at, multiply_add(load(b, j * b.shape[1] + k), factor, load(a, at)))


@inner
def _zero_row(a: Floats, i: int) -> None:
    for k in range(0, a.shape[1], LANES):
        store(a, i * a.shape[1] + k, splat(0.0))


@inner
def _impose(work: Workspace, n_cycles: int, n_cells: int, inverted: bool) -> int:
    """Keep the moves that leave one more sum alone. Returns the new number of cycles.

    The ``_OVERLAP`` row says how each cycle changes that sum. With ``inverted``, ``gram`` holds
    the inverse, and is kept up to date.
    """
    cycles, gram, vectors = work.cycles, work.gram, work.vectors
    overlap, image = wide(_OVERLAP), wide(_IMAGE)
    lost, last = -1, n_cycles - 1
    for i in range(n_cycles):
        if vectors[overlap, i] != 0.0:
            lost = i
    if lost < 0:
        return n_cycles
    for i in range(lost):
        if vectors[overlap, i] != 0.0:
            _add_row(
                cycles, i, -vectors[overlap, i] / vectors[overlap, lost], cycles, lost, n_cells
            )
    if inverted:
        for i in range(n_cycles):
            vectors[image, i] = _dot(gram, i, vectors, overlap, n_cycles)
        scale = _dot(vectors, image, vectors, overlap, n_cycles)
        for i in range(n_cycles if scale > 0.0 else 0):
            _add_row(gram, i, -vectors[image, i] / scale, vectors, image, n_cycles)
        for i in range(n_cycles):
            gram[i, lost] = gram[i, last]
        for k in range(0, n_cycles, LANES):
            store(gram, lost * gram.shape[1] + k, load(gram, last * gram.shape[1] + k))
    for k in range(0, n_cells, LANES):
        store(cycles, lost * cycles.shape[1] + k, load(cycles, last * cycles.shape[1] + k))
    work.free[lost] = work.free[last]
    return last


@inner
def _find_cycles(problem: Problem, work: Workspace, queue: Codes) -> int:
    n_cells: int = queue.shape[0]
    n_cycles = n_cells
    for i in range(n_cells):
        _zero_row(work.cycles, i)
        work.cycles[i, i], work.free[i] = 1.0, i
    # The ``_MOVE`` row lists each cell's group, until the group's sum has been imposed.
    for family in range(2):
        for k in range(n_cells):
            cell = wide(queue[k])
            work.vectors[_MOVE, k] = (
                margin_of(problem, cell) if family else stratum_of(problem, cell)
            )
        for k in range(n_cells):
            group = work.vectors[_MOVE, k]
            if group < 0:
                continue
            _zero_row(work.vectors, wide(_OVERLAP))
            for other in range(k, n_cells):
                if work.vectors[_MOVE, other] == group:
                    work.vectors[_MOVE, other] = -1.0
                    for i in range(n_cycles):
                        work.vectors[_OVERLAP, i] += work.cycles[i, other]
            n_cycles = _impose(work, n_cycles, n_cells, flag(False))
    return n_cycles


@inner
def _measure(problem: Problem, work: Workspace, queue: Codes, i: int) -> None:
    """Put in ``gram`` the inner products of a cycle's effect on the balance with earlier ones'."""
    _zero_row(work.effects, i)
    _zero_row(work.gram, i)
    for k in range(queue.shape[0]):
        if work.cycles[i, k] != 0.0:
            cell, width = wide(queue[k]), problem.rows.shape[1]
            add_column(problem, cell, work.cycles[i, k], width, work.effects[i])
    for j in range(i + 1):
        product = _dot(work.effects, i, work.effects, j, work.effects.shape[1] - LANES)
        work.gram[i, j] = work.gram[j, i] = product


@inner
def _eliminate(gram: Floats, size: int, i: int) -> None:
    """One step of Gauss-Jordan elimination in place. A ridge keeps the pivots positive."""
    floor = 1e-100
    for j in range(0 if i else size):
        floor += 1e-10 * gram[j, j] / size
    for j in range(0 if i else size):
        gram[j, j] += 1e-7 * gram[j, j] + floor
    factor = 1.0 / gram[i, i]
    gram[i, i] = 1.0
    for j in range(size):
        gram[i, j] *= factor
    for other in range(size):
        if other != i:
            factor = gram[other, i]
            gram[other, i] = 0.0
            _add_row(gram, other, -factor, gram, i, size)


@inner
def _cheapest_move(work: Workspace, n_cycles: int, n_cells: int) -> None:
    """Put in the ``_MOVE`` row the direction with about the least effect for its length.

    This is inverse iteration. Any mix of cycles keeps the probabilities and the sizes, so it need
    not converge.
    """
    vectors, mix, move = work.vectors, wide(_MIX), wide(_MOVE)
    _zero_row(vectors, mix)
    for i in range(n_cycles):
        vectors[mix, i] = uniform(work.state) - 0.5
    for _ in range(5):
        _zero_row(vectors, move)
        for i in range(n_cycles):
            weight = _dot(work.gram, i, vectors, mix, n_cycles)
            _add_row(vectors, move, weight, work.cycles, i, n_cells)
        length = np.sqrt(_dot(vectors, move, vectors, move, n_cells))
        if not 0.0 < length < np.inf:
            for k in range(n_cells):
                vectors[move, k] = work.cycles[0, k]
            return
        for i in range(n_cycles):
            vectors[mix, i] = _dot(work.cycles, i, vectors, move, n_cells) / length


@inner
def _relax(work: Workspace, value: Floats, n_cycles: int) -> int:
    """Take one random step along the cheapest move. Returns the new number of cycles."""
    n_cells = value.shape[0]
    _cheapest_move(work, n_cycles, n_cells)
    up = down = 0.0
    for k in range(n_cells):
        rise = work.vectors[_MOVE, k]
        if rise != 0.0:
            to_zero, to_one = rise / value[k], rise / (1.0 - value[k])
            up, down = max(up, max(to_one, -to_zero)), max(down, max(to_zero, -to_one))
    length = 1.0 / (up if uniform(work.state) * (up + down) < up else -down)
    for k in range(n_cells):
        if work.vectors[_MOVE, k] != 0.0:
            value[k] += length * work.vectors[_MOVE, k]
            if is_decided(value[k]):
                value[k] = nearest(value[k])
                _zero_row(work.vectors, wide(_OVERLAP))
                for i in range(n_cycles):
                    work.vectors[_OVERLAP, i] = work.cycles[i, k]
                n_cycles = _impose(work, n_cycles, n_cells, flag(True))
    return n_cycles


@inner
def _solve(work: Workspace, value: Floats, n_cycles: int) -> None:
    """Round by the linear programme. The values stay as they are if it finds no law."""
    n_cells = value.shape[0]
    vectors, move = work.vectors, wide(_MOVE)
    target = vectors[_MIX]
    for i in range(n_cycles):
        target[i] = value[work.free[i]]
    # The free cells' bits fix all the others. ``_IMAGE`` keeps the cells when every bit is 0.
    for k in range(n_cells):
        origin = value[k]
        for i in range(n_cycles):
            origin -= target[i] * work.cycles[i, k]
        vectors[move, k] = vectors[_IMAGE, k] = np.floor(origin + 0.5)
    bits, n_roundings, dearest = 0, wide(0), 1e-300
    for count in range(1 << n_cycles):
        if count:
            flipped = lowest_bit(count)  # a Gray code: one bit changes at a time
            bits ^= 1 << flipped
            _add_row(
                vectors, move, 2.0 * ((bits >> flipped) & 1) - 1.0, work.cycles, flipped, n_cells
            )
        valid = True
        for k in range(n_cells):
            valid &= abs(vectors[move, k] - 0.5) < 1.0
        if valid:
            cost = 0.0
            for i in range(n_cycles):
                vectors[_OVERLAP, i] = ((bits >> i) & 1) - target[i]
            for i in range(n_cycles):
                cost += vectors[_OVERLAP, i] * _dot(work.gram, i, vectors, wide(_OVERLAP), n_cycles)
            work.roundings[n_roundings], work.cost[n_roundings] = bits, cost
            dearest = max(dearest, cost)
            n_roundings += 1
    for k in range(n_roundings):
        work.cost[k] /= dearest
    drawn = cheapest_mixture(
        work.roundings,
        work.cost,
        n_roundings,
        target,
        n_cycles,
        work.tableau,
        work.sums,
        work.chosen,
        uniform(work.state),
    )
    for k in range(n_cells if drawn >= 0 else 0):
        value[k] = vectors[_IMAGE, k]
        for i in range(n_cycles):
            value[k] += ((drawn >> i) & 1) * work.cycles[i, k]


@lean_kernel
def land(
    problem: Problem,
    work: Workspace,
    queues: Codes,
    values: Floats,
    counts: Indices,
    seeds: Seeds,
    stage: int,
    limit: int,
    budget: int,
) -> float:
    """Round the first ``counts[d]`` cells of each draw d, all undecided, in place.

    The linear programme takes over at ``limit`` cycles, which is at most ``MOST_CYCLES``. It pauses
    as ``pauses`` describes.
    """
    paused = work.paused
    draw, phase, row, n_cycles = get(paused, 0), get(paused, 1), get(paused, 2), get(paused, 3)
    n_cells = 0
    while draw < counts.shape[0] and budget >= 0:
        n_cells = get(counts, draw)
        queue, value = queues[draw, :n_cells], values[draw, :n_cells]
        budget -= n_cells * (n_cells + work.effects.shape[1]) + 100
        if phase == _START:
            put(work.state, 0, branch(get(seeds, draw), stage))
            n_cycles = _find_cycles(problem, work, queue)
            phase, row = _MEASURE, 0
        elif phase == _MEASURE and row < n_cycles:
            _measure(problem, work, queue, row)
            row += 1
        elif phase == _MEASURE:
            phase, row = _INVERT if n_cycles > limit else _SOLVE, 0
        elif phase == _INVERT:
            _eliminate(work.gram, n_cycles, row)
            row += 1
            phase = _INVERT if row < n_cycles else _RELAX
        elif phase == _RELAX:
            n_cycles = _relax(work, value, n_cycles)
            budget -= 15 * n_cells * n_cycles
            phase, row = _RELAX if n_cycles > limit else _MEASURE, 0
        else:
            _solve(work, value, n_cycles)
            budget -= (n_cells + 500) << n_cycles
            draw, phase, n_cells = draw + 1, _START, 0
    put(paused, 0, draw)
    put(paused, 1, phase)
    put(paused, 2, row)
    put(paused, 3, n_cycles)
    return float((draw + max(n_cells - n_cycles, 0) / (n_cells + 1)) / counts.shape[0])
