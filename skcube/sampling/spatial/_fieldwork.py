"""Carry what fieldwork wrote in a sample over to the sample that replaces it."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from ..._frame import column_at, kind_of, positions, set_column
from ..._kernels import Indices


def _is_same(ours: pd.Series, theirs: pd.Series) -> bool:
    """Whether a column is the frame's own, perhaps as a text file gives it back."""
    if ours.equals(theirs):
        return True
    if not np.array_equal(ours.isna(), theirs.isna()):
        return False
    ours, theirs = ours.dropna(), theirs.dropna()
    if theirs.dtype.kind in "biuf" and kind_of(ours) in ("number", "text", "category"):
        numbers = pd.to_numeric(ours.astype(object), errors="coerce").to_numpy(np.float64)
        return bool(np.allclose(numbers, theirs.to_numpy(np.float64), rtol=1e-14, atol=0))
    as_read = theirs.astype(str).to_list()
    return as_read in (ours.astype(str).to_list(), list(map(str, ours)))


def with_fieldwork(
    fresh: pd.DataFrame, old: pd.DataFrame, source: Indices, fixed: Collection[Hashable]
) -> pd.DataFrame:
    """Give the rows of ``fresh`` the values that they have in ``old``, at ``source`` or -1.

    The ``fixed`` columns define the design, and stay as the frame has them.
    """
    result, kept = fresh.copy(), source >= 0
    for place, name in enumerate(old.columns):
        theirs, own = column_at(old, place).reset_index(drop=True), positions(fresh, name)
        if name in fixed or len(own) > 1:
            continue
        if not len(own):
            # Whole numbers and flags need a dtype that can be missing in the new rows.
            theirs = theirs.convert_dtypes() if theirs.dtype.kind in "biu" else theirs
            set_column(result, name, theirs.reindex(source).array)
            continue
        ours = column_at(fresh, own[0]).reset_index(drop=True)
        theirs = theirs.iloc[source[kept]].set_axis(ours.index[kept])
        if not _is_same(ours[kept], theirs):
            if ours.dtype.name == "geometry" and theirs.dtype.name != "geometry":
                continue
            new = ours[~kept].dropna()
            merged = pd.concat([theirs, new]) if len(new) else theirs
            result[name] = merged.reindex(ours.index).array
    result.attrs = {**old.attrs, **fresh.attrs}
    return result
