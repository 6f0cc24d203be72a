"""Find the rows that index labels, or a mask, name."""

from typing import Any

import numpy as np
import pandas as pd

from .._kernels import Indices
from .columns import align, at_fault, is_mask, listed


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
    found = index.get_indexer_for(labels)
    if len(found) != len(labels):
        repeated = index[index.duplicated()].unique()
        raise ValueError(
            f"rows is ambiguous: the frame's index repeats {listed(repeated)}. "
            "Call reset_index() on the frame first."
        )
    return np.asarray(found, np.intp)
