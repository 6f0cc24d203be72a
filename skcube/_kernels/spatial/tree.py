"""A k-d tree with deletion. SciPy's has no deletion, and can't be called from a kernel.

A point is named by its *place* in the tree. Leaves hold ``LEAF`` consecutive places and are filled
from the left. Node 1 is the root, and the children of node k are 2k and 2k + 1.

Every tree is planted on points that are moved at random by about a billionth of their size. That
breaks ties at random, and makes repeated points as quick to search as any others.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Codes, Floats, Indices, Seeds, inner, lean_kernel, wide
from ..lanes import (
    LANES,
    exceeding,
    largest,
    load,
    lowest_bit,
    maximum,
    multiply_add,
    replace_lane,
    splat,
    subtract,
)
from ..random import below, uniform

# A leaf has so many points, whose distances two vector instructions find.
LEAF = 2 * LANES
# Coordinates move at random by this part of their size, so that ties are broken fairly.
JITTER = 2.0**-30
# A large tree is swept so many places at a time, which keeps the searches in the cache.
_REGION = 2048
# The entries of ``Tree.tally``. A new tree has -1 in OWN, which is for the method that uses it.
ALIVE, POOL, OWN, _CURSOR, _PICKS, _SWEPT, _FIRST_LEAF = range(7)


class Tree(NamedTuple):
    """The arrays of one thread, for any number of trees one after another."""

    axes: Floats  # one row a dimension, by place; the first is infinite once deleted
    origin: Floats  # by place: its position in what was planted; it moves like a last axis
    box: Floats  # by node: the lowest and the highest coordinate in each dimension
    split: Floats  # by node
    axis: Codes  # by node
    alive: Codes  # by node: one bit for each child, or place, that is not deleted
    unit: Codes  # by place
    value: Floats  # by place
    pool: Codes  # every place that is alive, and some that are not
    picks: Codes
    found: Indices  # the result of a search
    distance: Floats  # their squared distances
    stack: Indices
    tally: Indices
    state: Seeds


def empty_tree(n_points: int, n_axes: int) -> Tree:
    """Room for up to ``n_points`` points."""
    n_leaves = max(-(-n_points // LEAF), 1)
    n_nodes, room = 2 << (n_leaves - 1).bit_length(), (n_leaves | 1) * LEAF
    buffer = np.empty((n_axes + 1) * room + LANES)
    skip = -buffer.ctypes.data % 64 // 8
    rows = buffer[skip : skip + (n_axes + 1) * room].reshape(n_axes + 1, room)
    return Tree(
        rows[:-1],
        rows[-1],
        np.empty((n_nodes, 2 * n_axes)),
        np.empty(n_nodes // 2),
        np.empty(n_nodes // 2, np.int32),
        np.empty(n_nodes, np.int32),
        np.empty(room, np.int32),
        np.empty(room),
        np.empty(room, np.int32),
        np.empty(_REGION // 2 + 1, np.int32),
        np.empty(room, np.intp),
        np.empty(room),
        np.empty(64, np.intp),
        np.zeros(7, np.intp),
        np.zeros(1, np.uint64),
    )


@inner
def _swap(tree: Tree, first: int, second: int) -> None:
    # Unsigned indices spare the test for a negative one.
    axes, origin, a, b = tree.axes, tree.origin, np.uint64(first), np.uint64(second)
    origin[a], origin[b] = origin[b], origin[a]
    if axes.shape[0] == 2:
        axes[0, a], axes[1, a], axes[0, b], axes[1, b] = (
            axes[0, b],
            axes[1, b],
            axes[0, a],
            axes[1, a],
        )
    else:
        for j in range(axes.shape[0]):
            axes[j, a], axes[j, b] = axes[j, b], axes[j, a]


@inner
def _select(tree: Tree, axis: int, start: int, middle: int, stop: int) -> None:
    """Quickselect without branches: no key before ``middle`` is above any from there on."""
    key = tree.axes[axis]
    while start < middle < stop:
        a, b, c = start + below(tree.state, stop - start), (start + stop) >> 1, stop - 1
        a, b = (a, b) if key[a] < key[b] else (b, a)
        _swap(tree, a if key[c] < key[a] else b if key[b] < key[c] else c, c)
        pivot, low = key[c], start
        for k in range(start, c):
            is_low = key[np.uint64(k)] < pivot
            _swap(tree, k, low)
            low += is_low
        _swap(tree, low, c)
        start, stop = (low + 1, stop) if low < middle else (start, low)


@inner
def _measure(tree: Tree, node: int, start: int, stop: int) -> int:
    """Set a node's box, and return its longest axis."""
    longest, length = 0, -1.0
    for j in range(tree.axes.shape[0]):
        row = tree.axes[j]
        highs, lows, whole = splat(-np.inf), splat(-np.inf), stop & -LANES
        for first in range(start, whole, LANES):
            highs = maximum(highs, load(row, first))
            lows = maximum(lows, subtract(0.0, load(row, first)))
        low, high = -largest(lows), largest(highs)
        for k in range(whole, stop):
            low, high = min(low, row[k]), max(high, row[k])
        tree.box[node, 2 * j], tree.box[node, 2 * j + 1] = low, high
        if high - low > length:
            longest, length = j, high - low
    return longest


