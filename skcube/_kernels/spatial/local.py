"""The local methods: random steps, each with zero expectation, among units that are near.

Every kernel takes a ``Job`` and a ``Tree``, and makes ``job.progress[STEPS]`` steps. It can then be
called again, so that Python regains control during a long draw.
"""

from typing import NamedTuple

import numpy as np

from ..classical import pivot
from ..cube import DECIDED, basis
from ..jit import Codes, Flags, Floats, Indices, Seeds, inner, lean_kernel, wide
from ..lanes import LANES, prefetch, splat, store
from ..random import branch, uniform
from .tree import (
    ALIVE,
    OWN,
    POOL,
    Tree,
    delete,
    is_alive,
    nearest,
    nearest_first,
    pick,
    plant,
    search,
    weight_of,
)

# The entries of ``Job.progress``: the steps left in this call, and the segment that is planted.
STEPS, SEGMENT = range(2)


class Job(NamedTuple):
    """Segments of the queues of a ``Rounding``, each of which is spread on its own."""

    points: Floats  # by unit
    queues: Codes
    values: Floats
    segments: Indices  # a draw, a start and a stop
    whole: Flags  # by segment: whether its values add up to an integer
    seeds: Seeds
    stage: int
    closing: bool  # whether to draw the last unit of a segment, too
    progress: Indices


@lean_kernel
def _replant(job: Job, tree: Tree, least: int) -> bool:
    """Write the tree back, and plant the next segment of over ``least`` units, if there is one."""
    while True:
        segment = job.progress[SEGMENT]
        if segment >= 0:
            draw, start = job.segments[segment, 0], job.segments[segment, 1]
            # A lone unit of a whole sum is off a bound only by rounding error.
            chance = 0.5 if job.whole[segment] else uniform(tree.state)
            lone = tree.tally[ALIVE] == 1 and (job.whole[segment] or job.closing)
            for place in range(job.segments[segment, 2] - start):
                job.queues[draw, start + place] = tree.unit[place]
                value = tree.value[place]
                job.values[draw, start + place] = (
                    (1.0 if value > chance else 0.0) if lone else value
                )
        segment = job.progress[SEGMENT] = segment + 1
        if segment == job.segments.shape[0]:
            return False
        draw, start, stop = (
            job.segments[segment, 0],
            job.segments[segment, 1],
            job.segments[segment, 2],
        )
        tree.state[0] = branch(branch(job.seeds[draw], job.stage), start)
        plant(tree, job.points, job.queues[draw, start:stop], job.values[draw, start:stop])
        job.progress[STEPS] -= 1
        if stop - start > least:
            return True


@inner
def may_step(job: Job, tree: Tree, least: int) -> bool:
    """Whether to make another step. If so, the tree has more than ``least`` units."""
    job.progress[STEPS] -= 1
    if job.progress[STEPS] < 0:
        return False
    return tree.tally[ALIVE] > least or _replant(job, tree, wide(least))


@inner
def settle(tree: Tree, place: int) -> None:
    """Take a unit out of the tree if it is decided."""
    if abs(tree.value[place] - 0.5) > 0.5 - DECIDED:
        tree.value[place] = 1.0 if tree.value[place] > 0.5 else 0.0
        delete(tree, place)


@inner
def duel(tree: Tree, first: int, second: int) -> None:
    """One step of the pivotal method."""
    value = tree.value
    value[first], value[second] = pivot(value[first], value[second], uniform(tree.state))
    settle(tree, first)
    settle(tree, second)


@inner
def move(state: Seeds, value: Floats, cells: Indices, direction: Floats, n_cells: int) -> None:
    """Take one of the two longest steps along a direction, so that the expectation is zero."""
    up = down = 0.0  # the reciprocals of their lengths
    for k in range(n_cells):
        to_zero, to_one = direction[k] / value[cells[k]], direction[k] / (1.0 - value[cells[k]])
        up, down = max(up, max(to_one, -to_zero)), max(down, max(to_zero, -to_one))
    if not 0.0 < up + down < np.inf:
        raise FloatingPointError("The flight overflowed: rescale the balancing columns.")
    length = 1.0 / (up if uniform(state) * (up + down) < up else -down)
    for k in range(n_cells):
        value[cells[k]] += length * direction[k]


@lean_kernel
def pivot_nearest(job: Job, tree: Tree) -> None:
    """The second local pivotal method: a random unit meets its nearest neighbour."""
    while may_step(job, tree, 1):
        focal = pick(tree)
        duel(tree, focal, nearest(tree, focal))


