"""Weakly associated vectors (Jauslin and Tillé, 2020).

Each undecided unit has a stratum: itself and its nearest neighbours, up to a probability of 1. A
step follows the direction that changes these strata least, which is the smallest right singular
vector of their matrix A. We find it by inverse iteration on A'A. That matrix is sparse, which
LAPACK could not use, and only one vector is needed.
"""

from typing import NamedTuple

import numpy as np

from ..cube import aligned_zeros, padded
from ..jit import Codes, Floats, Indices, inner, lean_kernel, wide
from ..lanes import LANES, load, multiply_add, splat, store, total
from ..random import uniform
from .local import Job, duel, may_step, move, settle
from .tree import ALIVE, OWN, Tree, compact, nearest, nearest_first, pick, search

# The local form moves this many units at a time, and looks at the strata of this many.
WINDOW, _HALO = 64, 128
# It first pools smaller probabilities with a neighbour's, so that a window spans several strata.
LIGHT = 1 / 16
# It keeps the inverse iteration finite where the matrix is singular.
_RIDGE = 1e-9
# The iteration ends after so many steps, or once the squared sine of its turn is this small.
# Any direction keeps the probabilities, so they affect only the spread.
_MOST_ITERATIONS, _TOLERANCE = 30, 1e-4


class Workspace(NamedTuple):
    """The scratch arrays of one thread."""

    gram: Floats  # flat; the upper triangle of A'A, and then of its factor
    diagonal: Floats
    vector: Floats
    previous: Floats
    shares: Floats  # of one stratum
    members: Indices  # of one stratum
    reach: Indices  # by row of the factor: where its entries stop
    places: Indices  # the units that move, and then the others whose strata count
    column: Codes  # by place: its column of A, or -1
    # Rows by axes: the period, or 0, and how far a stratum's centre is shifted. Empty for neither.
    torus: Floats


def workspace(n_units: int, window: int, torus: Floats) -> Workspace:
    """Scratch for trees of up to ``n_units``, of which ``window`` move at once."""
    size = max(min(window, n_units), 1)
    return Workspace._make(
        (
            aligned_zeros(size * padded(size)),
            *(aligned_zeros(size) for _ in range(4)),
            *np.zeros((3, max(size, _HALO) + 1), np.intp),
            np.full(n_units, -1, np.int32),
            torus,
        )
    )


@inner
def _is_light(tree: Tree, place: int) -> int:
    return wide(0.0 < tree.value[place] < LIGHT)


@inner
def _pool_light(tree: Tree) -> bool:
    """A local pivotal step on a unit below ``LIGHT``. False once a tree has been rid of them."""
    tally = tree.tally
    if tally[OWN] < 0:
        tally[OWN] = 0
        for place in range(tally[ALIVE]):
            tally[OWN] += _is_light(tree, place)
    if tally[OWN] == 0:
        return False
    focal = pick(tree)
    if _is_light(tree, focal):
        other = nearest(tree, focal)
        tally[OWN] -= 1 + _is_light(tree, other)
        duel(tree, focal, other)
        tally[OWN] += _is_light(tree, focal) + _is_light(tree, other)
    return True


@inner
def _search_torus(tree: Tree, work: Workspace, centre: int) -> tuple[int, float]:
    """As ``search``, by looking at every unit, since the tree knows only straight distances."""
    n_alive, size, excess = tree.tally[ALIVE], 0, tree.value[centre] - 1.0
    for k in range(n_alive):
        place, square = work.places[k], 0.0
        for j in range(tree.axes.shape[0]):
            gap = abs(tree.axes[j, place] - tree.axes[j, centre] - work.torus[1, j])
            square += min(gap, abs(work.torus[0, j] - gap)) ** 2
        tree.distance[k] = np.inf if place == centre else square
    while excess < -1e-12 and size < n_alive - 1:
        best = 0
        for k in range(n_alive):
            best = k if tree.distance[k] < tree.distance[best] else best
        # The farthest goes first.
        tree.found[size] = tree.found[0]
        tree.found[0], tree.distance[best] = work.places[best], np.inf
        excess += tree.value[tree.found[0]]
        size += 1
    return size, excess


@inner
def _add_stratum(tree: Tree, work: Workspace, centre: int, stride: int) -> None:
    if work.torus.shape[1]:
        size, excess = _search_torus(tree, work, centre)
    else:
        size, excess = search(tree, centre, 1.0, np.inf, 1.0 - tree.value[centre])
    n_members = 0
    for k in range(size + 1):
        place = tree.found[k] if k < size else centre
        work.members[n_members] = work.column[place]
        work.shares[n_members] = 1.0 if k else 1.0 - max(excess, 0.0) / tree.value[place]
        n_members += work.column[place] >= 0
    for a in range(n_members):
        for b in range(a + 1):
            i, j = min(work.members[a], work.members[b]), max(work.members[a], work.members[b])
            work.gram[i * stride + j] += work.shares[a] * work.shares[b]


