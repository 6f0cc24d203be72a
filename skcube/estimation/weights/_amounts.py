"""Totals of a numeric column by level, and how they are told from counts."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._frame import (
    Covariates,
    Variable,
    as_floats,
    at_fault,
    cells_of,
    check_finite,
    column,
    describe,
    kind_of,
    listed,
    match_groups,
    match_levels,
    positions,
)
from ..._kernels import Flags, Floats
from ..._records import Survey
from ..._utils import warn
from ...design import fpc_columns, read_totals

# A sum is unlike the sample's estimate of it beyond this factor.
_UNLIKE = 2.0
# Means can be told from sums that are this many times as large.
_MANY_TIMES = 10


class Amounts(NamedTuple):
    """The sums of one column within the levels of others."""

    variable: Variable
    totals: Mapping[Hashable, float]

    @classmethod
    def of(cls, name: Hashable, sums: pd.Series) -> Amounts:
        variable = Variable.of_amounts(name, sums.index.names, sums.index)
        terms = variable.term_names()
        if not terms or len(set(terms)) < len(terms):
            raise ValueError(
                f"The table of {name!r} by {listed(variable.classes)} is empty or repeats a level. "
                "Give one sum for each level, as groupby(...).sum() does."
            )
        return cls(variable, read_totals(dict(zip(terms, sums.to_list(), strict=True))))


def _are_columns(frame: pd.DataFrame, names: Any) -> bool:
    return all(name is not None and len(positions(frame, name)) for name in names)


def _is_numeric(frame: pd.DataFrame, name: Hashable) -> bool:
    return _are_columns(frame, [name]) and kind_of(column(frame, name, "totals")) == "number"


def has_amount_columns(given: object, frame: pd.DataFrame) -> bool:
    """Whether this is a table of several amounts by level. A crosstab names its columns' axis."""
    return (
        isinstance(given, pd.DataFrame)
        and given.columns.names == [None]
        and _are_columns(frame, [*given.index.names, *given.columns])
    )


def as_amounts(key: Hashable, table: Any, survey: Survey, is_long: bool = False) -> Amounts | None:
    """A target as amounts by level, or None if it is anything else.

    ``key`` is its key in a mapping, if it has one. ``is_long`` if it was a DataFrame's last column.
    """
    frame = survey.frame
    if not (isinstance(table, pd.Series) and _are_columns(frame, table.index.names)):
        return None
    name = table.name if key is None else key
    if name is None or name in table.index.names or kind_of(table) != "number":
        return None
    if key is not None and key == table.name and _are_columns(frame, [key]):
        is_amount = _is_numeric(frame, key) or not _has_its_levels(frame, key, table)
    elif key is not None and table.index.nlevels == 1:
        is_amount = _is_numeric(frame, key) and not _has_its_levels(frame, key, table)
    else:
        is_amount = _goes_by_its_name(name, table, survey, is_long)
    return Amounts.of(name, table) if is_amount else None


def _has_its_levels(frame: pd.DataFrame, name: Hashable, table: pd.Series) -> bool:
    """Whether the table may count a column's levels, though its index has another's name."""
    levels = column(frame, name, "totals").dropna().unique()
    return len(levels) <= len(table) and -1 not in match_levels(list(levels), table.index.to_list())


def _in_its_levels(frame: pd.DataFrame, table: pd.Series) -> Flags:
    """The rows of the levels that a table has, which need not be all."""
    columns = [column(frame, name, "totals") for name in table.index.names]
    if len(columns) == 1:
        return np.asarray(columns[0].isin(table.index), bool)
    return np.asarray(pd.MultiIndex.from_arrays(columns).isin(table.index))


