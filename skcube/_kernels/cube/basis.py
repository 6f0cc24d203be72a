"""The basis of a flight, updated in O(q²) a step as in the revised simplex method.

A basis has ``size`` slots, each with a column of ``size`` numbers. Only its inverse is stored. An
empty slot keeps whatever column it last had, which keeps the matrix invertible however collinear
the data are. LAPACK has no such update, and a call to it would cost more than the step.

The inverse is a flat array in tiles of eight slots, so that every loop runs through memory in
order: the entry for slot ``s`` and dimension ``j`` is at ``(s // 8 * size + j) * 8 + s % 8``.
Vectors over the slots have ``padded(size)`` entries.
"""

import numpy as np

from ..jit import Floats, inner
from ..lanes import (
    LANES,
    add,
    exceeding,
    get,
    largest,
    load,
    load_splat,
    lowest_bit,
    magnitude,
    maximum,
    multiply,
    multiply_add,
    put,
    replace_lane,
    splat,
    store,
    subtract,
)

# Relative to the largest coordinate, anything smaller is rounding error and no pivot.
PIVOT_TOLERANCE = 1e-8


def padded(size: int) -> int:
    """``size`` rounded up to whole lanes."""
    return -(-size // LANES) * LANES


def aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line, so that no load of eight straddles two."""
    buffer = np.zeros(padded(size) + 2 * LANES)
    skip = -buffer.ctypes.data % 64 // 8
    return buffer[skip : skip + padded(size) + LANES]


@inner
def entry(size: int, slot: int, dimension: int) -> int:
    """Where the inverse keeps the entry for a slot and a dimension."""
    return ((slot >> 3) * size + dimension) * LANES + (slot & 7)


@inner
def reset(inverse: Floats, size: int) -> None:
    """Start from the identity."""
    for offset in range(0, ((size + 7) >> 3) * size * LANES, LANES):
        store(inverse, offset, splat(0.0))
    for slot in range(size):
        inverse[entry(size, slot, slot)] = 1.0


@inner
def express(inverse: Floats, size: int, column: Floats, coordinates: Floats) -> None:
    """Write ``column`` as a combination of the slots' columns."""
    for first in range(0, size, LANES):
        at = first * size
        # Four running sums, so that no addition waits for the one before it.
        a = b = c = d = splat(0.0)
        j = 0
        while j + 3 < size:
            a = multiply_add(load(inverse, at), load_splat(column, j), a)
            b = multiply_add(load(inverse, at + 8), load_splat(column, j + 1), b)
            c = multiply_add(load(inverse, at + 16), load_splat(column, j + 2), c)
            d = multiply_add(load(inverse, at + 24), load_splat(column, j + 3), d)
            at += 32
            j += 4
        while j < size:
            a = multiply_add(load(inverse, at), load_splat(column, j), a)
            at += 8
            j += 1
        store(coordinates, first, add(add(a, b), add(c, d)))


@inner
def empty_pivot(size: int, coordinates: Floats, occupied: Floats) -> int:
    """The empty slot on which a column has its largest usable coordinate, or -1.

    ``occupied`` is 1.0 for a slot in use and 0.0 for an empty one. With -1, the column is a
    combination of those in use.
    """
    overall, empty = splat(1.0), splat(0.0)
    for first in range(0, size, LANES):
        length = magnitude(load(coordinates, first))
        overall = maximum(overall, length)
        empty = maximum(empty, multiply(length, subtract(1.0, load(occupied, first))))
    best = largest(empty)
    if best > PIVOT_TOLERANCE * largest(overall):
        for first in range(0, size, LANES):
            length = magnitude(load(coordinates, first))
            free = multiply(length, subtract(1.0, load(occupied, first)))
            candidates = exceeding(free, 0.999 * best)
            if candidates:
                return first + lowest_bit(candidates)
    return -1


@inner
def pivot(inverse: Floats, size: int, coordinates: Floats, slot: int, scratch: Floats) -> None:
    """Give ``slot`` the column that has these coordinates, with one rank-one update."""
    start = entry(size, slot, 0)
    for j in range(size):
        put(scratch, j, get(inverse, start + j * LANES))
    factor = 1.0 / get(coordinates, slot)
    for first in range(0, size, LANES):
        change = replace_lane(multiply(load(coordinates, first), -factor), slot - first, factor)
        keep = replace_lane(splat(1.0), slot - first, 0.0)
        at = first * size
        for j in range(size):
            kept = multiply(load(inverse, at), keep)
            store(inverse, at, multiply_add(change, load_splat(scratch, j), kept))
            at += LANES
