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

from ..jit import Codes, Floats, Indices, Seeds, inner, lean_kernel, wide
from ..lanes import (
    LANES,
    Lanes,
    divide,
    exceeding,
    get,
    largest,
    load,
    load_part,
    load_splat,
    lowest_bit,
    magnitude,
    matching,
    maximum,
    multiply,
    multiply_add,
    prefetch,
    put,
    replace_lane,
    splat,
    store,
    subtract,
    total,
)
from ..random import branch, uniform
from . import basis
from .problem import DECIDED, Problem, add_column, is_decided, margin_of, nearest, stratum_of

# So many cells ahead are fetched into the cache. It changes no result.
_LOOKAHEAD = 24
# Rounding error can leave the last cell of a closed margin this far from a bound.
_STRANDED = 1e-7


class Workspace(NamedTuple):
    """The scratch arrays of one thread. Cells are named by their position in the queue."""

    inverse: Floats
    column: Floats
    coordinates: Floats
    level: Floats  # by slot: the cell's current value, or 0.5
    occupied: Floats  # by slot: 1.0 or 0.0
    key_level: Floats  # by slot, during a step: the value of its stratum's key
    key_push: Floats  # the same for the key's part of the direction
    key_place: Indices  # the same for the key's position
    held: Indices  # by slot: the cell, or -1
    home: Indices  # by slot: the cell's stratum, or -1
    pending: Indices  # cells that must enter again
    ended: Indices  # the strata whose keys a step may have decided
    owner: Indices  # by spare dimension: the margin that has it, or -1
    key: Indices  # by stratum: the key cell, or -1
    mark: Floats  # by stratum: 0.0 between uses
    state: Seeds
    paused: Indices


def workspace(problem: Problem) -> Workspace:
    """Scratch for any number of flights on this problem, one after another."""
    size = problem.n_blocks * problem.rows.shape[1] + problem.open_margins
    room = basis.padded(size) + LANES
    vectors = basis.aligned_zeros(6 * room)[: 6 * room].reshape(6, room)
    lists = np.full((6, room), -1, np.intp)
    return Workspace._make(
        (
            basis.aligned_zeros(basis.padded(size) * size),
            *vectors,
            *lists,
            np.full(problem.n_strata, -1, np.intp),
            np.zeros(problem.n_strata),
            np.zeros(1, np.uint64),
            np.zeros(5, np.intp),
        )
    )


@inner
def _clear(work: Workspace, size: int, value: Floats, n_pending: int, tolerance: float) -> int:
    """Empty the basis, and queue its cells to enter again. That sheds rounding error."""
    for slot in range(work.held.shape[0]):
        if work.held[slot] >= 0:
            level = work.level[slot]
            value[work.held[slot]] = nearest(level) if abs(level - 0.5) > tolerance else level
            work.pending[n_pending] = work.held[slot]
            n_pending += 1
        work.held[slot] = work.home[slot] = work.owner[slot] = -1
        work.level[slot], work.key_level[slot], work.occupied[slot] = 0.5, 0.5, 0.0
    basis.reset(work.inverse, size)
    return n_pending


@inner
def _plain_column(rows: Floats, cell: int, key: int, width: int, column: Floats) -> None:
    """The column of a cell less its key's, where the columns are the rows."""
    for first in range(0, width, LANES):
        part = load_part(rows, cell * rows.shape[1] + first, width - first)
        keys = load_part(rows, key * rows.shape[1] + first, width - first)
        store(column, first, subtract(part, keys))


@inner
def _add_margins(
    problem: Problem, work: Workspace, queue: Codes, plus: int, minus: int, soft: int, size: int
) -> bool:
    """Enter two margins in the column. False if there are too few spare dimensions for them."""
    for side in range(2):
        margin = minus if side else plus
        if margin < 0:
            continue
        successor = -1
        for spare in range(soft, size):
            if work.owner[spare] == margin:
                successor = spare
        spare = soft
        while successor < 0 and spare < size:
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
                successor = spare
            spare += 1
        if successor < 0:
            return False
        work.owner[successor] = margin
        work.column[successor] += -1.0 if side else 1.0
    return True


@inner
def _outside(level: Lanes) -> int:
    """One bit for each lane that is decided."""
    return exceeding(magnitude(subtract(level, 0.5)), 0.5 - DECIDED)


@inner
def _replace_key(work: Workspace, size: int, value: Floats, stratum: int, is_home: bool) -> None:
    """Swap a decided key with an undecided cell of its stratum from the basis, if there is one.

    The stratum's columns are then relative to the new key, which changes one row of the inverse.
    ``own`` says that the entering cell is in this stratum too.
    """
    old = get(work.key, stratum)
    put(value, old, nearest(get(value, old)))
    heir, share = -1, splat(0.0)
    for first in range(0, size, LANES):
        members = matching(work.home, first, stratum)
        share = multiply_add(load(work.coordinates, first), members, share)
        able = exceeding(members, 0.0) & ~_outside(load(work.level, first))
        heir = first + lowest_bit(able) if able else heir
    put(work.key, stratum, -1)
    if heir < 0:
        return
    new = get(work.held, heir)
    put(work.key, stratum, new)
    put(value, new, get(work.level, heir))
    put(work.held, heir, old)
    _set_lane(work.level, heir, get(value, old))
    _set_lane(work.coordinates, heir, (1.0 if is_home else 0.0) - total(share))
    for j in range(size):
        row = splat(0.0)
        for first in range(0, size, LANES):
            tile = load(work.inverse, first * size + j * LANES)
            row = multiply_add(tile, matching(work.home, first, stratum), row)
        _set_lane(work.inverse, basis.entry(size, heir, j), -total(row))


