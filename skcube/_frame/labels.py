"""Column names and levels as JSON holds them, and as they come back from a text file."""

import math
import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .columns import listed, positions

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


def _loose(label: object) -> Hashable:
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


def _as_header(name: Hashable) -> tuple[str, ...]:
    return tuple(
        str(part).strip().lower() for part in (name if isinstance(name, tuple) else [name])
    )


def _as_identifier(name: Hashable) -> str:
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