@lean_kernel
def plant(tree: Tree, points: Floats, units: Codes, values: Floats) -> None:
    """Build the tree of some units, at least one, which have these values."""
    size, first_leaf = units.shape[0], 1
    while first_leaf * LEAF < size:
        first_leaf *= 2
    for k in range(size):
        tree.origin[k] = k
        for j in range(points.shape[1]):
            x = points[units[k], j]
            tree.axes[j, k] = x + JITTER * (1.0 + abs(x)) * (uniform(tree.state) - 0.5)
    for k in range(size, (size + LEAF - 1) & -LEAF):
        for j in range(points.shape[1]):
            tree.axes[j, k] = np.inf

    # Depth first, so that a subtree is finished while it is in the cache.
    node, span = 1, first_leaf * LEAF
    while node:
        start = node * span - first_leaf * LEAF
        stop, middle = min(start + span, size), start + span // 2
        if start < stop:
            axis = _measure(tree, node, start, stop)
            if node < first_leaf:
                _select(tree, axis, start, middle, stop)
                tree.axis[node], tree.alive[node] = axis, 3 if middle < stop else 1
                node, span = 2 * node, span // 2
                continue
            tree.alive[node] = (1 << (stop - start)) - 1
        while node & 1:
            node, span = node >> 1, span * 2
            if node:
                both = tree.alive[node] == 3
                tree.split[node] = tree.box[2 * node + 1, 2 * tree.axis[node]] if both else np.inf
        node += node > 0

    for place in range(size):
        k = wide(tree.origin[place])
        tree.unit[place], tree.value[place], tree.pool[place] = units[k], values[k], place
    tree.tally[ALIVE] = tree.tally[POOL] = size
    tree.tally[_CURSOR] = tree.tally[_PICKS] = tree.tally[_SWEPT] = 0
    tree.tally[_FIRST_LEAF], tree.tally[OWN] = first_leaf, -1


