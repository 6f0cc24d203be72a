"""Sums of independent counts on the log scale, for laws whose values are sparse.

The laws of all the nodes of one level of a network lie end to end. A value is known by a 64-bit
key that adds as the values do, so equal values meet in a hash table, however many columns they
have. NumPy would have to store and sort every term of the sum.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Floats, Indices, Seeds, lean_kernel, wide
from ..random import mix


class Summands(NamedTuple):
    """Values with weights."""

    keys: Seeds
    values: Floats  # one row a term
    log_weights: Floats


@lean_kernel
def convolve(
    old: Summands,
    old_starts: Indices,
    edges: Summands,
    source: Indices,
    edge_starts: Indices,
    room: Indices,
    new: Summands,
    new_starts: Indices,
    table: Indices,
    sums: Floats,
) -> None:
    """Give each new node the sum, over its edges, of the source's law shifted by the edge.

    Node k has the edges from ``edge_starts[k]`` and at most ``room[k]`` values. ``table`` has four
    entries and ``sums`` one for each value of the largest node.
    """
    filled = 0
    for node in range(room.shape[0]):
        first, size = filled, 2
        while size < 2 * room[node]:
            size *= 2
        for slot in range(size):
            table[slot] = -1
        for edge in range(edge_starts[node], edge_starts[node + 1]):
            for term in range(old_starts[source[edge]], old_starts[source[edge] + 1]):
                key = old.keys[term] + edges.keys[edge]
                weight = old.log_weights[term] + edges.log_weights[edge]
                slot = wide(mix(key) >> np.uint64(1)) & (size - 1)
                while table[slot] >= 0 and new.keys[table[slot]] != key:
                    slot = (slot + 1) & (size - 1)
                stored = table[slot]
                if stored < 0:
                    if filled - first == room[node]:
                        raise RuntimeError("A node has more values than were planned.")
                    table[slot], new.keys[filled] = filled, key
                    new.log_weights[filled], sums[filled - first] = weight, 1.0
                    for j in range(new.values.shape[1]):
                        new.values[filled, j] = old.values[term, j] + edges.values[edge, j]
                    filled += 1
                    continue
                # ``sums`` is in units of the largest weight so far.
                gap = weight - new.log_weights[stored]
                if gap > 0.0:
                    sums[stored - first] = sums[stored - first] * np.exp(-gap) + 1.0
                    new.log_weights[stored] = weight
                elif gap > -45.0:
                    sums[stored - first] += np.exp(gap)
        for term in range(first, filled):
            new.log_weights[term] += np.log(sums[term - first])
        new_starts[node + 1] = filled
