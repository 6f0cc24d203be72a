"""Column names and levels as JSON holds them, and as they come back from a text file."""

import math
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .columns import column, listed, positions

LabelCounts: TypeAlias = tuple[tuple[Hashable, int], ...]

# What read_csv takes for a missing value by default.
_READ_AS_MISSING = frozenset(
    [
        "",
        "#N/A",
        "#N/A N/A",
        "#NA",
        "<NA>",
        "N/A",
        "NA",
        "NULL",
        "NaN",
        "None",
        "n/a",
        "nan",
        "null",
    ]
)


def plain(label: Any) -> Hashable:
    """A label made of str, int, float, bool, None and tuples. Anything else becomes its text."""
    if label is None or type(label) in (str, int, bool):
        return label  # type: ignore[no-any-return]
    if isinstance(label, tuple | list):
        return tuple(map(plain, label))
    if isinstance(label, np.number | np.bool_ | np.str_) and not isinstance(label, np.timedelta64):
        label = label.item()
    keep = type(label) in (str, int, bool) or (type(label) is float and math.isfinite(label))
    return label if keep else str(label)


def _loose(label: Any) -> Hashable:
    """What is left of a label after a file: 1, 1.0 and "01" are alike, as are True and "TRUE"."""
    text = str(label).strip().removesuffix(" 00:00:00")
    try:
        number = float(text)
    except ValueError:
        return text.lower() if text.lower() in ("true", "false") else text
    return number if math.isfinite(number) else text


def match_levels(found: Sequence[Any], recorded: Sequence[Hashable]) -> list[int]:
    """The position of each level among the recorded ones, or -1."""
    exact = {level: position for position, level in enumerate(recorded)}
    loose: dict[Hashable, int] = {}
    for position, level in enumerate(recorded):
        loose[_loose(level)] = -1 if _loose(level) in loose else position
    return [exact.get(plain(level), loose.get(_loose(level), -1)) for level in found]


def levels_read_as_missing(recorded: Sequence[Hashable]) -> list[int]:
    """The positions of the levels that ``read_csv`` would turn into missing values."""
    return [position for position, level in enumerate(recorded) if level in _READ_AS_MISSING]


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
        numbers, words = pd.to_numeric(text, errors="coerce").dropna(), text.str.lower()
        flags = words[words.isin(["true", "false"])]
        if not (numbers.is_unique and flags.is_unique):
            fragile.append((plain(name), len(text)))
    return tuple(fragile)


def check_labels(frame: pd.DataFrame, counts: LabelCounts, is_whole: bool) -> None:
    """Refuse strata or clusters that a file has merged. ``is_whole`` if no drawn row is absent."""
    for name, count in counts:
        values = column(frame, recorded_name(frame, name), "design")
        # A label may have gone with the rows that did not respond, unless the type has changed.
        was_converted = values.dtype.kind in "biuf" and _fits_a_float(values)
        must_agree = is_whole or was_converted
        if must_agree and (found := values.nunique(dropna=False)) < count:
            raise ValueError(
                f"The column {name!r} had {count:,} labels at the draw, and now has {found:,}. "
                "Labels such as '1.1' and '1.10', or '1' and '01', become one when they are read "
                f"as numbers, and so do ids of over 15 digits. Keep them as text, and read the "
                f"file with dtype={{{values.name!r}: str}}."
            )


def _as_header(name: Any) -> tuple[str, ...]:
    return tuple(
        str(part).strip().lower() for part in (name if isinstance(name, tuple) else [name])
    )


def _as_identifier(name: Any) -> str:
    """A name as Stata or R writes it: no spaces or signs, no digit first, and 32 characters."""
    return re.sub(r"^[_x](?=\d)", "", re.sub(r"\W", "_", str(name).strip().lower())[:32])[:31]


def recorded_name(frame: pd.DataFrame, name: Hashable) -> Hashable:
    """The frame's own name for a column that a record names.

    A file turns 0 into "0", and may change a name's case or put spaces round it. Stata and R
    replace the characters that they don't allow.
    """
    if len(positions(frame, name)):
        return name
    headers = (_as_header(name), _as_header(str(name)))
    alike = {candidate for candidate in frame.columns if _as_header(candidate) in headers}
    if not alike:
        alike = {own for own in frame.columns if _as_identifier(own) == _as_identifier(name)}
    if len(alike) == 1:
        return alike.pop()
    remedy = (
        "Keep the design's columns when you export or merge, and check that a merge has not added "
        "a suffix to the name."
    )
    if any(str(name) in re.split(r'["\s]*[;\t|,]["\s]*', str(header)) for header in frame.columns):
        remedy = "The file was not split into columns: pass its separator to read_csv as sep=."
    raise ValueError(
        f"The design record names the column {name!r}, which is not among the data's columns "
        f"{listed(frame.columns)}. {remedy}"
    )