@inner
def is_alive(tree: Tree, place: int) -> int:
    return wide(tree.alive[tree.tally[_FIRST_LEAF] + place // LEAF] >> (place % LEAF)) & 1


@inner
def delete(tree: Tree, place: int) -> None:
    tree.axes[0, place] = np.inf
    tree.tally[ALIVE] -= 1
    node = tree.tally[_FIRST_LEAF] + place // LEAF
    tree.alive[node] &= ~(1 << (place % LEAF))
    while tree.alive[node] == 0 and node > 1:
        tree.alive[node >> 1] &= ~(1 << (node & 1))
        node >>= 1


@inner
def compact(tree: Tree) -> int:
    """Leave in ``pool`` only the places that are alive, in order. Returns their number."""
    kept = 0
    for k in range(tree.tally[POOL]):
        tree.pool[kept] = tree.pool[k]
        kept += is_alive(tree, wide(tree.pool[k]))
    tree.tally[POOL] = kept
    return kept


@inner
def pick(tree: Tree) -> int:
    """A place that is alive, uniformly at random.

    A large tree is swept again and again, a region of some thousand places at a time, so that the
    searches stay in the cache. A sweep picks a quarter of each region.
    """
    tally = tree.tally
    while True:
        while tally[_CURSOR] == tally[_PICKS]:
            if tally[_SWEPT] >= tally[POOL]:
                tally[_SWEPT] = 0
                compact(tree)
            start, size = tally[_SWEPT], tally[POOL] - tally[_SWEPT]
            size = size if size < 2 * _REGION else _REGION
            for k in range(size // 4 + 1):
                tree.picks[k] = tree.pool[start + below(tree.state, size)]
            tally[_CURSOR], tally[_PICKS], tally[_SWEPT] = 0, size // 4 + 1, start + size
        place = wide(tree.picks[tally[_CURSOR]])
        tally[_CURSOR] += 1
        if is_alive(tree, place):
            return place


@inner
def weight_of(tree: Tree, place: int, low: float, high: float) -> float:
    """``min(value * low, (1 - value) * high)``."""
    value: float = tree.value[place]
    return min(value * low, (1.0 - value) * high)


@inner
def _push(tree: Tree, size: int, place: int, distance: float) -> None:
    while size and tree.distance[(size - 1) >> 1] < distance:
        parent = (size - 1) >> 1
        tree.found[size], tree.distance[size] = tree.found[parent], tree.distance[parent]
        size = parent
    tree.found[size], tree.distance[size] = place, distance


@inner
def _pop(tree: Tree, last: int) -> None:
    """Drop the farthest from a heap of ``last + 1`` entries."""
    place, distance, at = tree.found[last], tree.distance[last], 0
    while 2 * at + 1 < last:
        child = 2 * at + 1
        child += tree.distance[child + 1] > tree.distance[child]
        if tree.distance[child] <= distance:
            break
        tree.found[at], tree.distance[at] = tree.found[child], tree.distance[child]
        at = child
    tree.found[at], tree.distance[at] = place, distance


@inner
def _box_distance(tree: Tree, node: int, focal: int) -> float:
    distance = 0.0
    for j in range(tree.axes.shape[0]):
        x = tree.axes[j, focal]
        distance += max(tree.box[node, 2 * j] - x, x - tree.box[node, 2 * j + 1], 0.0) ** 2
    return distance


@inner
def search(tree: Tree, focal: int, low: float, high: float, need: float) -> tuple[int, float]:
    """Put in ``found`` the fewest nearest neighbours of a place whose ``weight_of`` is ``need``.

    They form a heap, with the farthest first. Returns their number, and by how much they exceed
    ``need``, which is negative if the whole tree has too little. If ``low`` is 0, ``need`` is a
    number of neighbours instead, and they are in order with the nearest first.
    """
    axes, room, first_leaf = tree.axes, tree.axes.shape[1], tree.tally[_FIRST_LEAF]
    size, excess, bound, top = 0, -need, np.inf, 0
    home = node = first_leaf + focal // LEAF
    while True:
        start = (node - first_leaf) * LEAF
        # Negated squared distances, so that the nearest is the largest.
        left = right = splat(0.0)
        for j in range(axes.shape[0]):
            x, a, b = axes[j, focal], load(axes, j * room + start), load(axes, j * room + start + 8)
            left = multiply_add(subtract(a, x), subtract(x, a), left)
            right = multiply_add(subtract(b, x), subtract(x, b), right)
        place = focal
        while True:
            left = replace_lane(left, place - start, -np.inf)
            right = replace_lane(right, place - start - LANES, -np.inf)
            best = largest(maximum(left, right))
            if not -best < bound:
                break
            place = start + lowest_bit(~(exceeding(best, left) | exceeding(best, right) << LANES))
            if low == 0.0:
                at = min(size, int(need) - 1)
                size = at + 1
                while at and tree.distance[at - 1] > -best:
                    tree.found[at], tree.distance[at] = tree.found[at - 1], tree.distance[at - 1]
                    at -= 1
                tree.found[at], tree.distance[at] = place, -best
                bound = tree.distance[size - 1] if size == need else bound
                if at + 1 == need:
                    break
                continue
            _push(tree, size, place, -best)
            size += 1
            excess += weight_of(tree, place, low, high)
            while size > 1 and excess >= weight_of(tree, tree.found[0], low, high):
                excess -= weight_of(tree, tree.found[0], low, high)
                size -= 1
                _pop(tree, size)
            if excess >= 0.0:
                bound = tree.distance[0]

        # The next subtree that may hold a nearer point: one put aside, or one beside the way up.
        while True:
            if top:
                top -= 1
                node = tree.stack[top]
            else:
                while True:
                    if home == 1:
                        return size, excess
                    node, home = home ^ 1, home >> 1
                    gap = axes[tree.axis[home], focal] - tree.split[home]
                    if gap * gap < bound and (tree.alive[home] >> (node & 1)) & 1:
                        break
            if _box_distance(tree, node, focal) < bound:
                break
        while node < first_leaf:
            gap, alive = axes[tree.axis[node], focal] - tree.split[node], tree.alive[node]
            node = 2 * node + (wide(gap >= 0.0) if alive == 3 else alive >> 1)
            tree.stack[top] = node ^ 1
            top += (alive == 3) & (gap * gap < bound)


@inner
def nearest(tree: Tree, focal: int) -> int:
    """The nearest other place. There must be one."""
    search(tree, focal, 0.0, 0.0, 1.0)
    return wide(tree.found[0])


@inner
def nearest_first(tree: Tree, focal: int, most: int) -> int:
    """Put in ``found`` up to ``most`` nearest neighbours, in order. Returns their number."""
    return search(tree, focal, 0.0, 0.0, float(most))[0]
