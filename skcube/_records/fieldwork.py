"""Find a sample's rows in its frame, and carry what fieldwork wrote in it over to the next."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from .._frame import column, column_at, kind_of, positions, set_column
from .._kernels import Indices

# A spreadsheet may have rounded a number by this part of it.
_ROUNDED = 1e-5


def _is_same(ours: pd.Series, theirs: pd.Series, tolerance: float = 1e-14) -> bool:
    """Whether a column is the frame's own, perhaps as a text file gives it back."""
    if ours.equals(theirs):
        return True
    if not np.array_equal(ours.isna(), theirs.isna()):
        return False
    ours, theirs = ours.dropna(), theirs.dropna()
    if theirs.dtype.kind in "biuf" and kind_of(ours) in ("number", "text", "category"):
        numbers = pd.to_numeric(ours.astype(object), errors="coerce").to_numpy(np.float64)
        return bool(np.allclose(numbers, theirs.to_numpy(np.float64), rtol=tolerance, atol=0))
    as_read = theirs.astype(str).to_list()
    return as_read in (ours.astype(str).to_list(), list(map(str, ours)))


def find_drawn(
    frame: pd.DataFrame, sample: pd.DataFrame, keys: Collection[Hashable], argument: str
) -> Indices:
    """The positions in ``frame`` of a sample's rows, by the index or else by a column of ids.

    A file or a merge may have numbered the rows anew, so some column must bear the labels out.
    """
    shared = [own for own in sample.columns.unique() if len(positions(frame, own)) == 1]
    ids = [
        (column(frame, own, argument), column(sample, own, argument))
        for own in keys
        if own in shared
    ]
    for ours, theirs in [(frame.index, sample.index), *(map(pd.Index, own) for own in ids)]:
        if not (ours.is_unique and theirs.is_unique and ours.nlevels == theirs.nlevels):
            continue
        rows = np.asarray(ours.get_indexer(theirs), np.intp)
        if (rows >= 0).all() and _bears_out(frame.take(rows), sample, shared):
            return rows
    raise ValueError(
        f"The rows of {argument} can't be found in the frame, by its index or by a column of ids. "
        "The frame needs a unique index, which the sample must keep: read it with index_col=0, or "
        "call set_index."
    )


def _bears_out(rows: pd.DataFrame, sample: pd.DataFrame, shared: Collection[Hashable]) -> bool:
    """Whether a column that varies is the same in both, or else all are."""
    agreeing = []
    for name in shared:
        ours, theirs = (
            column_at(own, positions(own, name)[0]).reset_index(drop=True) for own in (rows, sample)
        )
        agreeing.append(_is_same(ours, theirs, _ROUNDED) or ours.isna().all())
        if agreeing[-1] and ours.astype(str).nunique() > 1:
            return True
    return all(agreeing)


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
