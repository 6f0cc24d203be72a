"""Systematic sampling of a grid in two dimensions.

A sublattice with one site in every m splits the grid into m shifted copies. One copy is drawn in
proportion to its number of sites, and thinned evenly to n of them. So every site has probability
n / N, whatever the outline of the grid.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core import Draws, Population
from ..._frame.spatial import read_places
from ..._kernels import Floats, Indices, Seeds
from ..._kernels.cube import second_seeds
from ..._utils import Workers
from ._base import SpatialSampler


class LatticePlan(NamedTuple):
    """The sites by copy, and within each along the grid's rows, to and fro."""

    sites: Indices
    copy: Indices  # for each of those
    starts: Indices  # by copy
    size: int


def _lines(axis: Floats) -> tuple[Indices, float]:
    """Each site's line of the grid, and the distance between the lines."""
    values, place = np.unique(axis, return_inverse=True)
    gaps = np.diff(values)
    real = gaps[gaps > 1e-7 * np.ptp(values)]
    if len(real) >= max(len(axis) / 2, 1):
        raise ValueError(
            "grid needs sites that lie in rows and columns along its two coordinates, as those of "
            "area_frame do. For a grid that is turned, pass the numbers of its rows and columns. "
            "For irregular sites, use LocalPivotalSampler or WaveSampler."
        )
    step = float(np.median(real)) if len(real) else 0.0
    return np.append(0, np.rint(gaps / (step or 1.0)).cumsum()).astype(np.intp)[place], step


def _sublattice(m: int, aspect: float) -> tuple[int, int, int]:
    """The (a, b, k) whose basis (a, 0), (k, b) keeps sites farthest apart, with a × b = m."""
    root = round(m**0.5)
    if root**2 == m and abs(aspect - 1) < 0.1:
        return root, root, 0
    divisors = 1 + np.flatnonzero(m % np.arange(1, m + 1) == 0)
    a = np.repeat(divisors, divisors)
    k = np.arange(len(a)) - np.repeat(divisors.cumsum() - divisors, divisors)
    short, long = a + 0j, k + 1j * aspect * (m // a)
    # Gauss's reduction, with the vectors as complex numbers.
    for _ in range(2 * m.bit_length() + 2):
        long = long - np.rint((long / short).real) * short
        short, long = np.where(abs(long) < abs(short), [long, short], [short, long])
    best = int(abs(short).round(9).argmax())
    return int(a[best]), m // int(a[best]), int(k[best])


class Lattice(SpatialSampler):
    """What draws for ``SystematicSampler(grid=)``."""

    _method = "systematic"

    def _plan(self, population: Population) -> LatticePlan:
        n_sites, size = len(population.prob), round(population.prob.sum())
        if len(self._names) != 2:
            raise ValueError(f"grid must name two coordinates, and not {len(self._names)}.")
        places = read_places(self._layout.frame, self._names, False, None)
        if not size:
            none = np.empty(0, np.intp)
            return LatticePlan(none, none, none, 0)
        (i, across), (j, along) = map(_lines, places.T)
        if population.extra.recorded.metric == "haversine":
            across *= np.cos(np.radians(np.median(places[:, 1])))
        m = n_sites // size
        while True:
            a, b, k = _sublattice(m, along / across if along and across else 1.0)
            copy = (i - k * (j // b)) % a * b + j % b
            counts = np.bincount(copy)
            if (least := int(counts[counts > 0].min())) >= size:
                break
            m = min(m - 1, max(m * least // size, m * 9 // 10, 1))
        sites = np.lexsort((np.where(j // b % 2, -i, i), j, copy))
        return LatticePlan(sites, copy[sites], np.append(0, counts.cumsum()), size)

    def _select(self, plan: LatticePlan, seeds: Seeds, workers: Workers) -> Draws:
        chosen = np.zeros((len(seeds), len(self._population.prob)), np.int8)
        if plan.size:
            words = second_seeds(seeds)
            copy = plan.copy[(words % np.uint64(len(plan.sites))).astype(np.intp), None]
            count = plan.starts[copy + 1] - plan.starts[copy]
            offset = (second_seeds(words)[:, None] % count.astype(np.uint64)).astype(np.intp)
            places = plan.starts[copy] + (offset + count * np.arange(plan.size)) // plan.size
            np.put_along_axis(chosen, plan.sites[places], 1, 1)
        return chosen
