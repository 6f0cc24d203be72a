"""Another library's frames and columns as pandas, with every value as it is.

Their own ``to_pandas`` makes floats of integers that have nulls, and that of Polars needs pyarrow.
"""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import pandas as pd

from ..._kernels import Indices

_FRAMES = ("DataFrame", "LazyFrame", "Table", "RecordBatch", "DuckDBPyRelation")
_LIBRARIES = ("polars", "pyarrow", "duckdb", "_duckdb")


def library_of(data: object) -> str:
    """The package that a container comes from, which is found without importing any."""
    return type(data).__module__.partition(".")[0]


def is_foreign(data: object) -> bool:
    """Whether this is a frame of Polars, Arrow or DuckDB."""
    return library_of(data) in _LIBRARIES and type(data).__name__ in _FRAMES


def is_foreign_column(data: object) -> bool:
    """Whether this is a Polars Series or an Arrow array, which have no index."""
    return library_of(data) in _LIBRARIES and hasattr(data, "null_count") and not is_foreign(data)


def wrapped(data: Any) -> Any:
    """A frame or a column in Narwhals."""
    import narwhals.stable.v2 as nw

    if library_of(data) == "pyarrow" and not hasattr(data, "num_chunks") | hasattr(
        data, "to_batches"
    ):
        arrow = sys.modules["pyarrow"]
        data = arrow.table(data) if is_foreign(data) else arrow.chunked_array([data])
    return nw.from_native(data, allow_series=True)


def collected(frame: Any) -> Any:
    """A Narwhals frame in memory. A query is run once, since its rows have no fixed order."""
    return frame.collect() if hasattr(frame, "collect") else frame


def taken(data: Any, rows: Indices) -> Any:
    """Some rows of a frame or a column, in the same library. A query's are in memory."""
    return collected(wrapped(data))[np.asarray(rows)].to_native()


def values_in_pandas(values: Any, has_nulls: bool = False) -> Any:
    """A Narwhals column as an array. Numbers without nulls share its memory, if they are one chunk.

    ``has_nulls`` asks for a dtype that has room for them.
    """
    import narwhals.stable.v2 as nw

    dtype, has_nulls = values.dtype, has_nulls or values.null_count() > 0
    if dtype in (nw.Categorical, nw.Enum):
        return _categories(values)
    if dtype == nw.Boolean or (dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)):
        if not has_nulls:
            return values.to_numpy()
        masked = pd.arrays.BooleanArray if dtype == nw.Boolean else pd.arrays.IntegerArray
        filled = values.fill_null(False if dtype == nw.Boolean else 0).to_numpy()
        return masked(np.array(filled), np.array(values.is_null().to_numpy()))
    if dtype == nw.Datetime and dtype.time_zone:
        moments = values.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.DatetimeIndex(moments, tz="UTC").tz_convert(dtype.time_zone).array
    if dtype == nw.Date:
        return values.to_numpy().astype("datetime64[s]")
    if dtype.is_float() or dtype in (nw.Datetime, nw.Duration):
        return values.to_numpy()
    if dtype == nw.String and sys.modules.get("pyarrow"):
        return values.to_arrow().cast("large_string").to_pandas().array
    if dtype in (nw.List, nw.Array):
        array = values.to_numpy()
        if array.ndim == 1:
            return array
        rows = np.fromiter(array, object, len(array))
        rows[values.is_null().to_numpy()] = None
        return rows
    array = np.fromiter(values.to_list(), object, len(values))
    return pd.Series(array).infer_objects().array if dtype == nw.String else array


def _categories(values: Any) -> pd.Categorical:
    """The levels are sorted, unless their order has a meaning."""
    import narwhals.stable.v2 as nw

    native = values.to_native()
    if library_of(native) == "pyarrow":
        known: pd.Categorical = native.to_pandas().array
        return known if known.ordered else known.reorder_categories(known.categories.sort_values())
    is_ordered = values.dtype == nw.Enum
    levels = list(values.dtype.categories) if is_ordered else sorted(values.drop_nulls().unique())
    codes = native.cast(sys.modules["polars"].Enum(levels)).to_physical().cast(int).fill_null(-1)
    return pd.Categorical.from_codes(codes.to_numpy(), pd.Index(levels), is_ordered)


def as_pandas(data: Any) -> Any:
    """A frame or a column of those libraries in pandas. Anything else is left as it is."""
    if is_foreign_column(data):
        return pd.Series(
            values_in_pandas(wrapped(data)), name=getattr(data, "name", None), copy=False
        )
    if not is_foreign(data):
        return data
    frame = collected(wrapped(data))
    columns = {name: values_in_pandas(frame[name]) for name in frame.columns}
    return pd.DataFrame(columns, pd.RangeIndex(len(frame)), copy=False)
