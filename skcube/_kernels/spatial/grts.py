"""The line of a random tessellation (Stevens and Olsen, 2004), and the order of its reserve."""

from functools import partial

import numpy as np

from ..jit import Codes, Floats, Indices, Seeds, lean_kernel, wide
from ..pauses import MANY_UNITS, aside
from ..random import branch, shuffle, uniform

# A cell is halved this often along each axis at most. What is then left in it is shuffled.
_DEPTH = 44


@lean_kernel
def _tessellate(
    grid: Indices,
    queues: Codes,
    segments: Indices,
    seeds: Seeds,
    stage: int,
    state: Seeds,
    shift: Indices,
    labels: Codes,
    ends: Indices,
    stack: Indices,
    scratch: Codes,
) -> None:
    n_axes = grid.shape[1]
    # Beyond three dimensions, a cell is cut along two axes at a time.
    n_cuts = n_axes if n_axes <= 3 else 2
    for segment in range(segments.shape[0]):
        queue = queues[segments[segment, 0]]
        state[0] = branch(branch(seeds[segments[segment, 0]], stage), segments[segment, 1])
        for j in range(n_axes):
            shift[j] = wide(uniform(state) * 2.0 ** (_DEPTH - 1))
        stack[0, 0], stack[0, 1], stack[0, 2], top = (
            segments[segment, 1],
            segments[segment, 2],
            0,
            1,
        )
        while top:
            top -= 1
            start, stop, cut = stack[top, 0], stack[top, 1], stack[top, 2]
            if stop - start <= 2 or cut + n_cuts > _DEPTH * n_axes:
                shuffle(state, queue, start, stop)
                continue
            for cell in range(1 << n_cuts):
                labels[cell], ends[cell] = cell, 0
            shuffle(state, labels, wide(0), wide(1 << n_cuts))
            for k in range(start, stop):
                scratch[0, k], scratch[1, k] = queue[k], 0
            for c in range(cut, cut + n_cuts):
                j, bit = c % n_axes, _DEPTH - 1 - c // n_axes
                for k in range(start, stop):
                    scratch[1, k] = 2 * scratch[1, k] + ((grid[queue[k], j] + shift[j]) >> bit & 1)
            for k in range(start, stop):
                ends[scratch[1, k]] += 1
            first = start
            for cell in labels[: 1 << n_cuts]:
                size, ends[cell] = ends[cell], first
                stack[top, 0], stack[top, 1], stack[top, 2] = first, first + size, cut + n_cuts
                top += size > 1
                first += size
            for k in range(start, stop):
                queue[ends[scratch[1, k]]] = scratch[0, k]
                ends[scratch[1, k]] += 1


def to_grid(points: Floats) -> Indices:
    """Whole coordinates in a cube half as wide as the first cell, which leaves room for a shift."""
    if not len(points):
        return points.astype(np.intp)
    moved = points - points.min(axis=0)
    return np.asarray(moved / (moved.max() or 1.0) * (2.0 ** (_DEPTH - 1) - 1), np.intp, order="C")


def tessellate(grid: Indices, queues: Codes, segments: Indices, seeds: Seeds, stage: int) -> None:
    """Order each segment of the queues by its units' addresses in a randomized, shifted grid."""
    n_axes = grid.shape[1]
    small = (
        np.zeros(1, np.uint64),
        np.zeros(n_axes, np.intp),
        np.zeros(8, np.int32),
        np.zeros(8, np.intp),
    )
    stack = np.zeros((8 * _DEPTH * n_axes, 3), np.intp)
    work = partial(
        _tessellate,
        grid,
        queues,
        segments,
        seeds,
        stage,
        *small,
        stack,
        np.empty((2, queues.shape[1]), np.int32),
    )
    aside(work, queues.shape[1] > MANY_UNITS)


def _reversed_bits(numbers: Indices) -> Indices:
    bits = (((numbers >> bit) & 1) << (30 - bit) for bit in range(31))
    return sum(bits, np.zeros_like(numbers))


def reverse_hierarchical_order(starts: Floats, stops: Floats, turn: Indices) -> Indices:
    """The order in which ever finer points hit the intervals of a line.

    The points are the halves, then the quarters, and so on. Those of one fraction are taken in
    the reverse binary order of their whole part, so that every beginning of the list covers the
    line. ``turn`` rotates that order. The whole numbers, where the sample itself is, come last.
    """
    low, high = (np.floor(ends * 2.0**31).astype(np.intp) for ends in (starts, stops))
    # The roundest number in (low, high] is high, cut off below the first bit in which they differ.
    spare = np.maximum(np.frexp((low ^ high).astype(np.float64))[1] - 1, 0)
    point = high >> spare << spare
    fraction = _reversed_bits(point & (2**31 - 1))
    whole = _reversed_bits((point >> 31) + turn)
    return np.lexsort((whole, np.where(fraction == 0, 2**31, fraction)))
