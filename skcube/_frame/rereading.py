"""Read the recorded balancing columns again, in a sample that may have been through a file."""

from collections.abc import Hashable
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from .._kernels import Flags, Floats, Indices
from .columns import (
    at_fault,
    column,
    column_at,
    is_index_level,
    listed,
    locate,
    positions,
    with_sas_zeros,
)
from .covariates import Block, Covariates, Variable
from .encoding import constant_block, level_block, numeric_blocks
from .groups import Groups, group_by, match_groups
from .labels import levels_read_as_missing, match_levels, recorded_name
from .values import NUMERIC_KINDS, blank_as_missing, kind_of, read_levels

KEEP_TEXT = "After a file, read_csv's dtype=str and keep_default_na=False keep text as it is."


class Unchanged(NamedTuple):
    """A frame's terms, which have their recorded totals, and so need not be read again."""

    frame: pd.DataFrame
    covariates: Covariates


def _changed(values: pd.Series, fault: str, faulty: Flags, remedy: str = "") -> ValueError:
    return ValueError(
        f"The balancing column {values.name!r} {fault} in {at_fault(values.index, faulty)}, "
        f"which the design record does not allow for. Restore the values that it had at the draw."
        f"{remedy}"
    )


def _period_start(label: Hashable, frequency: Any) -> Any:
    """The first moment of a period, from its name: 2020, "2020Q1" or "2020-01-06/2020-01-12"."""
    text = str(label).strip().removesuffix(".0").partition("/")[0]
    try:
        if str(frequency).startswith("Y-"):
            # A year is named after its end, so it holds the January of that name.
            return pd.Period(year=int(text), month=1, freq=frequency).start_time
        return pd.Period(text, frequency).start_time
    except (ValueError, TypeError, OverflowError):
        return pd.NaT


def _reread_moments(values: pd.Series, variable: Variable) -> pd.Series:
    """Dates or periods, from the text or the numbers that a file has made of them."""
    frequency = variable.levels[0] if variable.levels else None
    if kind_of(values) == "number":
        numbers = pd.to_numeric(values)
        if numbers.abs().max() > 1e8:
            # Too many to be days: these are JSON's milliseconds.
            return pd.to_datetime(numbers, unit="ms", errors="coerce")
        if not str(frequency).startswith("Y-"):
            return values
    elif frequency is None:
        text = values.astype(object)
        parsed = pd.to_datetime(text, utc=True, format="ISO8601", errors="coerce")
        # A record of release 0.1.0 does not say that its dates were periods.
        if not text[parsed.isna()].astype(str).str.fullmatch(r"\d{4}Q\d|\S{10}/\S{10}").any():
            return parsed
    codes, levels = read_levels(values, "balance")
    starts = pd.DatetimeIndex([*(_period_start(level, frequency) for level in levels), pd.NaT])
    return pd.Series(starts[codes], values.index, name=values.name)


def _reread_numbers(values: pd.Series, variable: Variable) -> list[Block]:
    parsed = values = blank_as_missing(values)
    kind = kind_of(values)
    if variable.kind == "datetime" and kind != "datetime" and values.notna().any():
        parsed = _reread_moments(values, variable)
    elif kind not in NUMERIC_KINDS:
        parse: Any = pd.to_timedelta if variable.kind == "duration" else pd.to_numeric
        parsed = parse(values.astype(object), errors="coerce")
    unread = np.zeros(0, bool) if parsed is values else (parsed.isna() & values.notna()).to_numpy()
    if unread.any():
        fault = f"holds text such as {values[unread].iloc[0]!r}"
        remedy = " read_csv's decimal=, thousands= or parse_dates= may do that."
        raise _changed(values, fault, unread, remedy)
    blocks = numeric_blocks(parsed, kind_of(parsed), "balance", variable.missing)
    if len(blocks) > 1 and not variable.missing:
        raise _changed(values, "is missing", values.isna().to_numpy())
    return blocks


def _reread_levels(values: pd.Series, variable: Variable) -> list[Block]:
    if "" not in variable.levels:
        values = blank_as_missing(values)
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
        raise _changed(values, fault, codes < 0, f" {KEEP_TEXT}")
    return [level_block(codes, variable)]


def cells_of(frame: pd.DataFrame, names: tuple[Hashable, ...]) -> Groups:
    """The combinations that some recorded columns form."""
    columns = [column(frame, recorded_name(frame, name), "totals") for name in names]
    return group_by(columns, "totals")


def _reread_cells(frame: pd.DataFrame, variable: Variable) -> Block:
    cells, levels = cells_of(frame, variable.classes), cast(Any, variable.levels)
    level_of_cell = match_groups(cells.labels, list(zip(*levels, strict=True)))
    if (level_of_cell < 0).any():
        raise ValueError(
            f"The columns {listed(variable.classes)} have the cell "
            f"{listed(cells.labels[level_of_cell < 0])}, which has no target. Give it one, or "
            f"merge it with another. {KEEP_TEXT}"
        )
    return level_block(level_of_cell.astype(np.int32)[cells.codes], variable)


def _reread_amounts(frame: pd.DataFrame, variable: Variable) -> Block:
    name = variable.columns[0]
    values = with_sas_zeros(column(frame, recorded_name(frame, name), "totals"))
    (numbers,) = _reread_numbers(values, Variable(name, "number"))
    return _reread_cells(frame, variable)._replace(amounts=numbers.values, scale=numbers.scale)


def reencode(frame: pd.DataFrame, variables: tuple[Variable, ...]) -> Covariates:
    """The recorded variables in a sample, which may have been through a text file."""
    blocks = [constant_block(len(frame))]
    for variable in variables:
        if variable.kind == "crossed":
            blocks.append(_reread_cells(frame, variable))
            continue
        if variable.kind == "amount":
            blocks.append(_reread_amounts(frame, variable))
            continue
        places = positions(frame, name := recorded_name(frame, variable.column))
        if is_index_level(frame, name):
            values = column(frame, name, "balance")
        elif variable.occurrence >= len(places):
            # read_csv renames the second column "x" to "x.1".
            renamed = recorded_name(frame, f"{variable.column}.{variable.occurrence}")
            values = column_at(frame, locate(frame, renamed, "balance")[0])
        else:
            values = column_at(frame, places[variable.occurrence])
        reread = _reread_levels if variable.kind == "category" else _reread_numbers
        blocks += reread(with_sas_zeros(values), variable)
    return Covariates(len(frame), variables, tuple(blocks))


def changed_terms(
    covariates: Covariates, weight: Floats, recorded: Floats, population: Floats
) -> Indices:
    """The terms whose weighted totals are not the ``recorded`` ones, given those of the frame.

    The tolerance passes values that a file has rounded, but not a row in another's place.
    """
    size = weight @ abs(covariates.matrix())
    tolerance = max(0.2 / len(weight), 2e-4) * size
    tolerance += 1e-6 * np.abs(covariates.centred(np.append(0.0, recorded[1:])))
    now = covariates.totals(weight)
    # Where a column has no value here, or only zeros, release 0.1.0 recorded rounding error.
    noise = 1e-12 * weight.sum() * (1 + np.abs(np.nan_to_num(population)))
    tolerance += np.where((size == 0) & (now == 0), noise, 0.0)
    return np.flatnonzero(np.abs(covariates.centred(now - recorded)) > tolerance)
