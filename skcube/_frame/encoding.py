"""Turn a frame's balancing columns into covariates."""

import math
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._kernels import Codes, Floats
from .columns import column_at, describe, listed, locate, name_roles
from .covariates import Block, Covariates, Variable
from .labels import plain
from .values import (
    NUMERIC_KINDS,
    as_floats,
    check_finite,
    check_not_numbers_as_text,
    kind_of,
    read_levels,
    reorder,
)
from .vectors import with_components

# "auto" leaves out a category with more, since the time grows as the square of the terms.
_MOST_AUTO_LEVELS = 200
_ID_NAME = re.compile(
    r"(^|[\W_])(id|uid|uuid|key|code|serial|seqn)($|[\W_])|^(index|row|level_0|unnamed: \d+)$"
)
# A column of codes has at least this many, or one a row. Few measures have 12 digits in every row.
_MANY_CODES, _LONG_CODE = 13, 1e11


def constant_block(n_rows: int) -> Block:
    return Block(np.broadcast_to(1.0, n_rows), total=n_rows)


def numeric_blocks(
    values: pd.Series, kind: str, argument: str, marked: bool = False
) -> list[Block]:
    """A column's numbers, and its indicator of being missing if it needs one or is ``marked``."""
    return _blocks_of(values, as_floats(values, kind), argument, marked=marked)


