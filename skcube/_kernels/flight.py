"""The flight phase of the cube method (Deville and Tillé, 2004), in O(q²) a cell.

Cells enter one at a time. One whose column is independent of those in the basis takes a slot.
Any other gives a direction that keeps every constraint, and a random step along it, with zero
expectation, decides at least one cell.

Strata add no dimension. Each open stratum has one undecided *key* cell, which absorbs the moves
of the others, whose columns are taken relative to it (generalized upper bounds; Dantzig and
Van Slyke, 1967). A margin borrows a dimension only while a cell in the basis belongs to it.
"""

from typing import NamedTuple

import numpy as np

from . import basis
from .jit import Codes, Floats, Indices, Seeds, inner, lean_kernel, wide
from .lanes import (
    LANES,
    add,
    divide,
    exceeding,
    largest,
    load,
    lowest_bit,
    magnitude,
    maximum,
    multiply,
    multiply_add,
    prefetch,
    replace_lane,
    splat,
    store,
    subtract,
    total,
)
from .problem import DECIDED, Problem, add_column, margin_of, stratum_of
from .random import branch, uniform

_LOOKAHEAD = 12
# Rounding error can leave the last cell of a closed margin this far from a bound.
_STRANDED = 1e-7


class Workspace(NamedTuple):
    """The scratch arrays of one thread. Cells are named by their position in the queue."""

    inverse: Floats
    column: Floats
    coordinates: Floats
    level: Floats  # by slot: the cell's current value, or 0.5
    occupied: Floats  # by slot: 1.0 or 0.0
    members: Floats  # by slot: 1.0 in the stratum whose key is being replaced
    held: Indices  # by slot: the cell, or -1
    home: Indices  # by slot: the cell's stratum, or -1
    pending: Indices  # cells that must enter again
    moved: Indices  # the other strata whose keys move in this step
    owner: Indices  # by spare dimension: the margin that has it, or -1
    key: Indices  # by stratum: the key cell, or -1
    push: Floats  # by stratum: the key's part of the direction; 0.0 between steps
    state: Seeds


def workspace(problem: Problem) -> Workspace:
    """Scratch for any number of flights on this problem, one after another."""
    size = problem.n_blocks * problem.rows.shape[1] + problem.open_margins
    room = basis.padded(size) + LANES
    vectors = basis.aligned_zeros(5 * room)[: 5 * room].reshape(5, room)
    lists = np.full((5, room), -1, np.intp)
    return Workspace._make(
        (
            basis.aligned_zeros(basis.padded(size) * size),
            *vectors,
            *lists,
            np.full(problem.n_strata, -1, np.intp),
            np.zeros(problem.n_strata),
            np.zeros(1, np.uint64),
        )
    )


@inner
def _is_decided(value: float) -> bool:
    return abs(value - 0.5) > 0.5 - DECIDED


@inner
def _nearest(value: float) -> float:
    return 1.0 if value > 0.5 else 0.0


@inner
def _clear(work: Workspace, size: int, value: Floats, n_pending: int, tolerance: float) -> int:
    """Empty the basis, and queue its cells to enter again. That sheds rounding error."""
    for slot in range(work.held.shape[0]):
        if work.held[slot] >= 0:
            level = work.level[slot]
            value[work.held[slot]] = _nearest(level) if abs(level - 0.5) > tolerance else level
            work.pending[n_pending] = work.held[slot]
            n_pending += 1
        work.held[slot] = work.home[slot] = work.owner[slot] = -1
        work.level[slot], work.occupied[slot] = 0.5, 0.0
    basis.reset(work.inverse, size)
    return n_pending


@inner
def _add_margins(
    problem: Problem, work: Workspace, queue: Codes, plus: int, minus: int, soft: int, size: int
) -> bool:
    """Enter two margins in the column. False if there are too few spare dimensions for them."""
    for side in range(2):
        margin = minus if side else plus
        if margin < 0:
            continue
        found = -1
        for spare in range(soft, size):
            if work.owner[spare] == margin:
                found = spare
        spare = soft
        while found < 0 and spare < size:
            # A dimension can change hands once no column in use has an entry in it.
            owner = work.owner[spare]
            used = (owner >= 0) & ((owner == plus) | (owner == minus))
            slot = 0
            while owner >= 0 and slot < size and not used:
                if work.held[slot] >= 0:
                    used = (
                        margin_of(problem, wide(queue[work.held[slot]])) == owner
                        or margin_of(problem, wide(queue[work.key[work.home[slot]]])) == owner
                    )
                slot += 1
            if not used:
                found = spare
            spare += 1
        if found < 0:
            return False
        work.owner[found] = margin
        work.column[found] += -1.0 if side else 1.0
    return True


