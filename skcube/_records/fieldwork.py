"""Find a sample's rows in its frame, and carry what fieldwork wrote in it over to the next."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from .._frame import column, column_at, kind_of, positions, set_column
from .._kernels import Indices
from ..design import Design, drawn_of, grouping_columns

# A spreadsheet may have rounded a column of fractions by this part of its largest.
_ROUNDED = 1e-4


def _is_same(ours: pd.Series, theirs: pd.Series, rounding: float = 0.0) -> bool:
    """Whether a column is the frame's own, perhaps as a text file gives it back."""
    if ours.equals(theirs):
        return True
    if not np.array_equal(ours.isna(), theirs.isna()):
        return False
    ours, theirs = ours.dropna(), theirs.dropna()
    if theirs.dtype.kind in "biuf" and kind_of(ours) in ("number", "text", "category"):
        numbers = pd.to_numeric(ours.astype(object), errors="coerce").to_numpy(np.float64)
        read_back = theirs.to_numpy(np.float64)
        margin = rounding * np.abs(read_back).max(initial=0) * bool((read_back % 1).any())
        return bool(np.allclose(numbers, read_back, rtol=1e-14, atol=margin))
    as_read = theirs.astype(str).to_list()
    return as_read in (ours.astype(str).to_list(), list(map(str, ours)))


def find_drawn(frame: pd.DataFrame, sample: pd.DataFrame, record: Design, argument: str) -> Indices:
    """The positions in ``frame`` of a sample's rows, by the index or else by a column of ids.

    Either may have been numbered anew. So the ids and the design's columns must bear a match out,
    and so must half of those that vary, since fieldwork may have changed some.
    """
    shared = [name for name in sample.columns.unique() if len(positions(frame, name)) == 1]
    keys = [
        name for name in (*record.arguments.get("key", ()), *drawn_of(record).key) if name in shared
    ]
    fixed = {*keys, *grouping_columns(record), *(record.balance or ())}
    ids = [(column(frame, name, argument), column(sample, name, argument)) for name in keys]
    for ours, theirs in [(frame.index, sample.index), *(map(pd.Index, values) for values in ids)]:
        if not (ours.is_unique and theirs.is_unique and ours.nlevels == theirs.nlevels):
            continue
        rows = np.asarray(ours.get_indexer(theirs), np.intp)
        if (rows >= 0).all() and _bears_out(frame.take(rows), sample, shared, fixed):
            return rows
    raise ValueError(
        f"The rows of {argument} can't be found in the frame, by its index or by a column of ids. "
        "The frame needs a unique index, which the sample must keep: read it with index_col=0, or "
        "call set_index. A draw with key= is found by that."
    )


def _bears_out(
    rows: pd.DataFrame, sample: pd.DataFrame, shared: Collection[Hashable], fixed: set[Hashable]
) -> bool:
    votes = []
    for name in shared:
        ours, theirs = (
            column_at(data, positions(data, name)[0]).reset_index(drop=True)
            for data in (rows, sample)
        )
        is_same = _is_same(ours, theirs, _ROUNDED)
        # A file changes how dates are written, and the record has checked their totals.
        if name in fixed and not is_same and kind_of(ours) not in ("datetime", "duration"):
            return False
        if ours.astype(str).nunique() > 1:
            votes.append(is_same)
    return 2 * sum(votes) >= len(votes)


def with_fieldwork(
    fresh: pd.DataFrame, old: pd.DataFrame, source: Indices, fixed: Collection[Hashable]
) -> pd.DataFrame:
    """Give the rows of ``fresh`` the values that they have in ``old``, at ``source`` or -1.

    The ``fixed`` columns define the design, and stay as the frame has them.
    """
    result, kept = fresh.copy(), source >= 0
    for place, name in enumerate(old.columns):
        theirs, places = column_at(old, place).reset_index(drop=True), positions(fresh, name)
        if name in fixed or len(places) > 1:
            continue
        if not len(places):
            # Whole numbers and flags need a dtype that can be missing in the new rows.
            theirs = theirs.convert_dtypes() if theirs.dtype.kind in "biu" else theirs
            set_column(result, name, theirs.reindex(source).array)
            continue
        ours = column_at(fresh, places[0]).reset_index(drop=True)
        theirs = theirs.iloc[source[kept]].set_axis(ours.index[kept])
        if not _is_same(ours[kept], theirs):
            if ours.dtype.name == "geometry" and theirs.dtype.name != "geometry":
                continue
            new = ours[~kept].dropna()
            merged = pd.concat([theirs, new]) if len(new) else theirs
            result[name] = merged.reindex(ours.index).array
    result.attrs = {**old.attrs, **fresh.attrs}
    return result
