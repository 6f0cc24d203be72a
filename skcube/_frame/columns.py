"""Find the columns that arguments name, and align the values that they give."""

import os
from collections.abc import Collection, Hashable, Iterator, Mapping
from contextlib import suppress
from typing import Any, SupportsInt

import numpy as np
import pandas as pd
from scipy import sparse

from .._kernels import Flags, Indices
from .._utils import suggestion, warn
from .foreign import as_pandas, is_foreign, is_foreign_column, library_of


class PositionalFrame(pd.DataFrame):
    """Data that came without row labels, such as an array, so that a Series can't be aligned."""


# What pandas.read_sas makes of a 0 in an XPORT file: 5.4e-79, the least number of that format.
_SAS_ZERO = 16.0**-65
# Among so few, a name is found sooner by reading them all than by building the index's table.
_FEW_COLUMNS = 64


def is_chunks(X: object) -> bool:
    """Whether this is a frame in parts: an iterator, or a list of DataFrames."""
    listed_frames = isinstance(X, list | tuple) and len(X) > 0 and isinstance(X[0], pd.DataFrame)
    return listed_frames or isinstance(X, Iterator)


def as_frame(X: Any, argument: str = "X") -> pd.DataFrame:
    """A DataFrame that shares the caller's data, and to which columns may be added."""
    if isinstance(X, pd.DataFrame):
        # pandas copies attrs deeply at every step, and a design record can be long.
        is_marked = type(X) is pd.DataFrame and X.attrs and X.flags.allows_duplicate_labels
        frame = pd.DataFrame(X, copy=False) if is_marked else X.copy(deep=False)
        frame.attrs = {}
        return PositionalFrame(frame) if isinstance(X, PositionalFrame) else frame
    if sparse.issparse(X):
        raise TypeError(
            f"{argument} is a sparse matrix, which is not supported. Pass a dense array of the "
            "columns that matter, or reduce it first with TruncatedSVD."
        )
    if np.ma.isMaskedArray(X) and X.ndim == 2:
        return PositionalFrame(X)
    if is_foreign(X):
        return PositionalFrame(as_pandas(X))
    if library_of(X) == "dask":
        raise TypeError(
            f"{argument} must be a DataFrame in memory. Call compute(), or use skcube.distributed."
        )
    if isinstance(X, str | os.PathLike):
        raise TypeError(
            f"{argument} must be a DataFrame, and not a path or other text. Read the files first, "
            "as with pd.read_parquet or pd.read_csv, or use skcube.distributed if they are large."
        )
    if is_chunks(X):
        raise TypeError(
            f"{argument} must be one DataFrame: only SimpleRandomSampler takes chunks. Join them "
            "with pd.concat, or use skcube.distributed if they don't fit in memory."
        )
    array = np.asarray(X, dtype=object if isinstance(X, list | tuple) else None)
    if array.ndim != 2:
        raise (ValueError if array.ndim else TypeError)(
            f"{argument} must be a DataFrame or a 2-D array, but it is a {type(X).__name__} with "
            f"{array.ndim} dimensions. Reshape your data: for one column, use to_frame() or "
            "reshape(-1, 1)."
        )
    return PositionalFrame(array, copy=False)


def _shown(label: object, width: int = 80) -> str:
    """A value on one short line, though it be an array or a long text."""
    text = repr(label)
    if "\n" in text:
        text = " ".join(text.split())
    return text if len(text) <= width else f"{text[: width - 20]} ... {text[-15:]}"


def listed(labels: Any, most: int = 5) -> str:
    """The first few labels, for a message."""
    first = [label.item() if isinstance(label, np.generic) else label for label in labels[:most]]
    more = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(map(_shown, first)) + more


def at_fault(index: pd.Index, faulty: Flags) -> str:
    """The first rows at fault, for a message."""
    labels = index[faulty]
    return f"row{'s' if len(labels) > 1 else ''} {listed(labels)}"


