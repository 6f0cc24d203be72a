"""Column names and levels as JSON holds them, and as they come back from a text file."""

import math
import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .columns import is_index_level, listed, positions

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
    if not math.isfinite(number):
        return text
    # Floats would merge long codes.
    return int(whole[1]) if (whole := re.fullmatch(r"([-+]?\d+)(\.0*)?", text)) else number


def match_levels(levels: Sequence[Any], recorded: Sequence[Hashable]) -> list[int]:
    """The position of each level among the recorded ones, or -1."""
    exact = {level: position for position, level in enumerate(recorded)}
    loose: dict[Hashable, int] = {}
    rounded: dict[Hashable, int] = {}  # for a level that a file has turned into a float
    for position, key in enumerate(map(_loose, recorded)):
        for table, entry in ((loose, key), (rounded, float(key) if isinstance(key, int) else key)):
            table[entry] = -1 if entry in table else position

    def match(key: Hashable) -> int:
        return (rounded if isinstance(key, float) else loose).get(key, -1)

    return [exact.get(plain(level), match(_loose(level))) for level in levels]


def levels_read_as_missing(recorded: Sequence[Hashable]) -> list[int]:
    """The positions of the levels that ``read_csv`` would turn into missing values."""
    return [position for position, level in enumerate(recorded) if level in _READ_AS_MISSING]


def _as_header(name: Hashable) -> tuple[str, ...]:
    return tuple(
        str(part).strip().lower() for part in (name if isinstance(name, tuple) else [name])
    )


def _as_identifier(name: Hashable) -> str:
    """A name as Stata or R writes it, less what they put before a digit or a reserved word."""
    text = re.sub(r"\W", "_", str(name).strip().lower(), flags=re.ASCII)
    return re.sub(r"^(_|x(?=\d))", "", text[:32])[:31]


def _stata_columns(frame: pd.DataFrame, name: Hashable) -> set[Hashable]:
    """The columns that Stata or R may have made of a name. pandas numbers those that collide."""
    wanted = _as_identifier(name)
    alike: set[Hashable] = {header for header in frame.columns if _as_identifier(header) == wanted}
    # Outside ASCII, the older formats replace every letter, and the newer keep them.
    letters = re.sub(r"[\W\0-\x7f]", "", str(name).lower())
    alike = {h for h in alike if letters.startswith(re.sub(r"[\W\0-\x7f]", "", str(h).lower()))}
    for header in frame.columns if alike else ():
        if numbered := re.fullmatch(r"(?:_\d+)+(.+)", str(header)):
            rest = _as_identifier(numbered[1])
            if rest == wanted or (len(str(header)) == 32 and wanted.startswith(rest)):
                alike.add(header)
    return alike


def shapefile_name(name: Hashable, width: int = 10) -> str:
    """A name as a shapefile holds it, in 10 bytes."""
    return str(name).encode(errors="replace")[:width].decode(errors="ignore").rstrip()


def shapefile_columns(frame: pd.DataFrame, name: Hashable) -> list[Hashable]:
    """The columns that a shapefile may have made of a name. GDAL numbers those that collide."""
    cut = shapefile_name(name).lower()
    numbered = re.escape(shapefile_name(name, 8).lower()) + r"[_\d]\d"
    alike: list[Hashable] = [header for header in frame.columns if str(header).lower() == cut]
    others = (header for header in frame.columns if str(header).lower() != cut)
    return alike and alike + [h for h in others if re.fullmatch(numbered, str(h).lower())]


def recorded_name(frame: pd.DataFrame, name: Hashable) -> Hashable:
    """The frame's own name for a column that a record names.

    A file turns 0 into "0", and may change a name's case or put spaces round it. Stata and R
    replace the characters that they don't allow, and Stata keeps only 32.
    """
    if len(positions(frame, name)) or is_index_level(frame, name):
        return name
    headers = (_as_header(name), _as_header(str(name)))
    alike: set[Hashable] = {header for header in frame.columns if _as_header(header) in headers}
    alike = alike or _stata_columns(frame, name)
    if len(alike) == 1:
        return alike.pop()
    remedy = (
        "Keep the design's columns when you export or merge, and check that a merge has not added "
        "a suffix to the name."
    )
    if candidates := sorted(alike, key=str) or shapefile_columns(frame, name):
        remedy = (
            f"Stata and shapefiles shorten names, so it may be {listed(candidates)}. Give the "
            "column its name again with rename."
        )
    if any(str(name) in re.split(r'["\s]*[;\t|,]["\s]*', str(header)) for header in frame.columns):
        remedy = "The file was not split into columns: pass its separator to read_csv as sep=."
    raise ValueError(
        f"The design record names the column {name!r}, which is not among the data's columns "
        f"{listed(frame.columns)}. {remedy}"
    )
