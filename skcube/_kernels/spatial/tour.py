"""A short closed tour: always on to the nearest unvisited point, then 2-opt among neighbours."""

import math

import numpy as np

from ..jit import Codes, Floats, inner, kernel, wide
from .local import Job, may_step
from .tree import ALIVE, Tree, delete, nearest, nearest_first

# It bounds the moves that the tour's improvement tries for each site.
_N_NEIGHBOURS = 8
# No longer stretch is reversed, and the passes are limited, so that the time stays linear.
_LONGEST, _MOST_PASSES = 1000, 30


@inner
def _length(points: Floats, a: int, b: int) -> float:
    square = 0.0
    for j in range(points.shape[0]):
        square += (points[j, a] - points[j, b]) ** 2
    return math.sqrt(square)


@inner
def _reverse(tour: Codes, position: Codes, first: int, last: int) -> bool:
    """Reverse a stretch of the tour, or the rest if that is shorter. False if both are long."""
    size = tour.shape[0]
    length = (last - first) % size + 1
    if 2 * length > size:
        first, last, length = (last + 1) % size, (first - 1) % size, size - length
    if length > _LONGEST:
        return False
    for _ in range(length // 2):
        tour[first], tour[last] = tour[last], tour[first]
        position[tour[first]], position[tour[last]] = first, last
        first = first + 1 if first + 1 < size else 0
        last = last - 1 if last else size - 1
    return True


@inner
def _improve(points: Floats, near: Codes, tour: Codes, position: Codes, due: Codes, a: int) -> bool:
    """Join a point to a neighbour, and the two that follow or precede them, if that is shorter."""
    size = tour.shape[0]
    for step in range(-1, 2, 2):
        b = wide(tour[(position[a] + step) % size])
        old = _length(points, a, b)
        for k in range(near.shape[1]):
            c = wide(near[a, k])
            new = _length(points, a, c)
            if new >= old:
                break
            d = wide(tour[(position[c] + step) % size])
            if new + _length(points, b, d) < (old + _length(points, c, d)) * (1.0 - 1e-12):
                first, last = (b, c) if step > 0 else (c, b)
                if _reverse(tour, position, wide(position[first]), wide(position[last])):
                    due[b] = due[c] = due[d] = 1
                    return True
    return False


@kernel
def order_along_tour(job: Job, tree: Tree) -> None:
    """Put each segment of the job's queues in the order of a short tour."""
    while may_step(job, tree, 3):
        size = tree.tally[ALIVE]
        points = np.empty((tree.axes.shape[0], size))
        near = np.empty((size, min(_N_NEIGHBOURS, size - 1)), np.int32)
        lists = np.empty((3, size), np.int32)
        tour, position, due = lists[0], lists[1], lists[2]
        for place in range(size):
            for j in range(points.shape[0]):
                points[j, place] = tree.axes[j, place]
            for k in range(nearest_first(tree, place, near.shape[1])):
                near[place, k] = tree.found[k]
        place = wide(0)
        for k in range(size):
            tour[k], position[place], due[place] = place, k, 1
            following = nearest(tree, place) if k + 1 < size else place
            delete(tree, place)
            place = following
        for _ in range(_MOST_PASSES):
            for place in range(size):
                if due[place]:
                    due[place] = _improve(points, near, tour, position, due, place)
        for k in range(size):
            position[k] = tree.unit[tour[k]]
        for k in range(size):
            tree.unit[k] = position[k]