def _blocks_of(values: pd.Series, floats: Floats, argument: str, *, marked: bool) -> list[Block]:
    present = floats
    with np.errstate(all="ignore"):
        total = float(floats.sum())
    if not math.isfinite(total):
        check_finite(values, floats, argument, missing_ok=True)
        present = floats[~np.isnan(floats)]
    # A median of some rows is a value of the column, so a constant column centres to exactly 0.
    some = np.sort(present[:: len(present) // 64 + 1])
    centre = float(some[len(some) // 2]) if len(some) else 0.0
    extent = float(max(-some[0], some[-1])) if len(some) else 0.0
    if not 1e-50 < extent < 1e50:
        extent = float(np.abs(present).max(initial=0.0))
    scale = 1.0 if 1e-50 < extent < 1e50 or extent < 1e-300 else 1 / extent
    if len(present) == len(floats) and not marked:
        return [Block(floats, 0, centre, scale, total=total)]
    missing = np.isnan(floats)
    filled = np.where(missing, centre, floats)
    return [Block(filled, 0, centre, scale, True), Block(missing.astype(np.float64))]


def level_block(codes: Codes, variable: Variable) -> Block:
    last = len(variable.levels)
    return Block(
        np.where(codes < 0, last, codes).astype(np.int32, copy=False), last + variable.missing
    )


def _is_identifier(values: pd.Series, numbers: Floats) -> bool:
    """Whether a column's numbers are labels, as its name or their length shows."""
    is_named = _ID_NAME.search(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(values.name)).lower())
    if len(values) < 2 or not (is_named or numbers[0] >= _LONG_CODE):
        return False
    numbers = numbers[np.isfinite(numbers)]
    if len(pd.unique(numbers)) < min(_MANY_CODES, len(values)) or (numbers % 1).any():
        return False
    low, high = numbers.min(), numbers.max()
    # A measure in small units ends in zeros, and one from a distant origin begins alike.
    is_long = _LONG_CODE <= low < 0.9 * high < 1e5 * _LONG_CODE and (numbers % 10).any()
    return bool(is_named or is_long)


def identifier_columns(frame: pd.DataFrame) -> list[int]:
    """The positions of the columns that hold codes, or text that is nearly unique."""

    def identifies(values: pd.Series) -> bool:
        kind = kind_of(values)
        if kind == "number":
            return _is_identifier(values, as_floats(values, kind))
        return kind in ("text", "category") and _is_nearly_unique(values.nunique(), len(values))

    return [k for k, (_, values) in enumerate(frame.items()) if identifies(values)]


def _is_nearly_unique(n_levels: int, n_rows: int) -> bool:
    return n_levels > max(n_rows / 2, 6)


def _read(
    values: pd.Series, occurrence: int, most_levels: int | None, argument: str, coming: int
) -> tuple[Variable, list[Block]] | None:
    """Read one column. With ``most_levels`` an unfit column gives None, and else an error."""
    kind, name = kind_of(values), plain(values.name)
    if kind in NUMERIC_KINDS:
        floats = as_floats(values, kind)
        if most_levels is not None and kind == "number" and _is_identifier(values, floats):
            return None
        try:
            blocks = _blocks_of(values, floats, argument, marked=False)
        except ValueError:  # It has infinite values.
            if most_levels is None:
                raise
            return None
        # A file keeps a period's name, such as "2020Q1", and not where its year begins.
        frequency = (
            (values.array.freqstr,)
            if kind == "datetime" and isinstance(values.array, pd.arrays.PeriodArray)
            else ()
        )
        return Variable(name, kind, frequency, len(blocks) > 1, occurrence), blocks
    if kind == "other":
        if most_levels is not None:
            return None
        raise TypeError(
            f"{describe(argument, values)} holds {listed(values.dropna().to_list()[:1])}, which "
            "is neither a real number nor a level. Derive numeric columns from it."
        )
    codes, levels = read_levels(values, argument)
    nearly_unique = _is_nearly_unique(len(levels), max(len(values), coming))
    if most_levels is not None:
        if nearly_unique or len(levels) > most_levels:
            return None
    else:
        if kind == "text":
            check_not_numbers_as_text(values, levels, argument)
        if nearly_unique:
            raise ValueError(
                f"{describe(argument, values)} is nearly unique: it has {len(levels):,} different "
                f"values in {len(values):,} rows, such as {listed(levels[:3])}. An identifier "
                "can't be balanced. Leave it out, group its values, or convert it to numbers or "
                "dates."
            )
    labels = [plain(level) for level in levels]
    # By value and not by dtype, so that text and categories give the same sample.
    keys = [(label, "") if isinstance(label, int | float) else (0, str(label)) for label in labels]
    order = sorted(range(len(labels)), key=keys.__getitem__)
    codes, _ = reorder(codes, levels, np.array(order, np.intp))
    missing = not labels or bool((codes < 0).any())
    variable = Variable(name, "category", tuple(labels[k] for k in order), missing, occurrence)
    return variable, [level_block(codes, variable)]


def encode(
    frame: pd.DataFrame,
    balance: Any,
    *,
    taken: Sequence[Hashable] = (),
    n: float = np.inf,
    argument: str = "balance",
    coming: int = 0,
) -> tuple[Covariates, list[Hashable]]:
    """The covariates for a ``balance`` argument, and the columns that "auto" left out.

    "auto" takes every column but those ``taken`` by other roles. It leaves out identifiers,
    vectors, infinite values, and levels that are too many for groups of ``n`` units. Series and
    arrays are added to ``frame`` as columns. A frame that is still growing has room for the levels
    of ``coming`` rows.
    """
    most_levels = None
    if isinstance(balance, str) and balance == "auto":
        most_levels = int(min(max(n / 5, 3), _MOST_AUTO_LEVELS))
        roles = {name for name in taken if isinstance(name, Hashable)}
        columns = [values for name, values in frame.items() if name not in roles]
    else:
        balance = with_components(frame, balance, min(n, len(frame)), argument)
        names = name_roles(frame, balance, argument)
        places = (position for name in names for position in locate(frame, name, argument))
        columns = [column_at(frame, position) for position in places]
    variables, blocks, skipped = [], [constant_block(len(frame))], []
    seen: Counter[Hashable] = Counter()
    for values in columns:
        read = _read(values, seen[values.name], most_levels, argument, coming)
        seen[values.name] += 1
        if read is None:
            skipped.append(values.name)
        else:
            variables.append(read[0])
            blocks += read[1]
    return Covariates(len(frame), tuple(variables), tuple(blocks)), skipped