def describe(argument: str, values: pd.Series) -> str:
    """How a message names an argument's column."""
    return argument if values.name is None else f"{argument} column {values.name!r}"


def _names(columns: pd.Index) -> list[Any]:
    """The names that are text, and None for the others."""
    return [name if isinstance(name, str) else None for name in columns.tolist()]


def positions(frame: pd.DataFrame, name: Any) -> Indices:
    """Where the columns of this name are: none, one, or several if the name repeats."""
    columns = frame.columns
    if type(name) is str and type(columns) is pd.Index and len(columns) <= _FEW_COLUMNS:
        return np.array([k for k, header in enumerate(_names(columns)) if header == name], np.intp)
    try:
        hash(name)
        if isinstance(columns, pd.MultiIndex):
            parts = name if isinstance(name, tuple) else (name,)
            name = parts + ("",) * (columns.nlevels - len(parts))
            return np.flatnonzero([column == name for column in columns])
        return np.atleast_1d(np.arange(len(columns))[columns.get_loc(name)])
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        return np.empty(0, np.intp)


def locate(frame: pd.DataFrame, name: Any, argument: str) -> Indices:
    """Like ``positions``, but an unknown name is an error."""
    places = positions(frame, name)
    if not len(places):
        hint = suggestion(name, frame.columns) or f" The columns are {listed(frame.columns, 10)}."
        if isinstance(frame, PositionalFrame) and isinstance(name, str) and 0 in frame.columns:
            hint = (
                " The data came as an array, which has no names: LassoCV and a pipeline's steps "
                f"make one of a frame. Give the column's position, X.columns.get_loc({name!r}), or "
                "keep a pipeline's names with set_output(transform='pandas')."
            )
        if isinstance(name, tuple) and len(name) == len(frame) > frame.columns.nlevels:
            raise ValueError(
                f"{argument} is a tuple, which pandas takes as one column's name. For a value in "
                "each row, pass a list, an array or a Series."
            )
        raise ValueError(f"{argument} names {name!r}, which is not a column.{hint}")
    return places


def column_at(frame: pd.DataFrame, position: SupportsInt) -> pd.Series:
    return frame.iloc[:, int(position)]


def with_sas_zeros(values: pd.Series) -> pd.Series:
    """The column with the zeros that ``read_sas`` has misread."""
    if values.dtype.kind != "f":
        return values
    is_plain = isinstance(values.dtype, np.dtype)
    floats = values.values if is_plain else values.to_numpy(np.float64, na_value=np.nan)
    is_zero = np.asarray(floats, np.float64) == _SAS_ZERO
    return values.mask(is_zero, 0.0) if is_zero.any() else values


def is_index_level(frame: pd.DataFrame, name: Any) -> bool:
    """Whether this names a level of the index, and no column."""
    return isinstance(name, str) and name in frame.index.names and not len(positions(frame, name))


def column(frame: pd.DataFrame, name: Any, argument: str) -> pd.Series:
    """The column of this name. Copies of it do no harm, but different columns are ambiguous."""
    if is_index_level(frame, name):
        return pd.Series(frame.index.get_level_values(name), frame.index, name=name)
    first, *others = (column_at(frame, position) for position in locate(frame, name, argument))
    if not all(first.equals(other) for other in others):
        raise ValueError(
            f"{argument} names {name!r}, but {len(others) + 1} different columns have that name. "
            "Rename them."
        )
    return with_sas_zeros(first)


def is_values(given: object) -> bool:
    """Whether an argument holds values, and is not one name."""
    return is_foreign_column(given) or isinstance(
        given, pd.Series | pd.Index | np.ndarray | pd.api.extensions.ExtensionArray | list | range
    )


def is_mask(given: Any) -> bool:
    """Whether an argument holds True and False, which as labels would pass for 1 and 0."""
    given = as_pandas(given) if is_foreign_column(given) else given
    return is_values(given) and len(given) > 0 and pd.api.types.infer_dtype(given) == "boolean"


