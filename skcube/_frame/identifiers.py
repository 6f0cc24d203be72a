"""Labels of strata and clusters that a reader of files has merged or split, by guessing types."""

import datetime
import numbers
from collections.abc import Hashable, Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .._kernels import Flags, Floats
from .columns import column, listed, positions
from .labels import plain, recorded_name

LabelCounts: TypeAlias = tuple[tuple[Hashable, int], ...]

READ_AS_TEXT = "Read the file with dtype={{{!r}: str}}, so that every label stays as it is written."

_ONE_TYPE = ("string", "integer", "floating", "boolean", "datetime", "empty")


def _as_numbers(labels: pd.Series) -> Floats:
    """The number that ``read_csv`` could make of each text, or NaN."""
    truth = labels.str.lower().map({"false": 0.0, "true": 1.0})
    return np.asarray(pd.to_numeric(labels, errors="coerce").fillna(truth), np.float64)


def check_one_reading(labels: pd.Index, name: Hashable, argument: str, parts: str) -> None:
    """Refuse a column's labels if two of them may be one, read as two types in different parts."""
    if infer_dtype(labels) in _ONE_TYPE:
        return
    values = pd.Series(labels.to_numpy(object))
    classes = values.map(type)

    def of(kind: type | tuple[type, ...]) -> pd.Series:
        return values[classes.isin([cls for cls in classes.unique() if issubclass(cls, kind)])]

    text, dates, real = of(str), of(datetime.date), of((numbers.Real, np.bool_))
    twins: list[object] = []
    if len(text) and len(real):
        parsed, known = _as_numbers(text), real.to_numpy(np.float64)
        shared = np.flatnonzero(np.isin(parsed, known))
        if len(shared):
            twins = [real[known == parsed[shared[0]]].iloc[0], text.iloc[shared[0]]]
    if len(text) and len(dates):
        twins = [dates.iloc[0], text.iloc[0]]
    # Beyond 2**53 a float can't tell neighbouring whole numbers apart.
    floats, whole = of((float, np.floating)), of(numbers.Integral)
    if len(floats) and len(whole) and np.abs(real.to_numpy(np.float64)).max() >= 2**53:
        twins = [whole.iloc[0], floats.iloc[0]]
    if twins:
        raise ValueError(
            f"{argument} column {name!r} has different types in different {parts}, as in "
            f"{listed(twins)}, so one label could count as two. {READ_AS_TEXT.format(name)}"
        )


def are_printed_numbers(labels: pd.Index) -> bool:
    """Whether all the labels are text that printing a number gives, such as "1" but not "01"."""
    if infer_dtype(labels) != "string":
        return False
    text = pd.Series(labels.to_numpy(object))
    parsed = pd.to_numeric(text, errors="coerce")
    return bool((parsed.notna() & (parsed.astype(str) == text)).all())


def respelled(labels: pd.Index, printed: Flags) -> list[str]:
    """Two spellings of one number, of which the first is marked as ``printed``; or nothing.

    Only a column with some real text is first read as numbers in places and then turned to text.
    """
    if not printed.any() or infer_dtype(labels) != "string":
        return []
    parsed = _as_numbers(pd.Series(labels.to_numpy(object)))
    twinned = np.flatnonzero(printed & pd.Index(parsed).duplicated(keep=False))
    if not len(twinned) or not np.isnan(parsed).any():
        return []
    first = labels[twinned[0]]
    return [first, next(label for label in labels[parsed == parsed[twinned[0]]] if label != first)]


def differ_by_spaces(labels: pd.Index) -> list[str]:
    """Two labels that differ only by the spaces round them, or nothing."""
    if labels.dtype.kind in "biufmM":
        return []
    text = pd.Series(labels.to_numpy(object)).astype(str)
    stripped = text.str.strip()
    if not (stripped != text).any():
        return []
    repeated = stripped[stripped.duplicated()]
    return sorted(text[stripped.isin(repeated.iloc[:1])], key=len)[:2]


def _fits_a_float(values: pd.Series) -> bool:
    """Whether Excel and Stata, which hold numbers as floats, would keep every digit."""
    if values.dtype.kind not in "iu":
        return True
    whole = values.dropna().to_numpy()
    large = whole[np.abs(whole) >= 2**53].astype(object)
    return bool((large.astype(np.float64).astype(object) == large).all())


def fragile_labels(frame: pd.DataFrame, names: Iterable[Hashable]) -> LabelCounts:
    """The columns whose labels a file would merge, as "1.1" and "1.10", and how many each has."""
    fragile = []
    for name in names:
        if not len(positions(frame, name)):
            continue
        values = column(frame, name, "design")
        if values.dtype.kind in "iu" and not _fits_a_float(values):
            fragile.append((plain(name), values.nunique()))
        if values.dtype.kind in "biufmM":
            continue
        text = pd.Series(values.unique()).astype(str).str.strip()
        if not (text.is_unique and pd.Index(_as_numbers(text)).dropna().is_unique):
            fragile.append((plain(name), len(text)))
    return tuple(fragile)


def check_labels(frame: pd.DataFrame, counts: LabelCounts, is_whole: bool) -> None:
    """Refuse strata or clusters that a file has merged. ``is_whole`` if no drawn row is absent."""
    for name, count in counts:
        values = column(frame, recorded_name(frame, name), "design")
        # A label may have gone with the rows that did not respond, unless the type has changed.
        was_converted = values.dtype.kind in "biuf" and _fits_a_float(values)
        must_agree = is_whole or was_converted
        if must_agree and (n_labels := values.nunique(dropna=False)) < count:
            raise ValueError(
                f"The column {name!r} had {count:,} labels at the draw, and now has {n_labels:,}. "
                "Labels such as '1.1' and '1.10', or '1' and '01', become one when they are read "
                "as numbers, and so do ids of over 15 digits, and 'a' and 'a ' when spaces are "
                "stripped. Keep them as text, and read the file with "
                f"dtype={{{values.name!r}: str}}."
            )