@inner
def _add_row(
    target: Floats, at: int, factor: float, gram: Floats, row: int, start: int, stop: int
) -> None:
    for j in range(start & -LANES, stop, LANES):
        store(target, at + j, multiply_add(load(gram, row + j), factor, load(target, at + j)))


@inner
def _factorize(work: Workspace, size: int, stride: int) -> None:
    """Gaussian elimination, which skips the zeros. The pivots' reciprocals go in ``diagonal``."""
    gram = work.gram
    for k in range(size):
        row, stop = k * stride, size
        work.diagonal[k] = 1.0 / (max(gram[row + k], 0.0) + _RIDGE)
        for j in range(k & -LANES, k + 1):
            gram[row + j] = 0.0
        while stop > k + 1 and gram[row + stop - 1] == 0.0:
            stop -= 1
        work.reach[k] = stop
        for i in range(k + 1, stop):
            if gram[row + i] != 0.0:
                _add_row(gram, i * stride, -gram[row + i] * work.diagonal[k], gram, row, i, stop)


@inner
def _solve(work: Workspace, vector: Floats, size: int, stride: int) -> float:
    """Multiply a vector by the inverse of A'A. Returns the sum of the result."""
    gram, result = work.gram, 0.0
    for k in range(size):
        _add_row(vector, wide(0), -vector[k] * work.diagonal[k], gram, k * stride, k, work.reach[k])
    for k in range(size - 1, -1, -1):
        known = splat(0.0)
        for j in range(k & -LANES, work.reach[k], LANES):
            known = multiply_add(load(gram, k * stride + j), load(vector, j), known)
        vector[k] = (vector[k] - total(known)) * work.diagonal[k]
        result += vector[k]
    return result


@inner
def _weakest(tree: Tree, work: Workspace, size: int, stride: int, local: bool) -> None:
    """Put the smallest singular vector in ``vector``. In a null space it is a random one.

    With ``local``, it is the weakest of the vectors whose sum is zero.
    """
    vector, offset = work.vector, work.shares
    for k in range(stride):
        vector[k] = uniform(tree.state) - 0.5 if k < size else 0.0
        offset[k] = 1.0 if k < size else 0.0
    scale = 1.0 / _solve(work, offset, size, stride) if local else 0.0
    for _ in range(_MOST_ITERATIONS):
        for first in range(0, size, LANES):
            store(work.previous, first, load(vector, first))
        surplus = scale * _solve(work, vector, size, stride)
        square = overlap = before = 0.0
        for k in range(size):
            vector[k] -= surplus * offset[k]
            square += vector[k] ** 2
            overlap += vector[k] * work.previous[k]
            before += work.previous[k] ** 2
        factor = 1.0 / np.sqrt(square)
        for k in range(size):
            vector[k] *= factor
        if overlap**2 > (1.0 - _TOLERANCE) * square * before:
            break


@lean_kernel
def wave(job: Job, tree: Tree, work: Workspace, window: int, local: bool) -> None:
    """Step along weak vectors: of all the units once they fit the window, or else of near ones."""
    places, vector = work.places, work.vector
    while may_step(job, tree, 1):
        if tree.tally[ALIVE] <= window:
            size = n_strata = compact(tree)
            for k in range(size):
                places[k] = tree.pool[k]
        elif _pool_light(tree):
            continue
        else:
            places[0] = pick(tree)
            size, n_strata = window, 1 + nearest_first(tree, places[0], _HALO - 1)
            for k in range(1, n_strata):
                places[k] = tree.found[k - 1]
        stride = (size + LANES - 1) & -LANES
        for k in range(size):
            work.column[places[k]] = k
            for j in range(k & -LANES, stride, LANES):
                store(work.gram, k * stride + j, splat(0.0))
        for k in range(n_strata):
            _add_stratum(tree, work, places[k], stride)
        _factorize(work, size, stride)
        _weakest(tree, work, size, stride, local)
        # Centring keeps the sample size.
        mean = 0.0
        for k in range(size):
            mean += vector[k] / size
        for k in range(size):
            vector[k] -= mean
        move(tree.state, tree.value, places, vector, size)
        for k in range(size):
            work.column[places[k]] = -1
            settle(tree, places[k])
