"""Turn balancing columns into covariates: in a frame, and again in a sample drawn from it."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.jit import Codes
from .columns import at_fault, column_at, describe, listed, locate, name_roles
from .covariates import Block, Covariates, Variable
from .labels import levels_read_as_missing, match_levels, plain, recorded_name
from .values import (
    NUMERIC_KINDS,
    as_floats,
    check_finite,
    check_not_numbers_as_text,
    kind_of,
    read_levels,
    reorder,
)

_MOST_AUTO_LEVELS = 200


def _constant(n_rows: int) -> Block:
    return Block(np.broadcast_to(1.0, n_rows), total=n_rows)


def _numeric_blocks(
    values: pd.Series, kind: str, argument: str, marked: bool = False
) -> list[Block]:
    """A column's numbers, and its indicator of being missing if it needs one or is ``marked``."""
    floats = present = as_floats(values, kind)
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


def _level_block(codes: Codes, variable: Variable) -> Block:
    last = len(variable.levels)
    return Block(
        np.where(codes < 0, last, codes).astype(np.int32, copy=False), last + variable.missing
    )


def _read(
    values: pd.Series, occurrence: int, most_levels: int | None, argument: str
) -> tuple[Variable, list[Block]] | None:
    """Read one column. With ``most_levels`` an unfit column gives None, and else an error."""
    kind, name = kind_of(values), plain(values.name)
    if kind in NUMERIC_KINDS:
        blocks = _numeric_blocks(values, kind, argument)
        return Variable(name, kind, (), len(blocks) > 1, occurrence), blocks
    if kind == "other":
        if most_levels is not None:
            return None
        raise TypeError(
            f"{describe(argument, values)} holds {listed(values.dropna().to_list()[:2])}, which "
            "are neither real numbers nor levels. Derive numeric columns from it."
        )
    codes, levels = read_levels(values, argument)
    nearly_unique = len(levels) > max(len(values) / 2, 6)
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
    return variable, [_level_block(codes, variable)]


def encode(
    frame: pd.DataFrame,
    balance: Any,
    *,
    taken: Sequence[Hashable] = (),
    n: float = np.inf,
    argument: str = "balance",
) -> tuple[Covariates, list[Hashable]]:
    """The covariates for a ``balance`` argument, and the columns that "auto" left out.

    "auto" takes every column but those ``taken`` by other roles. It leaves out levels that are too
    many for groups of ``n`` units. Series and arrays are added to ``frame`` as columns.
    """
    most_levels = None
    if isinstance(balance, str) and balance == "auto":
        most_levels = int(min(max(n / 5, 3), _MOST_AUTO_LEVELS))
        columns = [values for name, values in frame.items() if name not in taken]
    else:
        names = name_roles(frame, balance, argument)
        found = (position for name in names for position in locate(frame, name, argument))
        columns = [column_at(frame, position) for position in found]
    variables, blocks, skipped = [], [_constant(len(frame))], []
    seen: Counter[Hashable] = Counter()
    for values in columns:
        read = _read(values, seen[values.name], most_levels, argument)
        seen[values.name] += 1
        if read is None:
            skipped.append(values.name)
        else:
            variables.append(read[0])
            blocks += read[1]
    return Covariates(len(frame), tuple(variables), tuple(blocks)), skipped


def _changed(values: pd.Series, fault: str, faulty: Any, remedy: str = "") -> ValueError:
    return ValueError(
        f"The balancing column {values.name!r} {fault} in {at_fault(values.index, faulty)}, "
        f"which the design record does not allow for. Restore the values that it had at the draw."
        f"{remedy}"
    )


def _reread_numbers(values: pd.Series, variable: Variable) -> list[Block]:
    if kind_of(values) not in NUMERIC_KINDS:
        text = values.astype(object)
        if variable.kind == "datetime":
            parsed: Any = pd.to_datetime(text, utc=True, format="ISO8601", errors="coerce")
        elif variable.kind == "duration":
            parsed = pd.to_timedelta(text, errors="coerce")
        else:
            parsed = pd.to_numeric(text, errors="coerce")
        unread = (parsed.isna() & values.notna()).to_numpy()
        if unread.any():
            fault = f"holds text such as {text[unread].iloc[0]!r}"
            remedy = " read_csv's decimal=, thousands= or parse_dates= may do that."
            raise _changed(values, fault, unread, remedy)
        values = parsed
    blocks = _numeric_blocks(values, kind_of(values), "balance", variable.missing)
    if len(blocks) > 1 and not variable.missing:
        raise _changed(values, "is missing", values.isna().to_numpy())
    return blocks


def _reread_levels(values: pd.Series, variable: Variable) -> list[Block]:
    codes, levels = read_levels(values, "balance")
    matches = match_levels(list(levels), variable.levels)
    lost = levels_read_as_missing(variable.levels)
    if variable.missing:
        matches.append(len(variable.levels))
    else:
        matches.append(lost[0] if len(lost) == 1 else -1)
    codes = np.array(matches, np.int32)[codes]
    if (codes < 0).any():
        fault = f"has the value {values[codes < 0].to_list()[0]!r}"
        remedy = " After a file, read_csv's dtype=str and keep_default_na=False keep text as it is."
        raise _changed(values, fault, codes < 0, remedy)
    return [_level_block(codes, variable)]


def reencode(frame: pd.DataFrame, variables: tuple[Variable, ...]) -> Covariates:
    """The recorded variables in a sample, which may have been through a text file."""
    blocks = [_constant(len(frame))]
    for variable in variables:
        found = locate(frame, recorded_name(frame, variable.column), "balance")
        if variable.occurrence >= len(found):
            # read_csv renames the second column "x" to "x.1".
            renamed = recorded_name(frame, f"{variable.column}.{variable.occurrence}")
            values = column_at(frame, locate(frame, renamed, "balance")[0])
        else:
            values = column_at(frame, found[variable.occurrence])
        reread = _reread_levels if variable.kind == "category" else _reread_numbers
        blocks += reread(values, variable)
    return Covariates(len(frame), variables, tuple(blocks))
