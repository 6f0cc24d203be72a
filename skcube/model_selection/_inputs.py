"""Read scikit-learn's ``X`` and ``y``, which match by position, into columns to balance on."""

import math
import sys
from collections.abc import Sized
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .._frame import (
    NUMERIC_KINDS,
    PositionalFrame,
    as_floats,
    as_frame,
    as_pandas,
    check_finite,
    column_at,
    is_foreign,
    is_foreign_column,
    kind_of,
    library_of,
    read_levels,
    taken,
)
from .._kernels import Floats, Indices
from .._utils import Columns


class _HasShape(Protocol):
    @property
    def shape(self) -> Any: ...


class _HasArray(Protocol):
    def __array__(self) -> Any: ...


# Whatever has one entry a row: a list, an array, a sparse matrix, or any library's frame or column.
ArrayLike: TypeAlias = Sized | _HasShape | _HasArray
# Columns of ``X`` by name, or values that match its rows by position.
ColumnsLike: TypeAlias = Columns | ArrayLike

# A row costs the square of this, and no split is noticeably better for more.
MOST_TERMS = 64
# Rarer classes than these share one indicator.
_MOST_CLASSES = 30


def count_rows(data: Any) -> int:
    """The length of a frame, an array, a sparse matrix or a list."""
    shape = getattr(data, "shape", None)
    return int(shape[0]) if shape else len(data)


def take_rows(data: Any, rows: Indices) -> Any:
    """Some rows of a frame, an array, a sparse matrix or a list, in the same container."""
    if hasattr(data, "iloc"):
        return data.take(rows)
    if is_foreign(data) or is_foreign_column(data):
        return taken(data, rows)
    if sparse.issparse(data):
        return data.tocsr()[rows]
    if isinstance(data, list | tuple | range):
        return [data[row] for row in rows]
    return data[rows]


def replace_rows(data: Any, rows: Indices, new: Any) -> Any:
    """A copy of a transformer's output, with these rows taken from another of its outputs."""
    order = np.arange(count_rows(data))
    order[rows] = len(order) + np.arange(len(rows))
    if hasattr(data, "iloc"):
        return pd.concat([data, new]).take(order).set_axis(data.index)
    if sparse.issparse(data):
        return take_rows(sparse.vstack([data, new]), order).asformat(data.format)
    if library_of(data) == "pyarrow":
        return sys.modules["pyarrow"].concat_tables([data, new]).take(order)
    if library_of(data) == "polars":
        return sys.modules["polars"].concat([data, new], how="vertical_relaxed")[order]
    return take_rows(
        [*data, *new] if isinstance(data, list) else np.concatenate([data, new]), order
    )


def as_table(data: Any) -> pd.DataFrame:
    """Whatever has one entry a row, as a frame to which columns may be added.

    Images are flattened. Texts, dictionaries and ragged lists are one column. A sparse matrix is
    never made dense if it is wide: its leading singular vectors stand for it.
    """
    table = _as_table(as_pandas(data))
    return table if isinstance(data, pd.DataFrame | pd.Series) else PositionalFrame(table)


def _as_table(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame) or library_of(data) == "dask":
        return as_frame(data)
    if isinstance(data, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return as_frame(pd.DataFrame(data))
    if sparse.issparse(data):
        return pd.DataFrame(_singular_vectors(data))
    if isinstance(data, list | tuple):
        if len({len(row) if pd.api.types.is_list_like(row) else None for row in data}) > 1:
            return pd.Series(data, dtype=object).to_frame()
        try:
            return as_table(np.asarray(data, dtype=object)).infer_objects()
        except ValueError:
            # Arrays that differ in a later dimension.
            return pd.Series(data, dtype=object).to_frame()
    array = np.asanyarray(data)
    if not array.ndim:
        raise TypeError(f"Expected a frame, an array or a list of rows, not {data!r:.80}.")
    if array.dtype.names:
        return pd.DataFrame(array)
    return as_frame(array.reshape(len(array), math.prod(array.shape[1:])))


def _singular_vectors(matrix: Any) -> Floats:
    matrix = sparse.csr_array(matrix.reshape((matrix.shape[0], -1)), dtype=np.float64, copy=True)
    matrix.data[~np.isfinite(matrix.data)] = 0.0
    if matrix.shape[1] <= MOST_TERMS:
        return np.asarray(matrix.toarray())
    return leading_vectors(matrix, MOST_TERMS)


def leading_vectors(matrix: Any, most: int) -> Floats:
    """The rows' scores on a matrix's strongest directions."""
    from sklearn.utils.extmath import randomized_svd

    vectors, strength, _ = randomized_svd(matrix, most, random_state=0)
    return np.asarray((vectors * strength)[:, strength > 1e-8 * strength[0]])


def without_infinities(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with infinite values as missing ones, which can be balanced."""
    frame = as_frame(frame)
    for position in np.flatnonzero([dtype.kind == "f" for dtype in frame.dtypes]):
        floats = as_floats(column_at(frame, position), "number")
        if np.isinf(floats).any():
            frame.isetitem(int(position), np.where(np.isinf(floats), np.nan, floats))
    return frame


def by_position(given: ArrayLike, index: pd.Index, argument: str) -> list[pd.Series]:
    """The columns of an array or a frame with one entry a row, on the given index."""
    table = as_table(given)
    if len(table) != len(index):
        raise ValueError(
            f"{argument} must have one entry for each of the {len(index):,} rows of X, but it has "
            f"{len(table):,}."
        )
    table = table.set_axis(index)
    return [column_at(table, k).rename(argument) for k in range(table.shape[1])]


def _holds_classes(values: pd.Series, rows_a_class: int) -> bool:
    """Whole numbers are classes if they repeat enough to be shared out, and else amounts."""
    kind = kind_of(values)
    if kind != "number":
        return kind not in NUMERIC_KINDS
    floats = as_floats(values, kind)
    levels = pd.unique(floats[np.isfinite(floats)])
    return not (levels % 1).any() and len(levels) <= max(len(values) / rows_a_class, 2)


def as_levels(values: pd.Series) -> tuple[pd.Series, pd.Series]:
    """A column's levels as codes, and as a category to balance on. Missing is one of the levels."""
    codes = read_levels(values, str(values.name))[0] + 1
    rank = np.argsort(np.argsort(-np.bincount(codes), kind="stable"))
    kept = max(min(_MOST_CLASSES, len(values) // 2 - 1), 5)
    category = pd.Categorical(np.minimum(rank, kept)[codes])
    return (
        pd.Series(codes, values.index, name=values.name),
        pd.Series(category, values.index, name=values.name),
    )


def read_target(
    y: ArrayLike | None,
    index: pd.Index,
    rows_a_class: int,
    categorical: bool | None = None,
    argument: str = "y",
) -> tuple[pd.Series | None, list[pd.Series]]:
    """The classes of a single categorical target, if it is one, and the columns to balance on."""
    columns = [] if y is None else by_position(y, index, argument)
    classes, terms = None, []
    for values in columns:
        kind = kind_of(values)
        if kind == "other" and argument == "y":
            # A target such as lists of tags has nothing to balance, and is only split.
            continue
        if kind in NUMERIC_KINDS:
            check_finite(values.rename(None), as_floats(values, kind), argument, missing_ok=True)
        if _holds_classes(values, rows_a_class) if categorical is None else categorical:
            classes, category = as_levels(values)
            terms.append(category)
        if not categorical and kind in NUMERIC_KINDS:
            # Classes that are numbers may also be counts or grades, whose mean matters.
            terms.append(values)
    return classes if len(columns) == 1 else None, terms
