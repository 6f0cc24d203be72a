"""Draws that depend on the rows' keys, and not on their order.

A design with a key is fitted twice. Its *twin* has the rows sorted by the key, and makes the draws.
The design itself keeps the caller's order, for all that is given or returned by position.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from copy import copy
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np
import pandas as pd

from .._frame import (
    as_pandas,
    at_fault,
    describe,
    holds_values,
    is_foreign,
    is_foreign_column,
    is_values,
    listed,
    several,
    values_of,
)
from .._kernels import Indices


@runtime_checkable
class Movable(Protocol):
    """A design, whose arguments may hold a value for each row."""

    def _movable_arguments(self) -> dict[str, Any]: ...


Design = TypeVar("Design", bound=Movable)

# The arguments that hold no value for each row, though they may be a Series or a long list.
_NOT_BY_ROW = ("n", "arms", "targets", "periods", "extend", "metric")


def key_order(frame: pd.DataFrame, key: Any) -> Indices:
    """The rows in the order of their keys, which is the same for every dtype."""
    columns, codes = several(frame, key, "key"), []
    if not columns:
        raise ValueError("key names no column. Name the one that tells the rows apart.")
    for values in columns:
        if values.hasnans:
            raise ValueError(
                f"{describe('key', values)} is missing in "
                f"{at_fault(frame.index, values.isna().to_numpy())}. Give every row a key of its "
                "own."
            )
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(values.dtype.categories.dtype)
        try:
            is_plain = values.dtype.kind in "iuf"
            codes.append(values.to_numpy() if is_plain else pd.factorize(values, sort=True)[0])
        except TypeError:
            raise TypeError(
                f"{describe('key', values)} holds values that can't be sorted. Make them text."
            ) from None
    order = np.argsort(codes[0]) if len(codes) == 1 else np.lexsort(codes[::-1])
    repeats = np.logical_and.reduce(
        [(ordered := each[order])[1:] == ordered[:-1] for each in codes]
    )
    if repeats.any():
        repeated = pd.MultiIndex.from_arrays(
            [values.iloc[order[1:][repeats]] for values in columns]
        ).unique()
        raise ValueError(
            f"{describe('key', columns[0]) if len(columns) == 1 else 'key'} repeats "
            f"{listed(repeated.get_level_values(0) if len(columns) == 1 else repeated)}. Name "
            "columns that tell all the rows apart, or drop the copies. To keep rows together, use "
            "cluster=."
        )
    return order


def in_order(design: Design, frame: pd.DataFrame, order: Indices) -> Design:
    """A copy of a design, whose arguments fit the frame's rows in this order."""

    def moved(name: str, value: Any) -> Any:
        if isinstance(value, Movable):
            return in_order(value, frame, order)
        if name in _NOT_BY_ROW:
            return value
        if isinstance(value, Mapping):
            return {label: moved(name, entry) for label, entry in value.items()}
        if is_foreign(value):
            value = as_pandas(value).set_axis(frame.index)
        if isinstance(value, pd.DataFrame):
            parts = [moved(name, values) for _, values in value.items()]
            return pd.concat(parts, axis=1).set_axis(value.columns, axis=1)
        if isinstance(value, pd.Series) or is_foreign_column(value):
            return values_of(frame, value, name).take(order)
        if isinstance(value, list | tuple):
            # prob has an entry for each arm.
            if name == "prob" or not holds_values(frame, value):
                return type(value)(moved("", entry) for entry in value)
            return [value[row] for row in order]
        if not is_values(value) or len(value) != len(frame):
            return value
        return value[order] if isinstance(value, np.ndarray) else pd.Series(value).array.take(order)

    other = copy(design)
    for name, value in design._movable_arguments().items():
        setattr(other, name, moved(name, value))
    return other


def mentioned(value: Any) -> Iterator[Hashable]:
    """All the text in an argument, which holds the names of any columns that it reads."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        yield from mentioned([*value, *value.values()])
    elif isinstance(value, list | tuple | set | frozenset | pd.Index) or (
        isinstance(value, np.ndarray) and value.dtype.kind in "OU"
    ):
        # A longer list holds values.
        for entry in value if len(value) <= 100_000 else ():
            yield from mentioned(entry)
    elif isinstance(name := getattr(value, "name", None), str):
        yield name
