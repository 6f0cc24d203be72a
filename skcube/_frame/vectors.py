"""Columns of vectors, such as embeddings, for which their leading principal components stand."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from .._kernels import Floats
from .columns import at_fault, column, describe, is_values, name_role, positions, values_of

# There is a component for every so many units of the sample or the arm, within these limits.
_UNITS_A_COMPONENT, _FEWEST, _MOST = 8, 4, 64
# The directions are found on at most so many rows, and applied to so many at a time.
_ROWS = 20_000


def _holds_vectors(values: pd.Series) -> bool:
    if values.dtype.kind != "O" or isinstance(values.dtype, pd.CategoricalDtype | pd.StringDtype):
        return False
    first = values.iloc[values.notna().argmax()] if len(values) else None
    return isinstance(first, list | np.ndarray) and np.asarray(first).dtype.kind in "biuf"


def _stacked(rows: Any, what: str, index: pd.Index) -> Floats:
    try:
        matrix = np.asarray(rows if rows.ndim == 2 else np.stack(rows), np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{what} must hold vectors of numbers, all of one length.") from None
    matrix = matrix.reshape(len(matrix), -1)
    if (faulty := np.asarray(~np.isfinite(matrix).all(axis=1))).any():
        raise ValueError(
            f"{what} has a missing or infinite number in {at_fault(index, faulty)}. Fill it in."
        )
    return matrix


def components(rows: Any, count: int, what: str, index: pd.Index) -> Floats:
    """The first principal components of a matrix or of some vectors, after standardizing."""
    step = len(rows) // _ROWS + 1
    some = _stacked(rows[::step], what, index[::step])
    mean, scale = some.mean(axis=0), some.std(axis=0)
    some = (some - mean) / (scale := np.where(scale > 0, scale, np.inf))
    width = some.shape[1]
    strength, axes = linalg.eigh(some.T @ some, subset_by_index=(max(width - count, 0), width - 1))
    axes = axes[:, strength > 1e-12 * strength[-1]][:, ::-1]
    axes = (
        axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])]) / scale[:, None]
    )
    scores = np.empty((len(rows), axes.shape[1]))
    for start in range(0, len(rows), _ROWS):
        chunk = slice(start, start + _ROWS)
        if (matrix := _stacked(rows[chunk], what, index[chunk])).shape[1] != width:
            raise ValueError(f"{what} must hold vectors of numbers, all of one length.")
        scores[chunk] = (matrix - mean) @ axes
    return scores


def add_components(frame: pd.DataFrame, given: Any, count: int, argument: str) -> list[Hashable]:
    """Add to the frame the components of a matrix or a column of vectors, and name them."""
    known = np.ones(len(frame), bool)
    stem: Hashable = argument
    if isinstance(given, np.ndarray) and given.ndim == 2:
        rows, what = given, argument
    else:
        values = values_of(frame, given, argument)
        known, what = values.notna().to_numpy(), describe(argument, values)
        rows, stem = (
            values.to_numpy(object)[known],
            argument if values.name is None else values.name,
        )
    leading = components(rows, count, what, frame.index[known])
    scores = np.full((leading.shape[1], len(frame)), np.nan)
    scores[:, known] = leading.T
    columns = (
        pd.Series(score, frame.index, name=f"{stem}_pc{k + 1}") for k, score in enumerate(scores)
    )
    return [name_role(frame, values, str(values.name)) for values in columns]


def with_components(frame: pd.DataFrame, balance: Any, n: float, argument: str) -> Any:
    """The argument with components in the place of any vectors, and of any matrix that is wider."""
    count = int(np.clip(n / _UNITS_A_COMPONENT, _FEWEST, _MOST))

    def is_wide(entry: Any) -> bool:
        if isinstance(entry, np.ndarray) and entry.ndim == 2:
            return (
                entry.dtype.kind in "biuf" and len(entry) == len(frame) and entry.shape[1] > count
            )
        if isinstance(entry, pd.Series):
            return _holds_vectors(entry)
        is_named = not is_values(entry) and len(positions(frame, entry)) == 1
        return is_named and _holds_vectors(column(frame, entry, argument))

    entries = (
        balance if isinstance(balance, list) and len(balance) <= frame.shape[1] + 100 else [balance]
    )
    expanded: list[Any] = []
    for entry in entries:
        if is_wide(entry):
            expanded += add_components(frame, entry, count, argument)
        else:
            expanded += (
                list(entry.T) if isinstance(entry, np.ndarray) and entry.ndim == 2 else [entry]
            )
    is_same = len(expanded) == len(entries) and all(
        a is b for a, b in zip(expanded, entries, strict=True)
    )
    return balance if is_same else expanded
