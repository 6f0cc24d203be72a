"""The waiting list of a sequential trial, and the newcomers that it accepts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..._frame import (
    NUMERIC_KINDS,
    as_floats,
    as_frame,
    check_finite,
    is_values,
    kind_of,
    listed,
    locate,
    read_groups,
    split,
)
from ..._utils import Columns
from ._repeats import check_kinds, check_newcomers


def as_rows(X: Any) -> pd.DataFrame:
    """The newcomers. A Series, or a mapping from the columns to values, is one of them."""
    if isinstance(X, pd.Series):
        return X.to_frame().T.infer_objects()
    return pd.DataFrame([X]) if isinstance(X, Mapping) else as_frame(X)


def joined(earlier: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    """The rows of both. A category stays one, also when new levels arrive."""
    if not len(earlier) or not len(later):
        return earlier if len(earlier) else later
    both = pd.concat([earlier, later])
    for k, dtype in enumerate(earlier.dtypes):
        if isinstance(dtype, pd.CategoricalDtype):
            both.isetitem(k, both.iloc[:, k].astype("category").array)
    return both


def admitted(
    assigned: pd.DataFrame,
    waiting: pd.DataFrame,
    new: pd.DataFrame,
    balance: Columns,
    strata: Columns,
) -> pd.DataFrame:
    """The waiting rows with the new ones. Bad values are refused now, or they would block it."""
    if differ := list(waiting.columns.symmetric_difference(new.columns, sort=False)):
        raise ValueError(
            f"X differs from the earlier rows in the column {listed(differ)}. Pass the same "
            "columns every time."
        )
    balanced, names = new, []
    if not (isinstance(balance, str) and balance == "auto"):
        names = split(new, balance, prefer_names=True)
        balanced = new.iloc[:, [k for name in names for k in locate(new, name, "balance")]]
    for _, values in balanced.items():
        if (kind := kind_of(values)) in NUMERIC_KINDS:
            check_finite(values, as_floats(values, kind), "balance", missing_ok=True)
    blocks = split(new, strata, prefer_names=True)
    if any(map(is_values, blocks)):
        raise TypeError("With partial_fit, strata must name columns of X, and not give values.")
    check_kinds(assigned if len(assigned) else waiting, balanced)
    waiting = joined(waiting, new)
    everyone = joined(assigned, waiting)
    if blocks and len(waiting):
        read_groups(everyone.copy(deep=False), blocks, "strata")
    check_newcomers(everyone, new.index, [*blocks, *names])
    return waiting
