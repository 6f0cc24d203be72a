"""Sums of products, and linear maps, of a frame's columns, read where they lie.

Each pass centres a few hundred rows and multiplies them while they are in the cache. BLAS would
need a copy of the frame, runs at a third of this speed on such narrow matrices, and its idle
threads spin while the flight runs.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Floats, Indices, inner, lean_kernel
from ..lanes import (
    LANES,
    code_at,
    float_at,
    get,
    lanes_at,
    load,
    load_splat,
    multiply,
    multiply_add,
    put,
    splat,
    store,
    store_part,
    subtract,
    total,
)
from .basis import aligned_zeros, padded

_ROWS = 256
# Not a power of two, so that the terms of one row fall in different cache sets.
_PITCH = _ROWS + LANES


class Terms(NamedTuple):
    """Term 0 is ``lead``. Each other is ``factor * (column - centre) * scale``.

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
    for k in range(count):
        put(chunk, k, get(terms.lead, first + k) if terms.lead.shape[0] else 1.0)
    for column in range(terms.sources.shape[0]):
        step, level = get(terms.sources, 3 * column + 1), get(terms.sources, 3 * column + 2)
        address = get(terms.sources, 3 * column) + first * step
        centre, scale = get(terms.shifts, 2 * column), get(terms.shifts, 2 * column + 1)
        at = (column + 1) * _PITCH
        whole = count & -LANES if step == 8 and level < 0 else 0
        for k in range(0, whole, LANES):
            store(chunk, at + k, multiply(subtract(lanes_at(address + 8 * k), centre), scale))
        for k in range(whole, count):
            if level < 0:
                put(chunk, at + k, (float_at(address + k * step) - centre) * scale)
            else:
                put(chunk, at + k, 1.0 if code_at(address + k * step) == level else 0.0)
        if terms.factor.shape[0]:
            for k in range(0, count & -LANES, LANES):
                store(chunk, at + k, multiply(load(chunk, at + k), load(terms.factor, first + k)))
            for k in range(count & -LANES, count):
                put(chunk, at + k, get(chunk, at + k) * get(terms.factor, first + k))


@lean_kernel
def _add_products(terms: Terms, start: int, stop: int, chunk: Floats, gram: Floats) -> None:
    """Add to the lower triangle of ``gram``, four rows by two columns at a time."""
    size, room = terms.sources.shape[0] + 1, gram.shape[1]
    for first in range(start, stop, _ROWS):
        count = min(_ROWS, stop - first)
        _fill(terms, first, count, chunk)
        for i in range(0, size, 4):
            for j in range(0, min(i + 4, size), 2):
                a = b = c = d = e = f = g = h = splat(0.0)
                for k in range(0, count, LANES):
                    left, right = load(chunk, j * _PITCH + k), load(chunk, (j + 1) * _PITCH + k)
                    term = load(chunk, i * _PITCH + k)
                    a, b = multiply_add(term, left, a), multiply_add(term, right, b)
                    term = load(chunk, (i + 1) * _PITCH + k)
                    c, d = multiply_add(term, left, c), multiply_add(term, right, d)
                    term = load(chunk, (i + 2) * _PITCH + k)
                    e, f = multiply_add(term, left, e), multiply_add(term, right, f)
                    term = load(chunk, (i + 3) * _PITCH + k)
                    g, h = multiply_add(term, left, g), multiply_add(term, right, h)
                sums = (
                    total(a),
                    total(b),
                    total(c),
                    total(d),
                    total(e),
                    total(f),
                    total(g),
                    total(h),
                )
                for k in range(8):
                    at = (i + (k >> 1)) * room + j + (k & 1)
                    put(gram, at, get(gram, at) + sums[k])


@lean_kernel
def _map_rows(
    terms: Terms, start: int, stop: int, chunk: Floats, matrix: Floats, depths: Indices, out: Floats
) -> None:
    """Write rows of ``out``, eight rows by eight columns at a time."""
    width = out.shape[1]
    for first in range(start, stop, _ROWS):
        count = min(_ROWS, stop - first)
        _fill(terms, first, count, chunk)
        for k in range(0, count, LANES):
            for tile in range(0, width, LANES):
                a = b = c = d = e = f = g = h = splat(0.0)
                for j in range(get(depths, tile >> 3)):
                    row, at = load(matrix, j * matrix.shape[1] + tile), j * _PITCH + k
                    a = multiply_add(row, load_splat(chunk, at), a)
                    b = multiply_add(row, load_splat(chunk, at + 1), b)
                    c = multiply_add(row, load_splat(chunk, at + 2), c)
                    d = multiply_add(row, load_splat(chunk, at + 3), d)
                    e = multiply_add(row, load_splat(chunk, at + 4), e)
                    f = multiply_add(row, load_splat(chunk, at + 5), f)
                    g = multiply_add(row, load_splat(chunk, at + 6), g)
                    h = multiply_add(row, load_splat(chunk, at + 7), h)
                results = (a, b, c, d, e, f, g, h)
                for i in range(min(LANES, count - k)):
                    store_part(out, (first + k + i) * width + tile, width - tile, results[i])


def _chunk(terms: Terms) -> Floats:
    return aligned_zeros((len(terms.sources) + 5) * _PITCH)


def products(terms: Terms, start: int, stop: int) -> Floats:
    """The terms' sums of products over some rows."""
    size = len(terms.sources) + 1
    gram = np.zeros((size + 4, size + 4))
    _add_products(terms, start, stop, _chunk(terms), gram)
    lower = np.tril(gram[:size, :size])
    return np.asarray(lower + np.tril(lower, -1).T)


def map_rows(terms: Terms, start: int, stop: int, matrix: Floats, out: Floats) -> None:
    """Write the terms times ``matrix`` to some rows of ``out``. Trailing zeros cost nothing."""
    size, room = len(matrix), padded(matrix.shape[1])
    tiled = aligned_zeros(size * room)[: size * room].reshape(size, room)
    tiled[:, : matrix.shape[1]] = matrix
    used = np.abs(tiled).reshape(size, room // LANES, LANES).max(axis=2) > 0
    depths = (size - used[::-1].argmax(axis=0)).astype(np.intp)
    _map_rows(terms, start, stop, _chunk(terms), tiled, depths, out)