@lean_kernel
def pivot_mutual(job: Job, tree: Tree) -> None:
    """The first local pivotal method: two units meet when each is the other's nearest neighbour.

    Such a pair stays one until it meets, so the order of the meetings does not change the law. We
    find pairs by following chains of nearest neighbours, which takes linear time on any frame.
    Trying random units, as published, can take quadratic time.
    """
    chain, links, tally = tree.pool, tree.origin, tree.tally
    while may_step(job, tree, 1):
        # The chain takes the place of the pool. OWN is where the last one started.
        if tally[OWN] < 0:
            tally[POOL] = tally[OWN] = 0
        length = tally[POOL]
        if length == 0:
            while not is_alive(tree, tally[OWN]):
                tally[OWN] += 1
            chain[0], links[0], length = tally[OWN], np.inf, 1
        while True:
            other = nearest(tree, wide(chain[length - 1]))
            if tree.distance[0] >= links[length - 1]:
                break
            chain[length], links[length] = other, tree.distance[0]
            length += 1
        tally[POOL] = length - 2
        duel(tree, wide(chain[length - 1]), wide(chain[length - 2]))


@lean_kernel
def correlate(job: Job, tree: Tree) -> None:
    """Spatially correlated Poisson sampling, with maximal weights and in random order."""
    value = tree.value
    while may_step(job, tree, 1):
        focal = pick(tree)
        prob = value[focal]
        low, high = 1.0 / (1.0 - prob), 1.0 / prob
        size, excess = search(tree, focal, low, high, 1.0)
        if excess < -1e-9:
            # All the others can't make up for this unit, since their sum is no integer.
            for k in range(size):
                other = tree.found[k]
                if is_alive(tree, focal):
                    duel(tree, focal, other)
                focal = other if is_alive(tree, other) else focal
            continue
        value[focal] = 1.0 if uniform(tree.state) < prob else 0.0
        change = value[focal] - prob
        delete(tree, focal)
        for k in range(size):
            other = tree.found[k]
            weight = weight_of(tree, other, low, high)
            value[other] -= change * (weight if k else weight - max(excess, 0.0))
            settle(tree, other)


class Span(NamedTuple):
    """A basis that is filled from empty until a column depends on those in it."""

    inverse: Floats
    column: Floats
    coordinates: Floats
    occupied: Floats
    slots: Indices  # in order of entry
    cells: Indices
    direction: Floats


def empty_span(size: int) -> Span:
    """Room for columns of ``size`` numbers."""
    return Span(
        basis.aligned_zeros(basis.padded(size) * size),
        basis.aligned_zeros(size),
        basis.aligned_zeros(size),
        basis.aligned_zeros(size),
        np.zeros(size + 1, np.intp),
        np.zeros(2 * size + 2, np.intp),
        np.zeros(2 * size + 2),
    )


@inner
def clear(span: Span, size: int) -> None:
    basis.reset(span.inverse, size)
    for first in range(0, size, LANES):
        store(span.occupied, first, splat(0.0))


@inner
def enter(span: Span, size: int, n_entered: int) -> bool:
    """Add ``column`` to the basis. If it depends on those there, return False instead."""
    basis.express(span.inverse, size, span.column, span.coordinates)
    slot = basis.empty_pivot(size, span.coordinates, span.occupied)
    if slot >= 0:
        basis.pivot(span.inverse, size, span.coordinates, slot, span.column)
        span.occupied[slot], span.slots[n_entered] = 1.0, slot
    return slot >= 0


@lean_kernel
def fly_locally(job: Job, tree: Tree, rows: Floats, placed: Floats, span: Span) -> None:
    """The flight of the local cube: each step is on a random unit and its fewest neighbours.

    The random unit is the key: it keeps the size, and the others' columns are relative to it.
    ``placed`` is room for the rows in the tree's order.
    """
    width = rows.shape[1]
    while may_step(job, tree, width + 1):
        if tree.tally[OWN] < 0:
            tree.tally[OWN] = 0
            for place in range(tree.tally[ALIVE]):
                for j in range(width):
                    placed[place, j] = rows[tree.unit[place], j]
        focal = pick(tree)
        prefetch(placed, focal * width)
        nearest_first(tree, focal, width + 1)
        for k in range(width + 1):
            prefetch(placed, tree.found[k] * width)
        clear(span, width)
        last = 0
        while True:
            for j in range(width):
                span.column[j] = placed[tree.found[last], j] - placed[focal, j]
            if not enter(span, width, last):
                break
            last += 1
        rest = -1.0
        for k in range(last):
            span.cells[k], span.direction[k] = tree.found[k], -span.coordinates[span.slots[k]]
            rest -= span.direction[k]
        span.cells[last], span.direction[last] = tree.found[last], 1.0
        span.cells[last + 1], span.direction[last + 1] = focal, rest
        move(tree.state, tree.value, span.cells, span.direction, last + 2)
        for k in range(last + 2):
            settle(tree, span.cells[k])