def align(index: pd.Index, given: Any, argument: str) -> pd.Series:
    """One value a row: a Series by its labels, and anything else by position."""
    if is_foreign_column(given):
        values = as_pandas(given)
        return align(index, values.array, argument).rename(str(values.name or "") or None)
    if not isinstance(given, pd.Series):
        shape = (len(given),) if isinstance(given, list | range) else np.shape(given)
        if shape != (len(index),):
            raise ValueError(
                f"{argument} must have one value for each of the {len(index):,} rows, but its "
                f"shape is {shape}. Pass a column name, a Series or a 1-D array."
            )
        return pd.Series(given, index=index, copy=False)
    if given.index.equals(index):
        return given
    if not given.index.is_unique:
        raise ValueError(
            f"{argument} is a Series whose index repeats labels and differs from the frame's, so "
            "it can't be aligned. Pass its to_numpy() to match by position."
        )
    comparable = given.index.nlevels == index.nlevels
    rows = given.index.get_indexer(index) if comparable else np.full(len(index), -1)
    if (rows < 0).any():
        raise ValueError(
            f"{argument} is a Series whose index lacks {at_fault(index, rows < 0)} of the frame. "
            "Give a value for every row, or pass its to_numpy() to match by position."
        )
    return given.take(rows).set_axis(index)


def values_of(frame: pd.DataFrame, given: Any, argument: str) -> pd.Series:
    """One value a row, from a column name, a Series or an array."""
    if isinstance(given, pd.Series) and isinstance(frame, PositionalFrame):
        if len(given) != len(frame):
            raise ValueError(
                f"{argument} is a Series of {len(given):,} values, but the data has {len(frame):,} "
                "rows and no index to align it on. Give a value for each row, in order, or pass a "
                "DataFrame. A pipeline keeps the index with set_output(transform='pandas')."
            )
        return given.set_axis(frame.index)
    if is_values(given) or isinstance(given, pd.DataFrame):
        return with_sas_zeros(align(frame.index, given, argument))
    return column(frame, given, argument)


def check_target_order(frame: pd.DataFrame, y: object, arguments: Mapping[str, Any]) -> None:
    """Warn if rows that have lost their labels get other values than by the labels of ``y``."""
    if not isinstance(y, pd.Series | pd.DataFrame) or y.index.equals(frame.index):
        return
    if not frame.index.equals(pd.RangeIndex(len(y))):
        return
    for argument, given in arguments.items():
        for entry in (
            split(frame, given) if isinstance(given, list | tuple | pd.DataFrame) else [given]
        ):
            if not isinstance(entry, pd.Series):
                continue
            is_same = True
            with suppress(ValueError):  # It is not by row, or does not have those labels.
                by_label = align(y.index, entry, argument).set_axis(frame.index)
                is_same = by_label.equals(values_of(frame, entry, argument))
            if not is_same:
                warn(
                    f"{argument} is a Series whose labels are in another order than y's, and X has "
                    "only positions to match it with, so its values may go to the wrong rows. Keep "
                    "X's index, as a pipeline does with set_output(transform='pandas'), or pass "
                    "an array in the order of X's rows."
                )
                return


def holds_values(frame: pd.DataFrame, given: Collection[Any]) -> bool:
    """Whether a list has a value for each row, and not a name or the values of each column."""
    return len(given) == len(frame) and not (
        len(given) <= frame.shape[1]
        and all(
            is_values(entry) or len(positions(frame, entry)) or is_index_level(frame, entry)
            for entry in given
        )
    )


