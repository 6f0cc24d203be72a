"""Find the rows that index labels or a mask name, and number the copies of a row."""

from typing import Any

import numpy as np
import pandas as pd

from .._kernels import Indices
from .columns import align, at_fault, check_free, is_mask, listed, set_column

# Each copy is a unit of its own for the variance, and nothing else in a file tells them apart.
COPY_COLUMN = "cluster_copy"


def number_copies(sample: pd.DataFrame, rows: Indices) -> None:
    """Add the column that counts each row's repeats from 0. ``rows`` are sorted positions."""
    check_free(sample, COPY_COLUMN)
    set_column(sample, COPY_COLUMN, np.arange(len(rows)) - np.searchsorted(rows, rows))


def find_rows(index: pd.Index, rows: Any) -> Indices:
    """The positions of index labels, or of the rows that a mask marks."""
    if is_mask(rows) and index.dtype != bool:
        return np.flatnonzero(align(index, rows, "rows").to_numpy(bool))
    if isinstance(rows, pd.DataFrame):
        rows = rows.index
    one = not pd.api.types.is_list_like(rows) or (isinstance(rows, tuple) and rows in index)
    # pd.Index would flatten the levels of a MultiIndex.
    labels = rows if isinstance(rows, pd.Index) else pd.Index([rows] if one else list(rows))
    if not len(labels):
        return np.empty(0, np.intp)
    if index.nlevels == 1:
        labels = labels.to_flat_index()
    comparable = labels.nlevels == index.nlevels
    absent = ~labels.isin(index) if comparable else np.ones(len(labels), bool)
    if absent.any():
        raise ValueError(f"rows names {at_fault(labels, absent)}, not in the frame's index.")
    places = index.get_indexer_for(labels)
    if len(places) != len(labels):
        repeated = index[index.duplicated()].unique()
        raise ValueError(
            f"rows is ambiguous: the frame's index repeats {listed(repeated)}. "
            "Call reset_index() on the frame first."
        )
    return np.asarray(places, np.intp)