@inner
def _replace_key(work: Workspace, size: int, value: Floats, stratum: int, own: bool) -> None:
    """Swap a decided key with an undecided cell of its stratum from the basis, if there is one.

    The stratum's columns are then relative to the new key, which changes one row of the inverse.
    ``own`` says that the entering cell is in this stratum too.
    """
    old = work.key[stratum]
    value[old] = _nearest(value[old])
    heir = -1
    for slot in range(((size + 7) >> 3) * LANES):
        work.members[slot] = 1.0 if work.home[slot] == stratum else 0.0
        if work.home[slot] == stratum and not _is_decided(work.level[slot]):
            heir = slot
    work.key[stratum] = -1
    if heir < 0:
        return
    work.key[stratum] = work.held[heir]
    value[work.held[heir]] = work.level[heir]
    work.held[heir], work.level[heir] = old, value[old]
    for j in range(size):
        row = splat(0.0)
        for first in range(0, size, LANES):
            tile = load(work.inverse, first * size + j * LANES)
            row = multiply_add(tile, load(work.members, first), row)
        work.inverse[basis.entry(size, heir, j)] = -total(row)
    share = splat(0.0)
    for first in range(0, size, LANES):
        share = multiply_add(load(work.coordinates, first), load(work.members, first), share)
    work.coordinates[heir] = (1.0 if own else 0.0) - total(share)


@inner
def _step(
    work: Workspace, size: int, value: Floats, entering: int, stratum: int, mixed: bool
) -> None:
    """Move the entering cell by t, the slots by -t times its coordinates, and the keys to match.

    t is the longest step up or down that stays in [0, 1], each with the probability that gives it
    zero expectation. ``up`` and ``down`` are the reciprocals of their lengths. ``mixed`` says that
    the basis has cells of other strata.
    """
    ups = downs = sums = splat(0.0)
    for first in range(0, size, LANES):
        fall = multiply(load(work.coordinates, first), load(work.occupied, first))
        level = load(work.level, first)
        to_zero, to_one = divide(fall, level), divide(fall, subtract(level, 1.0))
        ups = maximum(ups, maximum(to_zero, to_one))
        downs = maximum(downs, maximum(multiply(to_zero, -1.0), multiply(to_one, -1.0)))
        sums = add(sums, fall)
    up = max(largest(ups), 1.0 / (1.0 - value[entering]))
    down = max(largest(downs), 1.0 / value[entering])
    rise = total(sums) - 1.0
    if not abs(rise) < 1e300:
        raise FloatingPointError("The flight overflowed: rescale the balancing columns.")

    n_moved = 0
    if mixed:
        for slot in range(size):
            other = work.home[slot]
            if other >= 0 and other != stratum:
                work.moved[n_moved] = other
                n_moved += work.push[other] == 0.0
                work.push[other] += work.coordinates[slot]
                rise -= work.coordinates[slot]
        for k in range(n_moved):
            push, level = work.push[work.moved[k]], value[work.key[work.moved[k]]]
            to_zero, to_one = push / level, push / (1.0 - level)
            up, down = max(up, max(to_one, -to_zero)), max(down, max(to_zero, -to_one))
    key = work.key[stratum]
    to_zero, to_one = rise / value[key], rise / (1.0 - value[key])
    up, down = max(up, max(to_one, -to_zero)), max(down, max(to_zero, -to_one))

    length = 1.0 / (up if uniform(work.state) * (up + down) < up else -down)
    for first in range(0, size, LANES):
        fall = multiply(load(work.coordinates, first), load(work.occupied, first))
        store(work.level, first, multiply_add(fall, -length, load(work.level, first)))
    value[entering] += length
    work.moved[n_moved], work.push[stratum] = stratum, rise
    for k in range(n_moved + 1):
        other = work.moved[k]
        key = work.key[other]
        if key >= 0:
            value[key] += length * work.push[other]
            if _is_decided(value[key]):
                _replace_key(work, size, value, other, other == stratum)
        work.push[other] = 0.0


@inner
def _vacate(work: Workspace, size: int, value: Floats) -> int:
    """Empty the slots whose cells are decided. Returns the one that is the best pivot, or -1."""
    best, strength = -1, basis.PIVOT_TOLERANCE
    for first in range(0, size, LANES):
        level = load(work.level, first)
        decided = exceeding(magnitude(subtract(level, 0.5)), 0.5 - DECIDED)
        while decided:
            slot = first + lowest_bit(decided)
            decided &= decided - 1
            value[work.held[slot]] = _nearest(work.level[slot])
            work.held[slot] = work.home[slot] = -1
            _set_slot(work, slot, 0.5, 0.0)
            if abs(work.coordinates[slot]) > strength:
                best, strength = slot, abs(work.coordinates[slot])
    return best


@inner
def _set_slot(work: Workspace, slot: int, level: float, occupied: float) -> None:
    # Whole lanes are written, because a wide load stalls behind a narrow store.
    first = slot & -LANES
    store(work.level, first, replace_lane(load(work.level, first), slot - first, level))
    store(work.occupied, first, replace_lane(load(work.occupied, first), slot - first, occupied))