@inner
def _limits(rise: Lanes, level: Lanes, ups: Lanes, downs: Lanes) -> tuple[Lanes, Lanes]:
    """Raise the reciprocals of the longest steps up and down, for lanes that move by ``rise``."""
    to_zero, to_one = divide(rise, level), divide(rise, subtract(1.0, level))
    ups = maximum(ups, maximum(to_one, multiply(to_zero, -1.0)))
    return ups, maximum(downs, maximum(to_zero, multiply(to_one, -1.0)))


@inner
def _step(
    work: Workspace, size: int, value: Floats, entering: int, stratum: int, mixed: bool
) -> None:
    """Move the entering cell by t, the slots by -t times its coordinates, and the keys to match.

    t is the longest step up or down that stays in [0, 1], each with the probability that gives it
    zero expectation. ``up`` and ``down`` are the reciprocals of their lengths. ``mixed`` says that
    the basis has cells of other strata.
    """
    key = get(work.key, stratum)
    own_level, key_level = get(value, entering), get(value, key)
    ups = downs = sums = splat(0.0)
    for slot in range(size if mixed else 0):
        # Each slot gets a copy of its stratum's key. The entering cell stands in where none moves.
        home = get(work.home, slot)
        place = get(work.key, max(home, 0))
        place = place if (home >= 0) & (home != stratum) else entering
        put(work.key_place, slot, place)
        put(work.key_level, slot, get(value, place))
    for first in range(0, size, LANES):
        coordinates = load(work.coordinates, first)
        fall = multiply(coordinates, load(work.occupied, first))
        downs, ups = _limits(fall, load(work.level, first), downs, ups)
        at_home = matching(work.home, first, stratum)
        sums = multiply_add(coordinates, at_home, sums)
        if mixed:
            push = splat(0.0)
            for slot in range(size):
                together = matching(work.home, first, get(work.home, slot))
                push = multiply_add(together, load_splat(work.coordinates, slot), push)
            push = multiply(push, subtract(load(work.occupied, first), at_home))
            store(work.key_push, first, push)
            ups, downs = _limits(push, load(work.key_level, first), ups, downs)
    rise = total(sums) - 1.0
    if not abs(rise) < 1e300:
        raise FloatingPointError("The flight overflowed: rescale the balancing columns.")
    to_zero, to_one = rise * (1.0 / key_level), rise * (1.0 / (1.0 - key_level))
    up = max(max(largest(ups), 1.0 / (1.0 - own_level)), max(to_one, -to_zero))
    down = max(max(largest(downs), 1.0 / own_level), max(to_zero, -to_one))

    length = 1.0 / (up if uniform(work.state) * (up + down) < up else -down)
    for first in range(0, size, LANES):
        fall = multiply(load(work.coordinates, first), load(work.occupied, first))
        store(work.level, first, multiply_add(fall, -length, load(work.level, first)))
    put(value, key, key_level + length * rise)
    n_ended = 0
    for first in range(0, size if mixed else 0, LANES):
        level = multiply_add(load(work.key_push, first), length, load(work.key_level, first))
        store(work.key_level, first, level)
        for slot in range(first, min(first + LANES, size)):
            put(value, get(work.key_place, slot), get(work.key_level, slot))
        decided = _outside(level)
        while decided:
            put(work.ended, n_ended, get(work.home, first + lowest_bit(decided)))
            n_ended += 1
            decided &= decided - 1
    put(value, entering, own_level + length)
    put(work.ended, n_ended, stratum)
    for k in range(n_ended + 1):
        other = get(work.ended, k)
        key = get(work.key, other)
        if key >= 0 and is_decided(get(value, key)):
            _replace_key(work, size, value, other, other == stratum)


@inner
def _vacate(work: Workspace, size: int, value: Floats) -> int:
    """Empty the slots whose cells are decided. Returns the one that is the best pivot, or -1."""
    best, strength = -1, basis.PIVOT_TOLERANCE
    for first in range(0, size, LANES):
        decided = _outside(load(work.level, first))
        while decided:
            slot = first + lowest_bit(decided)
            decided &= decided - 1
            put(value, get(work.held, slot), nearest(get(work.level, slot)))
            _set_slot(work, slot, wide(-1), wide(-1), 0.5)
            if abs(get(work.coordinates, slot)) > strength:
                best, strength = slot, abs(get(work.coordinates, slot))
    return best


