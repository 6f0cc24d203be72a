"""What a user's function returns, as labelled numbers."""

import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd


def name_of(function: Any, instead: str) -> Hashable:
    """The label of a function's one number."""
    name = getattr(function, "__name__", None) or getattr(
        getattr(function, "func", None), "__name__", None
    )
    return instead if name in (None, "<lambda>") else name


def _entries(result: Any) -> list[tuple[Hashable, Any]] | None:
    if isinstance(result, Mapping | pd.Series):
        return list(result.items())
    if isinstance(result, tuple | list) or (isinstance(result, np.ndarray) and result.ndim == 1):
        return list(zip(getattr(result, "_fields", range(len(result))), result, strict=True))
    return None


def labelled(result: Any, name: Hashable) -> dict[Hashable, float]:
    """A number gets the ``name``. A Series or a mapping has labels, and may hold others."""
    if isinstance(result, numbers.Real | np.bool_) or getattr(result, "shape", None) == ():
        return {name: float(result)}
    if result is pd.NA:
        return {name: np.nan}
    if (entries := _entries(result)) is None:
        raise TypeError(
            "The function must return a number, a Series or a mapping of numbers, and not "
            f"{type(result).__name__}."
        )
    flat: dict[Hashable, float] = {}
    for label, value in entries:
        inner = labelled(value, label)
        if label not in inner or len(inner) > 1:
            inner = {f"{label}[{key}]": value for key, value in inner.items()}
        if repeated := flat.keys() & inner.keys():
            raise ValueError(f"The function returns the label {repeated.pop()!r} twice.")
        flat |= inner
    return flat
