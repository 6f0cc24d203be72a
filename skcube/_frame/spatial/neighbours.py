"""Fixed neighbourhoods of points, as sparse matrices that do not depend on the rows' order."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ..._kernels import Floats, Indices

# Distances that differ by less than this share are equal.
_TIE = 1e-9
# It bounds the memory, and changes no result.
_ENTRIES_AT_ONCE = 1 << 19
# It guards against a search that would take hours.
_MOST_NEIGHBOURS = 1e11


def check_search_time(n_neighbours: float, what: str, remedy: str) -> None:
    """Refuse at once a job that would visit so many neighbours that it took an hour or more."""
    if n_neighbours > _MOST_NEIGHBOURS:
        raise ValueError(
            f"{what} visits about N / n neighbours of each row: {n_neighbours:.0e} in all here, "
            f"and the limit is {_MOST_NEIGHBOURS:.0e}. {remedy}"
        )


def distinct_sites(points: Floats) -> tuple[Floats, Indices]:
    """The distinct points, and which of them each point is. A k-d tree is slow on repeats."""
    order = np.lexsort(points.T[::-1])
    ordered = points[order]
    new = np.ones(len(points), bool)
    new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    site = np.empty(len(points), np.intp)
    site[order] = np.cumsum(new) - 1
    return ordered[new], site


def neighbourhoods(
    sites: Floats, mass: Floats, centres: Floats, need: float, reach: float = np.inf
) -> Iterator[tuple[Indices, Any]]:
    """Around each centre, take the nearest sites within ``reach`` until they weigh ``need``.

    Yields some centres at a time, and for them the share that is taken of each site. The last
    sites are taken in part, and those at the same distance in the same part.
    """
    from scipy.spatial import KDTree

    heavy = np.flatnonzero(mass > 0)
    if not len(heavy):
        return
    tree, weight = KDTree(sites[heavy]), np.append(mass[heavy], 0.0)
    columns = np.append(heavy, 0)
    usual = min(need / max(mass[heavy].mean(), 1e-300), len(heavy))
    waiting, k = np.arange(len(centres)), int(usual) + 2
    while len(waiting):
        k = min(k, len(heavy) + 1)
        again = []
        for some in np.array_split(
            waiting, min(len(waiting) * k // _ENTRIES_AT_ONCE + 1, len(waiting))
        ):
            distance, nearest = tree.query(centres[some], k, distance_upper_bound=reach)
            masses = weight[nearest]
            last = np.minimum((masses.cumsum(axis=1) < need * (1 - _TIE)).sum(axis=1), k - 1)
            radius = distance[np.arange(len(some)), last][:, None]
            inside, within = distance < radius * (1 - _TIE), distance <= radius * (1 + _TIE)
            done = ~within[:, -1] | np.isinf(distance[:, -1])
            again.append(some[~done])
            tied = (masses * (within & ~inside)).sum(axis=1)
            left = need - (masses * inside).sum(axis=1)
            part = np.divide(left, tied, out=np.zeros(len(some)), where=tied > 0)
            taken = within & (masses > 0) & done[:, None]
            shares = np.where(inside, 1.0, np.minimum(part, 1.0)[:, None])[taken]
            starts = np.append(0, taken.sum(axis=1)[done].cumsum())
            shape = (len(starts) - 1, len(sites))
            yield some[done], sparse.csr_array((shares, columns[nearest[taken]], starts), shape)
        waiting, k = np.concatenate(again), 2 * k