@inner
def _set_lane(array: Floats, offset: int, number: float) -> None:
    # All eight are written, because a wide load stalls behind a narrow store.
    first = offset & -LANES
    store(array, first, replace_lane(load(array, first), offset - first, number))


@inner
def _set_slot(work: Workspace, slot: int, cell: int, stratum: int, level: float) -> None:
    put(work.held, slot, cell)
    put(work.home, slot, stratum)
    _set_lane(work.level, slot, level)
    _set_lane(work.occupied, slot, 1.0 if cell >= 0 else 0.0)


@inner
def _settle_keys(
    problem: Problem, work: Workspace, queue: Codes, value: Floats, n_held: int, closing: bool
) -> None:
    """Forget the keys. If all strata are complete, a lone key is off a bound only by rounding."""
    for k in range(n_held):
        work.mark[stratum_of(problem, wide(queue[work.pending[k]]))] = 1.0
    for position in range(queue.shape[0]):
        if value[position] * (1.0 - value[position]) > 0.0:
            stratum = stratum_of(problem, wide(queue[position]))
            if closing and work.mark[stratum] == 0.0:
                value[position] = nearest(value[position])
            work.key[stratum] = -1
    for k in range(n_held):
        work.mark[stratum_of(problem, wide(queue[work.pending[k]]))] = 0.0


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
    budget: int,
) -> float:
    """Run one flight on each segment, and leave the cells' new values in ``values``.

    ``queues`` and ``values`` have one row a draw: the cells in visiting order, and their values. A
    row of ``segments`` is a draw, a start and a stop. Its random stream depends only on the draw's
    seed, the stage and the start. Only the first ``width`` variables are balanced. ``closing`` says
    that a segment holds all the undecided cells of its strata. It pauses as ``pauses`` describes.
    """
    rows, stride, paused = problem.rows, problem.rows.shape[1], work.paused
    soft = problem.n_blocks * width
    n_plain = 0 if problem.row.shape[0] else rows.shape[0]
    for segment in range(get(paused, 0), segments.shape[0]):
        draw, start = get(segments, 3 * segment), get(segments, 3 * segment + 1)
        stop = get(segments, 3 * segment + 2)
        queue, value = queues[draw, start:stop], values[draw, start:stop]
        position, n_pending = get(paused, 1), get(paused, 2)
        size, pivots_left = get(paused, 3), get(paused, 4)
        current, mixed, tolerance = -1, True, 0.5
        if position == 0:
            put(work.state, 0, branch(branch(get(seeds, draw), stage), start))
            size, n_pending, pivots_left = soft + min(problem.open_margins, 1), 0, 0
        put(paused, 1, 0)
        while True:
            finished = n_pending == 0 and position == stop - start
            if finished or pivots_left <= 0:
                n_pending = _clear(work, size, value, n_pending, tolerance)
                pivots_left, tolerance = 1000 + 50 * size, 0.5
                if finished:
                    break
            if budget < 0 < position:
                put(paused, 0, segment)
                put(paused, 1, position)
                put(paused, 2, n_pending)
                put(paused, 3, size)
                put(paused, 4, pivots_left)
                return float((segment + position / (stop - start + 1)) / segments.shape[0])
            budget -= size * size + 200
            if n_pending:
                n_pending -= 1
                entering = work.pending[n_pending]
            else:
                entering = position
                position += 1
                if entering + _LOOKAHEAD < stop - start:
                    ahead = get(queue, entering + _LOOKAHEAD)
                    prefetch(problem.stratum, ahead)
                    prefetch(problem.margin, ahead)
                    for j in range(0, width + LANES - 1 if n_plain else 0, LANES):
                        prefetch(rows, ahead * stride + j)
            if is_decided(get(value, entering)):
                put(value, entering, nearest(get(value, entering)))
                continue
            cell = wide(get(queue, entering))
            stratum = stratum_of(problem, cell)
            if get(work.key, stratum) < 0:
                put(work.key, stratum, entering)
                continue

            key_cell = wide(get(queue, get(work.key, stratum)))
            if cell < n_plain and key_cell < n_plain:
                _plain_column(rows, cell, key_cell, width, work.column)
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
                for first in range(0, size, LANES):
                    at_home = matching(work.home, first, stratum)
                    mixed |= exceeding(load(work.occupied, first), at_home) != 0
            if slot < 0:
                _step(work, size, value, entering, stratum, mixed)
                slot = _vacate(work, size, value)
                if is_decided(get(value, entering)):
                    put(value, entering, nearest(get(value, entering)))
                    continue
                if slot < 0 or get(work.key, stratum) < 0:
                    work.pending[n_pending] = entering
                    n_pending += 1
                    continue
            basis.pivot(work.inverse, size, work.coordinates, slot, work.column)
            _set_slot(work, slot, entering, stratum, get(value, entering))
            pivots_left -= 1
        _settle_keys(problem, work, queue, value, n_pending, closing)
    put(paused, 0, 0)
    return 1.0