@inner
def _settle_keys(
    problem: Problem, work: Workspace, queue: Codes, value: Floats, n_held: int, closing: bool
) -> None:
    """Forget the keys. If all strata are complete, a lone key is off a bound only by rounding."""
    for k in range(n_held):
        work.push[stratum_of(problem, wide(queue[work.pending[k]]))] = 1.0
    for position in range(queue.shape[0]):
        if value[position] * (1.0 - value[position]) > 0.0:
            stratum = stratum_of(problem, wide(queue[position]))
            if closing and work.push[stratum] == 0.0:
                value[position] = _nearest(value[position])
            work.key[stratum] = -1
    for k in range(n_held):
        work.push[stratum_of(problem, wide(queue[work.pending[k]]))] = 0.0


@lean_kernel
def fly(
    problem: Problem,
    work: Workspace,
    queues: Codes,
    values: Floats,
    segments: Indices,
    seeds: Seeds,
    stage: int,
    width: int,
    closing: bool,
) -> None:
    """Run one flight on each segment, and leave the cells' new values in ``values``.

    ``queues`` and ``values`` have one row a draw: the cells in visiting order, and their values. A
    row of ``segments`` is a draw, a start and a stop. Its random stream depends only on the draw's
    seed, the stage and the start. Only the first ``width`` variables are balanced. ``closing``
    says that a segment holds all the undecided cells of its strata.
    """
    rows, stride = problem.rows, problem.rows.shape[1]
    soft = problem.n_blocks * width
    n_plain = 0 if problem.row.shape[0] else rows.shape[0]
    for segment in range(segments.shape[0]):
        draw, start, stop = segments[segment, 0], segments[segment, 1], segments[segment, 2]
        queue, value = queues[draw, start:stop], values[draw, start:stop]
        work.state[0] = branch(branch(seeds[draw], stage), start)
        size = soft + min(problem.open_margins, 1)
        position, n_pending, current, mixed = 0, wide(0), -1, True
        pivots_left, tolerance = 0, 0.5
        while True:
            finished = n_pending == 0 and position == stop - start
            if finished or pivots_left <= 0:
                n_pending = _clear(work, size, value, n_pending, tolerance)
                pivots_left, tolerance = 1000 + 50 * size, 0.5
                if finished:
                    break
            if n_pending:
                n_pending -= 1
                entering = work.pending[n_pending]
            else:
                entering = position
                position += 1
                ahead = queue[min(position + _LOOKAHEAD, stop - start - 1)]
                prefetch(problem.stratum, ahead)
                prefetch(problem.margin, ahead)
                for j in range(0, width + LANES - 1 if n_plain else 0, LANES):
                    prefetch(rows, ahead * stride + j)
            if _is_decided(value[entering]):
                value[entering] = _nearest(value[entering])
                continue
            cell = wide(queue[entering])
            stratum = stratum_of(problem, cell)
            if work.key[stratum] < 0:
                work.key[stratum] = entering
                continue

            key_cell = wide(queue[work.key[stratum]])
            if cell < n_plain and key_cell < n_plain:
                for j in range(width):
                    work.column[j] = rows[cell, j] - rows[key_cell, j]
            else:
                for first in range(0, soft, LANES):
                    store(work.column, first, splat(0.0))
                for side in range(2):
                    source = key_cell if side else cell
                    add_column(problem, source, -1.0 if side else 1.0, width, work.column)
            if problem.open_margins:
                for j in range(soft, size):
                    work.column[j] = 0.0
                plus, minus = margin_of(problem, cell), margin_of(problem, key_cell)
                if plus != minus and not _add_margins(
                    problem, work, queue, plus, minus, soft, size
                ):
                    if size == soft + problem.open_margins and pivots_left > 50 * size:
                        raise RuntimeError("More margins are open than the problem allows.")
                    size = min(size + 1 + (size - soft) // 4, soft + problem.open_margins)
                    work.pending[n_pending] = entering
                    n_pending += 1
                    pivots_left, tolerance = 0, 0.5 - _STRANDED
                    continue
            basis.express(work.inverse, size, work.column, work.coordinates)

            slot = basis.empty_pivot(size, work.coordinates, work.occupied)
            if mixed or stratum != current:
                current, mixed = stratum, False
                for k in range(size):
                    mixed |= (work.home[k] >= 0) & (work.home[k] != stratum)
            if slot < 0:
                _step(work, size, value, entering, stratum, mixed)
                slot = _vacate(work, size, value)
                if _is_decided(value[entering]):
                    value[entering] = _nearest(value[entering])
                    continue
                if slot < 0 or work.key[stratum] < 0:
                    work.pending[n_pending] = entering
                    n_pending += 1
                    continue
            basis.pivot(work.inverse, size, work.coordinates, slot, work.column)
            work.held[slot], work.home[slot] = entering, stratum
            _set_slot(work, slot, value[entering], 1.0)
            pivots_left -= 1
        _settle_keys(problem, work, queue, value, n_pending, closing)
