"""Form pairs of similar units, by the least sum of squared distances."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._kernels import Codes, Floats
from .._kernels.trials import members
from .._utils import Progress, progress_bar

# The largest block that each choice of ``pairing`` pairs optimally. The blossom algorithm's time
# grows with the cube of the units, and it can't be interrupted.
MOST_OPTIMAL = {"auto": 600, "approximate": 600, "optimal": 2000}
# A larger block is cut into cells of at most this many units.
_CELL = 128


def _optimal(rows: Floats) -> Codes:
    """Pairs by two: the positions of the units. An odd one is left out."""
    import rustworkx
    from scipy.spatial import distance

    squared = distance.squareform(distance.pdist(rows, "sqeuclidean"))
    gain = np.rint(2.0**41 - 2.0**40 * (squared / (squared.max() or 1.0)))
    np.fill_diagonal(gain, 0.0)
    graph = rustworkx.PyGraph.from_adjacency_matrix(gain)
    pairs = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    return np.array(list(pairs), np.int32)


def _cells(rows: Floats, units: Codes) -> Iterator[Codes]:
    """Halve the units along their main axis until they are few. At most one cell is odd."""
    if len(units) <= _CELL:
        yield units
        return
    centred = rows[units] - rows[units].mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    half = len(units) // 4 * 2
    order = np.argpartition(centred @ axis, half)
    yield from _cells(rows, units[order[:half]])
    yield from _cells(rows, units[order[half:]])


def form_pairs(rows: Floats, block: Codes | None, most: int, progress: Progress) -> Codes:
    """Each unit's pair within its block, numbered in order of first appearance."""
    units, starts = members(block, len(rows))
    sizes = np.diff(starts)
    leader = np.empty(len(rows), np.intp)
    leader[units] = np.where(np.repeat(sizes, sizes) > 2, units, units[starts[:-1]].repeat(sizes))
    with progress_bar(int(sizes[sizes > 2].sum()), progress, "unit") as advance:
        for large in np.flatnonzero(sizes > 2):
            in_block = units[starts[large] : starts[large + 1]]
            for cell in [in_block] if len(in_block) <= most else _cells(rows, in_block):
                pairs = cell[_optimal(rows[cell])]
                leader[pairs[:, 1]] = pairs[:, 0]
                advance(len(cell))
    return pd.factorize(leader)[0].astype(np.int32)