def split(frame: pd.DataFrame, given: Any, *, prefer_names: bool = False) -> list[Any]:
    """An argument for one column or several, as a list of names, Series and arrays.

    A list with as many entries as the frame has rows holds values, unless all are column names.
    """
    if given is None:
        return []
    given = (
        as_pandas(given).set_axis(frame.index)
        if is_foreign(given) and given.shape[0] == len(frame)
        else given
    )
    if isinstance(given, pd.DataFrame):
        return [column_at(given, position) for position in range(given.shape[1])]
    if isinstance(given, np.ndarray) and given.ndim == 2:
        return list(given.T)
    if isinstance(given, tuple) and len(positions(frame, given)):
        return [given]
    if isinstance(given, set | frozenset):
        return sorted(given, key=repr)
    if not isinstance(given, list | tuple | range | pd.Index | np.ndarray):
        return [given]
    if len(given) == len(frame) > 0:
        if isinstance(given, np.ndarray) and not (prefer_names and given.dtype.kind in "OU"):
            return [given]
        if not prefer_names and holds_values(frame, given):
            return [given if is_values(given) else list(given)]
    elif isinstance(given, np.ndarray) and len(given) > frame.shape[1]:
        return [given]
    return given.tolist() if isinstance(given, np.ndarray) else list(given)


def several(frame: pd.DataFrame, given: Any, argument: str) -> list[pd.Series]:
    """The values of an argument for one column or several."""
    return [values_of(frame, entry, argument) for entry in split(frame, given)]


def set_column(frame: pd.DataFrame, name: Any, values: Any) -> None:
    """Add a column, also where the columns have several levels."""
    extra_levels = frame.columns.nlevels - 1
    frame[(name, *[""] * extra_levels) if extra_levels else name] = values


def with_columns(frame: pd.DataFrame, added: Mapping[str, Any]) -> pd.DataFrame:
    """``set_column`` for several new names, on a frame that is not the caller's."""
    if type(columns := frame.columns) is not pd.Index or type(frame) is not pd.DataFrame:
        for name, values in added.items():
            set_column(frame, name, values)
        return frame
    # pandas builds and searches the names anew for each column. Positions take a third as long.
    frame.columns = pd.RangeIndex(len(columns))
    for place, values in enumerate(added.values(), len(columns)):
        frame[place] = values
    kind: Any = columns.dtype if len(columns) and columns.dtype.kind in "OU" else None
    names: Any = [*columns.tolist(), *added]
    frame.columns = pd.Index(names, kind, name=columns.name, tupleize_cols=False)
    return frame


def _name_at(frame: pd.DataFrame, position: SupportsInt) -> Hashable:
    return frame.columns[int(position)]


def name_role(frame: pd.DataFrame, given: Any, argument: str) -> Hashable:
    """The name of a role's column. Values are added to ``frame``, so that a record can name them.

    ``frame`` comes from ``as_frame``, and is not the caller's.
    """
    if is_index_level(frame, given):
        # pandas finds a name ambiguous if it is both a level's and a column's.
        given, argument = column(frame, given, argument).rename(f"{given}_index"), f"{given}_index"
    if not is_values(given) and not isinstance(given, pd.DataFrame):
        return _name_at(frame, locate(frame, given, argument)[0])
    values = values_of(frame, given, argument)
    for position in positions(frame, values.name):
        if column_at(frame, position).equals(values):
            return _name_at(frame, position)
    free = isinstance(values.name, str) and not len(positions(frame, values.name))
    free = free and not is_index_level(frame, values.name)
    name = stem = values.name if free else {"strata": "stratum"}.get(argument, argument)
    count = 1
    while len(positions(frame, name)):
        count += 1
        name = f"{stem}_{count}"
    set_column(frame, name, values.array)
    return _name_at(frame, -1)


def name_roles(frame: pd.DataFrame, given: Any, argument: str) -> tuple[Hashable, ...]:
    """``name_role`` for an argument that takes one column or several."""
    entries = split(frame, given, prefer_names=argument in ("balance", "spread"))
    return tuple(dict.fromkeys(name_role(frame, entry, argument) for entry in entries))


def check_free(frame: pd.DataFrame, *names: str) -> None:
    """Refuse to overwrite a column with one of the result's."""
    for name in names:
        if len(positions(frame, name)):
            raise ValueError(
                f"The frame already has a column {name!r}, which the result would overwrite. "
                "Rename it or drop it first."
            )
