"""Read a column as numbers or as levels, however pandas holds it."""

import decimal
import numbers
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._kernels import Codes, Flags, Floats, Indices
from .columns import at_fault, describe, listed

NUMERIC_KINDS = ("number", "datetime", "duration")

_OBJECT_KINDS = {
    **dict.fromkeys(
        ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"), "number"
    ),
    **dict.fromkeys(("datetime", "datetime64", "date"), "datetime"),
    **dict.fromkeys(("timedelta", "timedelta64"), "duration"),
    **dict.fromkeys(("string", "bytes", "time", "interval", "period"), "text"),
    "complex": "other",
}
_NUMBER_AS_TEXT = re.compile(
    r"\s*[-+−(]?\s*[$€£¥]?\s*[-+]?"
    r"(\d+([,.'\u2019 \xa0\u202f]\d+)*\.?|[.,]\d+)([eE][-+]?\d+)?\s*[%$€£¥)]?\s*"
)
_READ_CODES = "With convert_categoricals=False, read_stata and read_spss give the numbers."


def kind_of(values: pd.Series) -> str:
    """One of "number", "datetime", "duration", "category", "text" and "other"."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype | pd.IntervalDtype):
        return "category"
    if isinstance(dtype, pd.PeriodDtype) or dtype.kind == "M":
        return "datetime"
    if dtype.kind in "biufmc":
        return {"m": "duration", "c": "other"}.get(dtype.kind, "number")
    if isinstance(dtype, pd.ArrowDtype) and dtype.name.startswith("dictionary"):
        return "category"
    if isinstance(dtype, pd.StringDtype):
        return "text" if values.notna().any() else "number"
    present = values.dropna().to_numpy(object)
    inferred = types.infer_dtype(present)
    if inferred in _OBJECT_KINDS:
        return _OBJECT_KINDS[inferred]
    classes = set(map(type, present))
    if all(issubclass(kind, numbers.Real | decimal.Decimal | np.bool_) for kind in classes):
        return "number"
    unusable = any(kind.__hash__ is None or hasattr(kind, "geom_type") for kind in classes)
    return "other" if unusable else "text"


def blank_as_missing(values: pd.Series) -> pd.Series:
    """The column with empty text as missing, which is how Stata, SAS and SPSS store that."""
    if values.dtype.kind in "biufcmM" or kind_of(values) not in ("text", "category"):
        return values
    blank = values.isin([""]).to_numpy(bool)
    return values.mask(blank) if blank.any() else values


def as_floats(values: pd.Series, kind: str) -> Floats:
    """A column of a numeric kind, with NaN for missing. It may share the caller's memory.

    Dates are days since 1970 in UTC, and durations are days.
    """
    if kind == "number":
        if isinstance(values.dtype, np.dtype) and values.dtype.kind != "O":
            return np.asarray(values.values, np.float64)
        if values.dtype.kind in "biuf":
            return values.to_numpy(np.float64, na_value=np.nan)
        return np.where(values.isna(), np.nan, values.to_numpy(object)).astype(np.float64)
    if isinstance(values.dtype, pd.ArrowDtype):
        values = values.astype(object)
    if kind == "duration":
        spans: Any = pd.to_timedelta(values).to_numpy()
    else:
        if isinstance(values.dtype, pd.PeriodDtype):
            values = values.dt.to_timestamp()
        moments = pd.to_datetime(values, utc=True).dt.tz_localize(None).to_numpy()
        spans = moments - np.datetime64(0, "s")
    return np.asarray(spans / np.timedelta64(1, "D"), np.float64)


def _among_numbers(values: pd.Series) -> str:
    """What keeps a column from being numbers, and the remedy."""
    cells = values.astype(object)
    is_text = cells.map(lambda cell: isinstance(cell, str)).to_numpy(bool)
    unread = is_text & pd.to_numeric(cells.where(is_text), errors="coerce").isna().to_numpy(bool)
    words = unread & ~cells.astype(str).str.fullmatch(_NUMBER_AS_TEXT.pattern, na=False).to_numpy(
        bool
    )
    faulty = words if words.any() else unread if unread.any() else is_text
    examples = f"{listed(cells[faulty].unique(), 3)} in {at_fault(values.index, faulty)}"
    if not words.any():
        remedy = "Convert it with pd.to_numeric."
        if unread.any():
            remedy = "Use read_csv's decimal= or thousands=, or pd.to_numeric without any units."
        return f"holds numbers as text: {examples}. {remedy}"
    if isinstance(values.dtype, pd.CategoricalDtype):
        return (
            f"has labels where numbers are needed: {examples}. Give each label its number with "
            f"astype(object).replace({{label: number}}). {_READ_CODES}"
        )
    return (
        f"has text where numbers are needed: {examples}. Correct those cells, or make them missing "
        "with read_csv's na_values= or with pd.to_numeric(errors='coerce')."
    )


def _are_mostly_numbers(levels: Any) -> bool:
    first = list(levels[:200])
    numeric = [level for level in first if _NUMBER_AS_TEXT.fullmatch(str(level))]
    return 3 * len(numeric) >= 2 * len(first) > 0


def check_not_numbers_as_text(values: pd.Series, levels: Any, argument: str) -> None:
    """Refuse text that is mostly numbers: treating it as levels is never what was meant."""
    if _are_mostly_numbers(levels):
        raise ValueError(
            f"{describe(argument, values)} {_among_numbers(values)} If the values are codes, use "
            "astype('category')."
        )


def check_finite(values: pd.Series, floats: Floats, argument: str, *, missing_ok: bool) -> None:
    """Refuse infinite values, and missing ones unless they are allowed."""
    faulty = np.isinf(floats)
    if faulty.any():
        raise ValueError(
            f"{describe(argument, values)} is infinite in {at_fault(values.index, faulty)}. "
            "Replace those values, or drop the rows."
        )
    if not missing_ok and np.isnan(floats).any():
        raise ValueError(
            f"{describe(argument, values)} is missing in "
            f"{at_fault(values.index, np.isnan(floats))}. Fill those values, or drop the rows."
        )


def read_numbers(
    values: pd.Series, argument: str, *, low: float = -np.inf, high: float = np.inf
) -> Floats:
    """A role that needs a finite number from ``low`` to ``high`` in every row, as a new array."""
    given = values
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    kind = kind_of(values)
    if kind not in NUMERIC_KINDS:
        if kind != "other" and _are_mostly_numbers(values.dropna().unique()):
            raise ValueError(f"{describe(argument, values)} {_among_numbers(given)}")
        remedy = "Give each value its number with map."
        if given is not values:
            remedy += f" {_READ_CODES}"
        raise TypeError(
            f"{describe(argument, values)} must hold numbers, but it holds "
            f"{listed(values.dropna().to_list()[:3])}. {remedy}"
        )
    floats = np.array(as_floats(values, kind))
    least, most = floats.min(initial=np.inf), floats.max(initial=-np.inf)
    if low <= least <= most <= high and -np.inf < least and most < np.inf:
        return floats
    check_finite(values, floats, argument, missing_ok=False)
    for faulty, fault in (
        (floats < low, "negative" if low == 0 else f"below {low:g}"),
        (floats > high, f"above {high:g}"),
    ):
        if faulty.any():
            raise ValueError(
                f"{describe(argument, values)} is {fault} in {at_fault(values.index, faulty)}. "
                "Correct those values, or drop the rows."
            )
    return floats


def read_flags(values: pd.Series, argument: str) -> Flags:
    """A role that needs true or false in every row. They may be 1 and 0."""
    if values.isna().any():
        raise ValueError(
            f"{describe(argument, values)} is missing in "
            f"{at_fault(values.index, values.isna().to_numpy())}. Give every row True or False."
        )
    levels = values.unique()
    if not all(isinstance(level, numbers.Real | np.bool_) and level in (0, 1) for level in levels):
        raise ValueError(
            f"{describe(argument, values)} must be True or False, but it holds "
            f"{listed(list(levels), 3)}. Compare it with a value, as in data['region'] == 'north'."
        )
    return np.asarray(values.to_numpy(), bool)


def read_levels(values: pd.Series, argument: str) -> tuple[Codes, pd.Index]:
    """Codes, with -1 for missing, and the levels that occur, in order of first appearance.

    That order is the same for every dtype, so the sample is too.
    """
    if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.name.startswith("dictionary"):
        values = values.astype(object)
    try:
        codes, levels = pd.factorize(values)
    except (TypeError, NotImplementedError):
        raise TypeError(
            f"{describe(argument, values)} holds lists or other values that can't be levels. "
            "Convert them to text or numbers."
        ) from None
    return codes.astype(np.int32), levels


def reorder(codes: Codes, levels: pd.Index, order: Indices) -> tuple[Codes, pd.Index]:
    """The same column with its levels in another order."""
    rank = np.full(len(levels) + 1, -1, np.int32)
    rank[order] = np.arange(len(levels))
    return rank[codes], levels.take(order)


def read_sorted_levels(values: pd.Series, argument: str) -> tuple[Codes, pd.Index]:
    """``read_levels`` in the order for a table: a categorical's own, or else ascending."""
    codes, levels = read_levels(values, argument)
    try:
        return reorder(codes, levels, levels.argsort())
    except TypeError:
        return reorder(codes, levels, levels.map(str).argsort())
