"""A DataFrame as JSON that gives back every value and dtype. pandas' own JSON rounds floats."""

from __future__ import annotations

import datetime
import decimal
import re
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

# What a value of an object column may be beside JSON's own: how it is written, and how read.
_OBJECTS: dict[str, tuple[type, Callable[[Any], Any]]] = {
    "float": (float, float),
    "timestamp": (datetime.datetime, pd.Timestamp),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "duration": (datetime.timedelta, pd.Timedelta),
    "decimal": (decimal.Decimal, decimal.Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
}
_DTYPES = re.compile(
    r"object|str|string|bool|boolean|(u?int|U?Int|[fF]loat)\d\d?|period\[[\w-]+\]"
    r"|(datetime|timedelta)64\[(s|ms|us|ns)(, [\w/+:-]+)?\]"
    r"|(bool|u?int\d\d?|float|double|(large_)?string|date32\[day\])\[pyarrow\]"
)


def _written(value: Any) -> Any:
    if isinstance(value, np.generic) and not isinstance(value, np.datetime64 | np.timedelta64):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if type(value) in (str, int, bool) or (type(value) is float and np.isfinite(value)):
        return value
    if isinstance(value, tuple):
        return [_written(entry) for entry in value]
    if isinstance(value, pd.Interval):
        return {"interval": [_written(value.left), _written(value.right), value.closed]}
    if isinstance(value, pd.Period):
        return {"period": [value.ordinal, value.freqstr]}
    for name, (kind, _) in _OBJECTS.items():
        if isinstance(value, kind):
            return {name: str(value)}
    raise TypeError(f"a {type(value).__name__}")


def _read(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_read, value))
    if not isinstance(value, dict):
        return value
    ((name, content),) = value.items()
    if name == "interval":
        return pd.Interval(*map(_read, content))
    if name == "period":
        return pd.Period(ordinal=content[0], freq=content[1])
    return _OBJECTS[name][1](str(content))


def _column(values: pd.Series | pd.Index) -> dict[str, Any]:
    series, dtype = pd.Series(values.array), values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        facts = {"categories": _column(dtype.categories), "ordered": bool(dtype.ordered)}
        return {"dtype": "category", "values": series.cat.codes.to_list(), **facts}
    name = str(dtype) if _DTYPES.fullmatch(str(dtype)) else "object"
    if name.startswith(("datetime64", "timedelta64")):
        # Whole numbers of the dtype's unit, in UTC.
        return {"dtype": name, "values": series.astype(np.int64).to_list()}
    cells = series.to_list()
    is_plain = isinstance(dtype, np.dtype) and dtype.kind in "biuf" and np.isfinite(values).all()
    return {"dtype": name, "values": cells if is_plain else list(map(_written, cells))}


def _values(stored: dict[str, Any]) -> pd.Series:
    name, values = stored["dtype"], list(stored["values"])
    if name == "category":
        categories = _values(stored["categories"])
        levels = pd.Index(categories, tupleize_cols=False)
        if len(levels) and all(isinstance(level, pd.Interval) for level in levels):
            levels = pd.IntervalIndex(levels)
        return pd.Series(pd.Categorical.from_codes(values, levels, bool(stored["ordered"])))
    if not _DTYPES.fullmatch(name):
        raise ValueError(f"{name!r:.40} is no dtype")
    if name.startswith(("datetime64", "timedelta64")):
        unit, _, zone = name.removesuffix("]").partition(", ")
        times = pd.Series(np.array(values, np.int64).view(f"{unit}]"))
        return times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times
    # Before pandas 3, "str" would turn a missing value into text.
    is_text = name == "str" and not isinstance(pd.api.types.pandas_dtype(name), pd.StringDtype)
    return pd.Series(list(map(_read, values)), dtype=object if is_text else name)


def _index(index: pd.Index) -> dict[str, Any]:
    levels = [_column(index.get_level_values(k)) for k in range(index.nlevels)]
    return {"names": list(map(_written, index.names)), "levels": levels}


def _labels(stored: dict[str, Any]) -> pd.Index:
    levels, names = list(map(_values, stored["levels"])), list(map(_read, stored["names"]))
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    index: pd.Index = pd.Index(levels[0], tupleize_cols=False)
    return index.set_names(names)


def frame_to_json(frame: pd.DataFrame) -> dict[str, Any]:
    """The frame as plain lists and dicts."""
    where = "The index, or a column's name,"
    try:
        stored: dict[str, Any] = {"index": _index(frame.index), "columns": _index(frame.columns)}
        stored["data"] = []
        for name, values in frame.items():
            where = f"The column {name!r}"
            stored["data"].append(_column(values))
    except TypeError as error:
        raise TypeError(
            f"{where} holds {error}, which JSON can't. Convert it to text or numbers, or keep it "
            "in a table of your own."
        ) from None
    return stored


def frame_from_json(stored: dict[str, Any]) -> pd.DataFrame:
    """The frame that ``frame_to_json`` wrote."""
    index, columns = _labels(stored["index"]), list(map(_values, stored["data"]))
    if any(len(values) != len(index) for values in columns):
        raise ValueError("its columns differ in length")
    frame = pd.DataFrame(dict(enumerate(columns)), pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(_labels(stored["columns"]), axis=1)
