"""Sums of products, and linear maps, of a frame's columns, read where they lie.

Each pass centres a few hundred rows and multiplies them while they are in the cache. BLAS would
need a copy of the frame, runs at a third of this speed on such narrow matrices, and its idle
threads spin while the flight runs.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Codes, Floats, Indices, inner, lean_kernel
from ..lanes import (
    LANES,
    add,
    code_at,
    float_at,
    get,
    lanes_at,
    load,
    load_splat,
    multiply,
    multiply_add,
    prefetch,
    put,
    splat,
    store,
    store_part,
    subtract,
    total,
)
from .basis import aligned_zeros

# So many rows are expanded at a time, which keeps them in the cache.
_ROWS = 256
# Not a power of two, so that the terms of one row fall in different cache sets.
_PITCH = _ROWS + LANES
# So many columns are multiplied at a time, with their sums in registers.
_TILE = 5


class Terms(NamedTuple):
    """Term 0 is ``lead``. Each other is ``lead * factor * (column - centre) * scale``.

    A tuple of arrays would compile again for every length, so columns are given by address. The
    caller keeps them alive. A column holds float64, or int32 codes if its term is the indicator of
    a level.
    """

    sources: Indices  # a row a column: address, bytes between rows, and level or -1
    shifts: Floats  # a row a column: centre and scale
    factor: Floats  # by row; empty for ones
    lead: Floats  # by row; empty for ones


@inner
def _fill(terms: Terms, first: int, count: int, chunk: Floats) -> None:
    """Write ``count`` rows from ``first`` on, one term every ``_PITCH``, and pad with zeros."""
    for term in range(terms.sources.shape[0] + 1):
        store(chunk, term * _PITCH + (count & -LANES), splat(0.0))
    # The room after the last term holds lead * factor.
    full, both = count & -LANES, (terms.sources.shape[0] + 1) * _PITCH
    for k in range(0, full, LANES):
        leads = load(terms.lead, first + k) if terms.lead.shape[0] else splat(1.0)
        store(chunk, k, leads)
        store(
            chunk,
            both + k,
            multiply(leads, load(terms.factor, first + k)) if terms.factor.shape[0] else leads,
        )
    for k in range(full, count):
        lead = get(terms.lead, first + k) if terms.lead.shape[0] else 1.0
        put(chunk, k, lead)
        put(chunk, both + k, lead * get(terms.factor, first + k) if terms.factor.shape[0] else lead)
    for column in range(terms.sources.shape[0]):
        step, level = get(terms.sources, 3 * column + 1), get(terms.sources, 3 * column + 2)
        address = get(terms.sources, 3 * column) + first * step
        centre, scale = get(terms.shifts, 2 * column), get(terms.shifts, 2 * column + 1)
        at = (column + 1) * _PITCH
        whole = full if (step == 8 or step == 0) and level < 0 else 0
        for k in range(0, whole, LANES):
            values = lanes_at(address + 8 * k) if step else splat(float_at(address))
            values = multiply(subtract(values, centre), scale)
            store(chunk, at + k, multiply(values, load(chunk, both + k)))
        for k in range(whole, count):
            if level < 0:
                value = (float_at(address + k * step) - centre) * scale
            else:
                value = 1.0 if code_at(address + k * step) == level else 0.0
            put(chunk, at + k, value * get(chunk, both + k))


@lean_kernel
def _add_products(terms: Terms, start: int, stop: int, chunk: Floats, gram: Floats) -> None:
    """Add to the lower triangle of ``gram``, three rows by two columns at a time.

    With more at a time, the sums would not fit in the registers of a processor without AVX-512.
    """
    size, room = terms.sources.shape[0] + 1, gram.shape[1]
    for first in range(start, stop, _ROWS):
        count = min(_ROWS, stop - first)
        _fill(terms, first, count, chunk)
        for i in range(0, size, 3):
            for j in range(0, min(i + 3, size), 2):
                a = b = c = d = e = f = splat(0.0)
                for k in range(0, count, LANES):
                    left, right = load(chunk, j * _PITCH + k), load(chunk, (j + 1) * _PITCH + k)
                    term = load(chunk, i * _PITCH + k)
                    a, b = multiply_add(term, left, a), multiply_add(term, right, b)
                    term = load(chunk, (i + 1) * _PITCH + k)
                    c, d = multiply_add(term, left, c), multiply_add(term, right, d)
                    term = load(chunk, (i + 2) * _PITCH + k)
                    e, f = multiply_add(term, left, e), multiply_add(term, right, f)
                sums = total(a), total(b), total(c), total(d), total(e), total(f)
                for k in range(6):
                    at = (i + (k >> 1)) * room + j + (k & 1)
                    put(gram, at, get(gram, at) + sums[k])


@lean_kernel
def _map_rows(
    terms: Terms,
    start: int,
    stop: int,
    chunk: Floats,
    matrix: Floats,
    depths: Indices,
    mapped: Floats,
    out: Floats,
    lengths: Floats,
) -> None:
    """Write rows of ``out`` or their squared ``lengths``, eight rows by five columns at a time."""
    width, room = out.shape[1], matrix.shape[1]
    for first in range(start, stop, _ROWS):
        count = min(_ROWS, stop - first)
        _fill(terms, first, count, chunk)
        for k in range(0, count, LANES):
            squares = splat(0.0)
            for tile in range(depths.shape[0]):
                a = b = c = d = e = splat(0.0)
                at = _TILE * tile
                for j in range(get(depths, tile)):
                    term = load(chunk, j * _PITCH + k)
                    a = multiply_add(term, load_splat(matrix, j * room + at), a)
                    b = multiply_add(term, load_splat(matrix, j * room + at + 1), b)
                    c = multiply_add(term, load_splat(matrix, j * room + at + 2), c)
                    d = multiply_add(term, load_splat(matrix, j * room + at + 3), d)
                    e = multiply_add(term, load_splat(matrix, j * room + at + 4), e)
                store(mapped, at * LANES, a)
                store(mapped, (at + 1) * LANES, b)
                store(mapped, (at + 2) * LANES, c)
                store(mapped, (at + 3) * LANES, d)
                store(mapped, (at + 4) * LANES, e)
                some = multiply_add(a, a, multiply_add(b, b, multiply(c, c)))
                squares = add(some, multiply_add(d, d, multiply_add(e, e, squares)))
            if lengths.shape[0] and k + LANES <= count:
                store(lengths, first + k, squares)
            elif lengths.shape[0]:
                store_part(lengths, first + k, count - k, squares)
            for i in range(min(LANES, count - k) if width else 0):
                for j in range(width):
                    put(out, (first + k + i) * width + j, get(mapped, j * LANES + i))


@lean_kernel
def _add_by_group(
    terms: Terms, start: int, stop: int, chunk: Floats, group: Codes, sums: Floats
) -> None:
    size = sums.shape[1]
    for first in range(start, stop, _ROWS):
        count = min(_ROWS, stop - first)
        _fill(terms, first, count, chunk)
        for k in range(count):
            ahead = get(group, min(first + k + LANES, stop - 1)) * size
            prefetch(sums, ahead)
            prefetch(sums, ahead + size - 1)
            at = get(group, first + k) * size
            for j in range(0, size, 4):
                put(sums, at + j, get(sums, at + j) + get(chunk, j * _PITCH + k))
                put(sums, at + j + 1, get(sums, at + j + 1) + get(chunk, (j + 1) * _PITCH + k))
                put(sums, at + j + 2, get(sums, at + j + 2) + get(chunk, (j + 2) * _PITCH + k))
                put(sums, at + j + 3, get(sums, at + j + 3) + get(chunk, (j + 3) * _PITCH + k))


def _chunk(terms: Terms) -> Floats:
    return aligned_zeros((len(terms.sources) + 5) * _PITCH)


def products(terms: Terms, start: int, stop: int) -> Floats:
    """The terms' sums of products over some rows."""
    size = len(terms.sources) + 1
    gram = np.zeros((size + 4, size + 4))
    _add_products(terms, start, stop, _chunk(terms), gram)
    lower = np.tril(gram[:size, :size])
    return np.asarray(lower + np.tril(lower, -1).T)


def map_rows(
    terms: Terms, start: int, stop: int, matrix: Floats, out: Floats, lengths: Floats
) -> None:
    """Write the terms times ``matrix`` to some rows of ``out``, and their squared ``lengths``.

    Either may be empty. Zeros at the end of the matrix's columns cost nothing.
    """
    size, n_tiles = len(matrix), -(-matrix.shape[1] // _TILE)
    tiled = np.zeros((size, n_tiles * _TILE))
    tiled[:, : matrix.shape[1]] = matrix
    used = np.abs(tiled).reshape(size, n_tiles, _TILE).max(axis=2) > 0
    depths = (size - used[::-1].argmax(axis=0)).astype(np.intp)
    mapped = aligned_zeros(n_tiles * _TILE * LANES)
    _map_rows(terms, start, stop, _chunk(terms), tiled, depths, mapped, out, lengths)


def sums_by(terms: Terms, start: int, stop: int, group: Codes, n_groups: int) -> Floats:
    """Groups by terms: their sums over some rows."""
    size = len(terms.sources) + 1
    sums = np.zeros((n_groups, size + -size % 4))
    _add_by_group(terms, start, stop, _chunk(terms), group, sums)
    return sums[:, :size]
