"""Find the rows of a sample in its frame, after a file or a merge may have changed their labels."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..._kernels import Floats, Indices
from ..columns import at_fault, column, positions
from ..values import read_numbers

# A share of the map's width. A file may round coordinates, and fieldwork correct them, this much.
_NEAR = 0.01
RESTORE_INDEX = "Give it the frame's index again: read it with index_col=0, or call set_index."


def _places(
    frame: pd.DataFrame, sample: pd.DataFrame, names: Sequence[Hashable], argument: str
) -> tuple[Floats, Floats]:
    """The coordinates of both, as shares of the map's width."""
    ours, theirs = (
        np.column_stack([read_numbers(column(rows, name, argument), argument) for name in names])
        for rows in (frame, sample)
    )
    width = np.ptp(ours / 2, axis=0)
    width[width == 0] = 1.0
    return ours / 2 / width, theirs / 2 / width


def find_sites(
    frame: pd.DataFrame, sample: pd.DataFrame, names: Sequence[Hashable], argument: str
) -> Indices:
    """The position in ``frame`` of each row of ``sample``.

    The index labels decide, unless the coordinates in ``names`` show that they are not the frame's.
    """
    rows = np.full(len(sample), -1)
    if frame.index.is_unique and frame.index.nlevels == sample.index.nlevels:
        rows = frame.index.get_indexer(sample.index)
    labelled = bool((rows >= 0).all())
    located = len(frame) > 0 and all(len(positions(sample, name)) for name in names)
    if located:
        located_rows = sample[list(names)].notna().all(axis=1).to_numpy()
        located = bool(located_rows.any() if labelled else located_rows.all())
    if not located:
        if labelled:
            return rows
        raise ValueError(
            f"{argument} has {at_fault(sample.index, rows < 0)}, which neither the index nor the "
            f"coordinates find in the frame. {RESTORE_INDEX}"
        )
    ours, theirs = _places(frame, sample[located_rows], names, argument)
    moved = np.abs(ours[rows[located_rows]] - theirs).max(axis=1) if labelled else np.ones(1)
    if not moved.any():
        return rows
    distance, nearest = KDTree(ours).query(theirs, 2, p=np.inf)
    sure = (distance[:, 0] <= _NEAR) & (2 * distance[:, 0] < distance[:, 1])
    exact = sure.all() and located_rows.all() and distance[:, 0].max() < 1e-12
    # Coordinates may be in other units than the frame's. Only a new index starts again from 0.
    renumbered = np.array_equal(np.sort(rows), np.arange(len(rows)))
    if labelled and not exact and (not renumbered or np.median(moved) <= _NEAR):
        return rows
    if not (sure.all() and located_rows.all()):
        raise ValueError(
            f"The index of {argument} is not the frame's, and the coordinates do not tell which "
            f"sites its rows are. {RESTORE_INDEX}"
        )
    return np.asarray(nearest[:, 0], np.intp)
