"""The probabilities nearest to a start that give planned totals (Zins and Burgard, 2020).

The quadratic programme is solved through its dual, which has one variable a target: given the
multipliers, the probabilities are ``clip(start + counts @ multipliers, low, high)``. Newton's
method finds them in a few passes over the counts. The targets have slack, whose price rises by
stages, so that targets which can't be met end as near as they can get. SciPy has no solver for
quadratic programmes of this size.
"""

from typing import NamedTuple

import numpy as np

from .._kernels import Codes, Flags, Floats

# The inverse price of slack, for columns of unit length.
_SLACKS = (1e-4, 1e-7, 1e-10, 1e-13)
# It bounds Newton's steps at each price, for targets that can't be met.
_MOST_STEPS = 60


class Programme(NamedTuple):
    """Find probabilities from ``low`` to ``high`` whose sums with ``counts`` are ``totals``.

    With ``group``, the probabilities of group h must add up to ``sizes[h]`` as well. With
    ``slack``, a total may be missed: a squared miss costs 1 / slack of a squared change.
    """

    counts: Floats
    totals: Floats
    start: Floats
    low: Floats
    high: Floats
    group: Codes | None = None
    sizes: Floats = np.empty(0)
    slack: float = 0.0

    def group_sums(self, values: Floats) -> Floats:
        if self.group is None:
            return np.empty(0)
        return np.asarray(np.bincount(self.group, values, len(self.sizes)), np.float64)

    def missed(self, prob: Floats, tolerance: float) -> Flags:
        """Which targets, and then which sizes, are not met."""
        wanted = np.append(self.totals, self.sizes)
        reached = np.append(prob @ self.counts, self.group_sums(prob))
        missed = np.abs(reached - wanted) > tolerance + 1e-13 * wanted
        missed[: len(self.totals)] &= not self.slack
        return np.asarray(missed)

    def largest(self, values: Floats) -> float:
        """The largest sum of ``values`` times probabilities that keep the bounds and the sizes."""
        room = self.high - self.low
        if self.group is None:
            return float(values @ (self.low + room * (values > 0)))
        order = np.lexsort((-values, self.group))
        earlier_groups = np.append(0.0, np.cumsum(self.group_sums(room)))
        spare = self.sizes - self.group_sums(self.low) + earlier_groups[:-1]
        before = np.cumsum(room[order]) - room[order]
        extra = np.clip(spare[self.group[order]] - before, 0.0, room[order])
        return float(values @ self.low + values[order] @ extra)


def _direction(
    programme: Programme, free: Flags, scale: Floats, ridge: Floats, gradient: Floats
) -> Floats:
    """Newton's step. The groups' block is diagonal, so they are eliminated first."""
    from scipy import sparse

    width = len(scale)
    rows = np.flatnonzero(free)
    columns = programme.counts.T.take(rows, axis=1).T
    columns *= scale
    hessian = columns.T @ columns + np.diag(programme.slack * np.square(scale))
    means, diagonal = np.empty((0, width)), np.empty(0)
    if programme.group is not None:
        shape = len(programme.sizes), len(rows)
        places = programme.group[rows], np.arange(len(rows))
        sums = sparse.csr_array((np.ones(len(rows)), places), shape) @ columns
        diagonal = np.bincount(places[0], minlength=shape[0]) + ridge[width:]
        means = sums / diagonal[:, None]
        hessian -= sums.T @ means
    curvature, axes = np.linalg.eigh(hessian)
    wanted = axes.T @ (gradient[:width] - gradient[width:] @ means)
    step = axes @ (wanted / (np.maximum(curvature, 0.0) + ridge[:1]))
    return np.append(step, gradient[width:] / diagonal - means @ step)


def _length(
    programme: Programme, point: Floats, change: Floats, slope: float, curvature: float
) -> float:
    """Where along a direction the dual stops rising. ``slope`` is its rise at the start."""
    from scipy.optimize import brentq

    prob = np.clip(point, programme.low, programme.high)

    def rise(length: float) -> float:
        moved = np.clip(point + length * change, programme.low, programme.high) - prob
        return float(slope - length * curvature - change @ moved)

    if rise(1.0) >= -1e-3 * slope:
        return 1.0
    return float(brentq(rise, 0.0, 1.0, xtol=1e-300, rtol=1e-3, maxiter=200, disp=False))


def nearest_probabilities(programme: Programme) -> Floats:
    """The solution, or if there is none, probabilities whose totals are as near as can be."""
    counts, totals, start, low, high, group, sizes, allowed = programme
    width = len(totals)
    norms = np.sqrt(np.einsum("ij,ij->j", counts, counts))
    scale = 1 / np.where(norms > 0, norms, 1.0)
    scales = np.append(scale, np.ones(len(sizes)))
    wanted = np.append(totals, sizes)
    penalty = np.append(allowed * np.square(scale), np.zeros(len(sizes)))
    tolerance = 1e-10 + 1e-14 * wanted
    multipliers, point = np.zeros(len(wanted)), start.copy()
    for slack in _SLACKS:
        ridge = np.append(np.full(width, slack), np.full(len(sizes), slack * 1e-3))
        for _ in range(_MOST_STEPS):
            prob = np.clip(point, low, high)
            gap = wanted - np.append(prob @ counts, programme.group_sums(prob))
            gap -= penalty * multipliers / scales
            if (np.abs(gap) <= tolerance).all():
                return prob
            # The last stage has no slack, and its ridge only keeps the steps finite.
            given = ridge * multipliers * (slack > _SLACKS[-1])
            gradient = gap * scales - given
            if np.abs(gradient).max() <= 1e-2 * np.abs(given).max():
                break
            step = _direction(programme, (point > low) & (point < high), scale, ridge, gradient)
            change = counts @ (step[:width] * scale)
            change += 0.0 if group is None else step[width:][group]
            slope = float(gradient @ step)
            if not slope > 0:
                break
            length = _length(programme, point, change, slope, float((ridge + penalty) @ step**2))
            multipliers += length * step
            point += length * change
        # Multipliers whose target no probabilities can reach prove that there is no solution.
        proof = multipliers[:width] * scale
        excess = proof @ totals - programme.largest(counts @ proof)
        if not allowed and slack < _SLACKS[0] and excess > 1e-9 * (np.abs(proof) @ totals):
            break
    return np.clip(point, low, high)
