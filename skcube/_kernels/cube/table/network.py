"""The flight for a problem with many margins, which keeps them at no cost in dimensions.

The undecided cells are edges between strata and margins. As in the network simplex method with
side constraints, they form a forest and at most q further edges, which have the slots of the basis.
Each of those closes a *cycle*, along which the cells can rise and fall in turn with no change in
any stratum or margin. A slot's column is what its cycle does to the balance. An entering cell
joins two trees, or takes a slot, or gives a combination of cycles that keeps the balance too.
"""

from typing import NamedTuple

import numpy as np

from ...jit import Codes, Floats, Indices, Seeds, inner, lean_kernel, wide
from ...lanes import LANES, get, put, splat, store
from ...random import branch, uniform
from .. import basis
from ..problem import Problem, add_column, is_decided


class Workspace(NamedTuple):
    """The scratch arrays of one thread. Cells are named by their position in the queue.

    The slot after the last is the entering cell's.
    """

    inverse: Floats
    column: Floats
    coordinates: Floats
    occupied: Floats  # by slot: 1.0 or 0.0
    length: Indices  # by slot: the number of cells in its cycle, or 0
    pending: Indices  # cells that must enter again
    cycles: Indices  # by slot: its own cell, and then the path that closes it; even entries rise
    parent: Indices  # by node: the next towards the root, or -1. The strata come first
    edge: Indices  # by node: the cell that leads to its parent
    seen: Indices  # by node: which walk has passed it last
    moved: Indices  # the cells of a step
    push: Floats  # by cell: its part of the direction; 0.0 between steps
    state: Seeds
    paused: Indices


def workspace(problem: Problem) -> Workspace:
    """Scratch for any number of flights on this problem, one after another."""
    size, n_nodes = problem.rows.shape[1], problem.n_strata + problem.open_margins
    room, longest = basis.padded(size) + LANES, 2 * min(problem.n_strata, problem.open_margins)
    return Workspace._make(
        (
            basis.aligned_zeros(basis.padded(size) * size),
            *basis.aligned_zeros(3 * room)[: 3 * room].reshape(3, room),
            *np.zeros((2, room), np.intp),
            np.zeros((size + 1, longest + 2), np.intp),
            *np.full((3, n_nodes + 1), -1, np.intp),
            np.zeros((size + 1) * (longest + 2), np.intp),
            np.zeros(len(problem.stratum)),
            np.zeros(1, np.uint64),
            np.zeros(4, np.intp),
        )
    )


@inner
def _ends(problem: Problem, cell: int) -> tuple[int, int]:
    return wide(get(problem.stratum, cell)), problem.n_strata + wide(get(problem.margin, cell))


@inner
def _link(work: Workspace, node: int, above: int, position: int) -> None:
    """Hang a tree by one of its nodes from a node of another."""
    while node >= 0:
        following, further = get(work.parent, node), get(work.edge, node)
        put(work.parent, node, above)
        put(work.edge, node, position)
        node, above, position = following, node, further


@inner
def _trace(problem: Problem, work: Workspace, queue: Codes, position: int, slot: int) -> bool:
    """Find the cycle that a cell closes. If it closes none, it joins the forest instead."""
    first, second = _ends(problem, wide(get(queue, position)))
    last = work.seen.shape[0] - 1
    walk = get(work.seen, last) + 1
    put(work.seen, last, walk)
    # Both ends climb in turn, so that a short cycle costs little however deep it lies.
    node, other, top = first, second, -1
    while node >= 0 or other >= 0:
        if node >= 0:
            if get(work.seen, node) == walk:
                top = node
                break
            put(work.seen, node, walk)
            node = get(work.parent, node)
        node, other = other, node
    if top < 0:
        _link(work, first, second, position)
        return False
    cycle, length, half = work.cycles[slot], 1, 1
    cycle[0] = position
    for node in (first, second):
        half = length
        while node != top:
            cycle[length] = get(work.edge, node)
            length += 1
            node = get(work.parent, node)
    for k in range((length - half) >> 1):
        cycle[half + k], cycle[length - 1 - k] = cycle[length - 1 - k], cycle[half + k]
    work.length[slot] = length
    return True


@inner
def _step(work: Workspace, size: int, value: Floats) -> int:
    """Take one of the two longest steps. Lists the decided cells, and returns their number."""
    n_moved = 0
    for slot in range(size + 1):
        rise = 1.0 if slot == size else -get(work.coordinates, slot)
        for k in range(get(work.length, slot)):
            position = work.cycles[slot, k]
            before = get(work.push, position)
            put(work.moved, n_moved, position)
            n_moved += before == 0.0
            # The speck marks a cell as listed, even if the cycles cancel there.
            put(work.push, position, before + rise + 1e-200)
            rise = -rise
    up = down = 0.0  # the reciprocals of the steps' lengths
    for k in range(n_moved):
        position = get(work.moved, k)
        rise, level = get(work.push, position), get(value, position)
        to_zero, to_one = rise / level, rise / (1.0 - level)
        up, down = max(up, max(to_one, -to_zero)), max(down, max(to_zero, -to_one))
    if not up + down < 1e300:
        raise FloatingPointError("The flight overflowed: rescale the balancing columns.")
    length, n_decided = 1.0 / (up if uniform(work.state) * (up + down) < up else -down), 0
    for k in range(n_moved):
        position = get(work.moved, k)
        level = get(value, position) + length * get(work.push, position)
        put(work.push, position, 0.0)
        if is_decided(level):
            level = 1.0 if level > 0.5 else 0.0
            put(work.moved, n_decided, position)
            n_decided += 1
        put(value, position, level)
    return n_decided


