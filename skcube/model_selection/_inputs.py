"""Read scikit-learn's ``X`` and ``y``, which match by position, into columns to balance on."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._frame.values import NUMERIC_KINDS, as_floats, check_finite, kind_of, read_levels
from .._kernels.jit import Indices

# Rarer classes than these share one indicator.
_MOST_CLASSES = 30


def take_rows(data: Any, rows: Indices) -> Any:
    """Some rows of a frame, an array, a sparse matrix or a list, in the same container."""
    if hasattr(data, "iloc"):
        return data.take(rows)
    if sparse.issparse(data):
        return data.tocsr()[rows]
    if isinstance(data, list | tuple | range):
        return [data[row] for row in rows]
    return data[rows]


def by_position(given: Any, index: pd.Index, argument: str) -> list[pd.Series]:
    """The columns of an array or a frame with one entry a row, on the given index."""
    if sparse.issparse(given):
        raise TypeError(f"{argument} is a sparse matrix, which is not supported. Use toarray().")
    if not isinstance(given, pd.DataFrame | pd.Series | pd.api.extensions.ExtensionArray):
        given = np.asarray(given)
    if given.ndim not in (1, 2) or len(given) != len(index):
        raise ValueError(
            f"{argument} must have one entry for each of the {len(index):,} rows of X, but its "
            f"shape is {given.shape}."
        )
    table = pd.DataFrame(given).set_axis(index)
    return [table.iloc[:, k].rename(argument) for k in range(table.shape[1])]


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
    y: Any, index: pd.Index, rows_a_class: int, categorical: bool | None = None, argument: str = "y"
) -> tuple[pd.Series | None, list[pd.Series]]:
    """The classes of a single categorical target, if it is one, and the columns to balance on."""
    columns = [] if y is None else by_position(y, index, argument)
    classes, terms = None, []
    for values in columns:
        if (kind := kind_of(values)) in NUMERIC_KINDS:
            check_finite(values.rename(None), as_floats(values, kind), argument, missing_ok=True)
        if _holds_classes(values, rows_a_class) if categorical is None else categorical:
            classes, category = as_levels(values)
            terms.append(category)
        if not categorical and kind in NUMERIC_KINDS:
            # Classes that are numbers may also be counts or grades, whose mean matters.
            terms.append(values)
    return classes if len(columns) == 1 else None, terms