def _goes_by_its_name(name: Hashable, table: pd.Series, survey: Survey, is_long: bool) -> bool:
    """Whether a table that is only named after a column has that column's sums.

    ``groupby(a)[b].count()`` has the same names as ``groupby(a)[b].sum()``, so wherever the numbers
    go against the name, there is a warning.
    """
    frame, design, weight = survey.frame, survey.design, survey.weight
    # These are pandas' names for counts, and the columns whose sums or values are counts.
    of_counts = ["count", "proportion", *["size"] * is_long]
    of_design = ["sample_weight", "design_weight", design.weight, *fpc_columns(design)]
    if name in of_design or (table.name in of_counts and table.name != name):
        return False
    total, size = float(table.sum()), design.totals.get("const", weight.sum())
    by = tuple(table.index.names)
    as_counts = f"{{{by if len(by) > 1 else by[0]!r}: table}}"
    subject = f"The table of {name!r} by {listed(by)} adds up to {total:,.10g}"
    if not _is_numeric(frame, name):
        if name not in of_counts and total > _UNLIKE * design.totals.get("const", math.inf):
            warn(
                f"{subject}, far more than the population's {size:,.0f} rows. It is read as "
                f"counts, since the sample has no numeric column {name!r}. Add that column, or "
                f"pass {as_counts} to accept this."
            )
        return False
    values = as_floats(column(frame, name, "totals"), "number")
    if (inside := _in_its_levels(frame, table) & (weight != 0)).any():
        weight = weight * inside * (size / weight.sum())
    is_size = total == size and not (table % 1).any()
    size, estimate = weight.sum(), float(weight @ np.nan_to_num(values))
    if (table < 0).any() or not (total > 0 and estimate > 0):
        return name not in of_counts
    from_size, from_estimate = (abs(math.log(total / reference)) for reference in (size, estimate))
    is_far = from_estimate > math.log(_UNLIKE)
    if name in of_counts:
        is_amount, is_clear = False, is_far or from_size <= math.log(_UNLIKE)
    else:
        # Counts are what is left where the sums of a column with one sign are far from the table.
        is_off = is_far and from_size < from_estimate and not (values < 0).any()
        is_amount = not (is_off or is_size)
        is_clear = is_amount and from_estimate <= 2 * math.log(_UNLIKE)
    if not is_clear:
        warn(
            f"{subject}, and is read as {'sums of that column' if is_amount else 'counts'}. The "
            f"sample puts the column's total at {estimate:,.6g}, and the number of rows at "
            f"{size:,.0f}. Say which it is: {as_counts} for counts, or "
            f"{{{name!r}: table.rename({name!r})}} for sums."
        )
    return is_amount


def with_all_levels(variable: Variable, frame: pd.DataFrame) -> Variable:
    """Amounts by level, with the sample's levels that have no total. Other kinds stay the same."""
    if variable.kind != "amount":
        return variable
    name, by = variable.columns[0], variable.classes
    values = column(frame, name, "totals")
    if kind_of(values) != "number":
        raise ValueError(
            f"{describe('totals', values)} does not hold numbers, so it has no sums by "
            f"{listed(by)}. Convert it with pd.to_numeric."
        )
    numbers = as_floats(values, "number")
    check_finite(values, numbers, "totals", missing_ok=True)
    if (missing := np.isnan(numbers)).any():
        raise ValueError(
            f"{describe('totals', values)} is missing in {at_fault(values.index, missing)}. Fill "
            "those values: with 0, if such rows add nothing to the totals."
        )
    labels, levels = cells_of(frame, by).labels, variable.levels
    matches = match_groups(labels, list(zip(*levels, strict=True)))  # type: ignore[call-overload]
    others = Variable.of_amounts(name, by, labels[matches < 0]).levels
    return variable._replace(levels=levels + others)


def check_not_means(
    covariates: Covariates, totals: Mapping[Hashable, float], weight: Floats
) -> None:
    """Refuse amounts by level that are nearer to the levels' means than to their sums."""
    variables = (variable for variable in covariates.variables if variable.kind == "amount")
    blocks = ((block, block.amounts) for block in covariates.blocks if block.amounts is not None)
    for variable, (block, amounts) in zip(variables, blocks, strict=True):
        given = np.abs([totals.get(name, np.nan) for name in variable.term_names()])
        sums, counts = (
            np.bincount(block.values, mass, block.n_levels) for mass in (weight * amounts, weight)
        )
        used = ~np.isnan(given) & (counts > 0)
        total, estimate = given[used].sum(), np.abs(sums[used]).sum()
        means = np.abs(sums[used] / counts[used]).sum()
        has_one_sign = amounts.min() >= 0 or amounts.max() <= 0
        is_near = 0 < total < min(_UNLIKE * means, estimate / _MANY_TIMES)
        if has_one_sign and is_near:
            raise ValueError(
                f"The totals of {variable.columns[0]!r} by {listed(variable.classes)} add up to "
                f"{total:,.6g}, and the sample's estimate is {estimate:,.6g}, so they are more "
                "like means or shares. Give each level's sum, in the column's own unit."
            )