@inner
def _cut(problem: Problem, work: Workspace, size: int, queue: Codes, position: int) -> bool:
    """Take a decided cell out of the forest, if it is in it. A slot's cell may take its place.

    The other cycles through it then go by way of that slot's, which changes one row of the inverse.
    """
    first, second = _ends(problem, wide(get(queue, position)))
    if get(work.parent, first) != second or get(work.edge, first) != position:
        first, second = second, first
    if get(work.parent, first) != second or get(work.edge, first) != position:
        return False
    put(work.parent, first, -1)
    heir, parity = -1, 0
    for slot in range(size):
        place = 0
        for k in range(get(work.length, slot)):
            place += k * (work.cycles[slot, k] == position)
        if not place:
            continue
        # The heir's own cell now closes no cycle, so it joins the forest.
        _trace(problem, work, queue, work.cycles[slot, 0], slot)
        if heir < 0:
            heir, parity = slot, place
            work.length[slot], work.occupied[slot] = 0, 0.0
        else:
            sign = -1.0 if (place ^ parity) & 1 else 1.0
            for j in range(size):
                coefficient = work.inverse[basis.entry(size, slot, j)]
                work.inverse[basis.entry(size, heir, j)] += sign * coefficient
    return True


@inner
def _clear(work: Workspace, size: int, n_pending: int) -> int:
    """Empty the basis, and queue its cells to enter again. That sheds rounding error."""
    for slot in range(size):
        if work.length[slot]:
            work.pending[n_pending] = work.cycles[slot, 0]
            n_pending += 1
        work.length[slot], work.occupied[slot] = 0, 0.0
    basis.reset(work.inverse, size)
    return n_pending


@lean_kernel
def fly(
    problem: Problem,
    work: Workspace,
    queues: Codes,
    values: Floats,
    segments: Indices,
    seeds: Seeds,
    stage: int,
    size: int,
    closing: bool,
    budget: int,
) -> float:
    """As ``flight.fly``, for cells that each have a stratum and a margin.

    ``open_margins`` is the number of margins.
    """
    paused = work.paused
    for segment in range(paused[0], segments.shape[0]):
        draw, start, stop = segments[segment, 0], segments[segment, 1], segments[segment, 2]
        queue, value = queues[draw, start:stop], values[draw, start:stop]
        position, n_pending, pivots_left = paused[1], paused[2], paused[3]
        if position == 0:
            work.state[0] = branch(branch(seeds[draw], stage), start)
        paused[:] = 0
        while n_pending or position < stop - start:
            if budget < 0 < position:
                paused[0], paused[1] = segment, position
                paused[2], paused[3] = n_pending, pivots_left
                return float((segment + position / (stop - start + 1)) / segments.shape[0])
            budget -= (size + 1) * (size + 4 * work.length[size]) + 200
            if pivots_left <= 0:
                n_pending, pivots_left = _clear(work, size, n_pending), 1000 + 50 * size
            if n_pending:
                n_pending -= 1
                entering = work.pending[n_pending]
            else:
                entering = position
                position += 1
            if is_decided(value[entering]):
                value[entering] = 1.0 if value[entering] > 0.5 else 0.0
                continue
            if not _trace(problem, work, queue, entering, size):
                continue
            for first in range(0, size, LANES):
                store(work.column, first, splat(0.0))
            for k in range(work.length[size]):
                cell = wide(get(queue, work.cycles[size, k]))
                add_column(problem, cell, 1.0 - 2.0 * (k & 1), size, work.column)
            basis.express(work.inverse, size, work.column, work.coordinates)
            slot = basis.empty_pivot(size, work.coordinates, work.occupied)
            if slot < 0:
                n_decided, is_cut = _step(work, size, value), False
                for slot_at in range(size):
                    if work.length[slot_at] and is_decided(value[work.cycles[slot_at, 0]]):
                        work.length[slot_at], work.occupied[slot_at] = 0, 0.0
                for k in range(n_decided):
                    is_cut |= _cut(problem, work, size, queue, work.moved[k])
                if is_decided(value[entering]):
                    continue
                slot = -1 if is_cut else basis.empty_pivot(size, work.coordinates, work.occupied)
                if slot < 0:
                    work.pending[n_pending] = entering
                    n_pending += 1
                    continue
            basis.pivot(work.inverse, size, work.coordinates, slot, work.column)
            work.length[slot], work.occupied[slot] = work.length[size], 1.0
            for k in range(work.length[size]):
                work.cycles[slot, k] = work.cycles[size, k]
            pivots_left -= 1
        _clear(work, size, wide(0))
        work.length[size] = 0
        for position in range(stop - start):
            for node in _ends(problem, wide(queue[position])):
                work.parent[node] = -1
    return 1.0
