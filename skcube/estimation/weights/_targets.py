"""The totals to calibrate to, from counts, shares, crossed tables and amounts by level."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._frame import (
    NUMERIC_KINDS,
    Covariates,
    Variable,
    as_floats,
    at_fault,
    cell_name,
    check_finite,
    column,
    describe,
    kind_of,
    listed,
    match_levels,
    plain,
    positions,
    read_levels,
)
from ..._kernels import Floats
from ..._records import Survey
from ..._utils import suggestion, warn
from ...design import read_totals
from ._amounts import Amounts, as_amounts, check_not_means, has_amount_columns, with_all_levels

# Published counts, and published shares, may miss their sum by this much through rounding.
_ROUNDED_COUNTS, ROUNDED_SHARES = 1e-3, 0.025


class Targets(NamedTuple):
    """Totals by term, and the tables of counts or amounts that some of the terms are cells of."""

    totals: Mapping[Hashable, float]
    tables: tuple[Variable, ...] = ()
    are_recorded: bool = False  # whether they are the draw's own, and so need no reading

    @classmethod
    def read(cls, given: Any, survey: Survey) -> Targets:
        frame, entries = survey.frame, list(_entries(given, survey))
        totals: dict[Hashable, float] = {}
        tables = []
        for name, entry in entries:
            if isinstance(entry, Amounts):
                tables.append(entry.variable)
                totals |= entry.totals
                continue
            if not (isinstance(entry, pd.Series) and entry.index.nlevels > 1):
                totals |= read_totals({name: _by_level(entry, frame, name)})
                continue
            names, cells = tuple(map(plain, name)), tuple(map(plain, entry.index))
            tables.append(Variable(names, "crossed", cells))
            terms = [cell_name(names, cell) for cell in cells]
            if len(set(terms)) < len(terms):
                raise ValueError(f"The table of {listed(names)} repeats a cell. Add its counts up.")
            totals |= read_totals(dict(zip(terms, entry.to_list(), strict=True)))
        return cls(totals, tuple(tables))

    def leave_out_some(self, size: float | None, share: float) -> bool:
        """Whether these count only the rows in scope, which are about a ``share`` of ``size``."""
        sums: dict[Hashable, float] = {}
        amounts = _amount_terms(self.tables)
        for name, total in self.totals.items():
            margin = re.sub(r"\[.*?\](?=:|$)", "", str(name))
            if (margin != str(name) or name == "const") and name not in amounts:
                sums[margin] = sums.get(margin, 0.0) + total
        largest = sums.get("const", max(sums.values(), default=0.0))
        is_share = any(abs(largest / whole - 1) <= ROUNDED_SHARES for whole in (1, 100))
        if size is None or is_share or largest <= 0:
            warn(
                "The totals are taken to count the whole frame, with the units that are out of "
                "scope. Pass scope='frame' to accept that, or else scope='eligible'."
            )
            return False
        return largest < size * (1 + share) / 2

    def variables(self, frame: pd.DataFrame) -> tuple[Variable, ...]:
        """How to read the columns that the totals name."""
        cells = {"const", *(name for table in self.tables for name in table.term_names())}
        keys, variables = {str(key): key for key in self.totals if key not in cells}, []
        for label, levels in _levels_by_column(frame, keys.values()).items():
            values, name = column(frame, label, "totals"), plain(label)
            given = [level for level in levels if level is not None]
            if None in levels:
                variables.append(_numeric_variable(values, keys[str(name)], "missing" in given))
                given = [level for level in given if level != "missing"]
            if given:
                variables.append(_category_variable(values, name, given))
        return (*variables, *(with_all_levels(table, frame) for table in self.tables))


def _amount_terms(variables: Iterable[Variable]) -> set[Hashable]:
    return {
        name
        for variable in variables
        if variable.kind == "amount"
        for name in variable.term_names()
    }


def _by_level(counts: Any, frame: pd.DataFrame, name: Hashable) -> Any:
    """A column's counts, under the names that its terms have."""
    if not isinstance(counts, Mapping | pd.Series):
        return counts
    is_number = len(positions(frame, name)) and column(frame, name, "totals").dtype.kind in "iuf"

    def spelled(level: Any) -> Any:
        level = level[0] if isinstance(level, tuple) and len(level) == 1 else level
        if pd.api.types.is_scalar(level) and pd.isna(level):
            return "missing"
        return int(level) if is_number and isinstance(level, bool | np.bool_) else level

    return {spelled(level): count for level, count in counts.items()}


def _entries(given: Any, survey: Survey) -> Iterable[tuple[Any, Any]]:
    """Each column's name, or a table's names, with its target."""
    frame = survey.frame
    if isinstance(given, list | tuple) and all(
        isinstance(entry, Mapping | pd.Series | pd.DataFrame) for entry in given
    ):
        for element in given:
            yield from _entries(element, survey)
    elif has_amount_columns(given, frame):
        for name, element in given.items():
            yield name, Amounts.of(name, element)
    elif isinstance(given, pd.DataFrame) or _is_table(given, frame):
        name, cells = _table(None, _from_long(given, frame))
        yield name, as_amounts(None, cells, survey, isinstance(given, pd.DataFrame)) or cells
    elif isinstance(given, Mapping | pd.Series):
        for name, element in given.items():
            if (
                isinstance(element, Mapping)
                and isinstance(name, tuple)
                and not len(positions(frame, name))
            ):
                element = pd.Series(element)
            is_crossed = isinstance(element, pd.Series) and element.index.nlevels > 1
            is_table = is_crossed or isinstance(element, pd.DataFrame)
            names, cells = _table(name, element) if is_table else (name, element)
            yield names, as_amounts(name, cells, survey) or cells
    else:
        read_totals(given)


def _from_long(table: pd.Series | pd.DataFrame, frame: pd.DataFrame) -> pd.Series | pd.DataFrame:
    """The counts of a table that has a column for each classification, and a last one for them."""
    if isinstance(table, pd.Series) or table.index.names != [None] or table.shape[1] < 2:
        return table
    *keys, count = table.columns
    is_long = all(len(positions(frame, key)) for key in keys)
    return table.set_index(keys)[count] if is_long else table


def _is_table(given: object, frame: pd.DataFrame) -> bool:
    """Whether a Series has counts by the levels of some columns, and not totals by term."""
    if not isinstance(given, pd.Series):
        return False
    return given.index.nlevels > 1 or len(positions(frame, given.index.names[0])) > 0


def _table(key: object, table: pd.Series | pd.DataFrame) -> tuple[Any, pd.Series]:
    cells: Any = table.stack(future_stack=True) if isinstance(table, pd.DataFrame) else table
    if isinstance(table, pd.DataFrame):
        cells = cells.dropna()
    names = tuple(cells.index.names)
    if isinstance(key, tuple) and len(key) == len(names) and set(key) != set(names):
        names = key
    if None in names:
        raise ValueError(
            "A crossed table in totals must name its columns, as those of groupby([a, b]).size() "
            "and pd.crosstab do. Or pass it as {(a, b): table}. In a table of amounts by level, "
            "the index and every column must be named after columns of the sample."
        )
    return (names if len(names) > 1 else names[0]), cells


def _levels_by_column(
    frame: pd.DataFrame, keys: Iterable[Hashable]
) -> dict[Hashable, list[str | None]]:
    """The levels that keys like ``column[level]`` name in each column; None for its own total."""
    by_text = {str(plain(name)): name for name in frame.columns}
    by_name: dict[Hashable, list[str | None]] = {}
    for key in keys:
        text = str(key)
        cuts = [k for k, mark in enumerate(text) if mark == "[" and text[:k] in by_text]
        if text in by_text:
            by_name.setdefault(by_text[text], []).append(None)
        elif cuts and text.endswith("]"):
            by_name.setdefault(by_text[text[: cuts[-1]]], []).append(text[cuts[-1] + 1 : -1])
        else:
            name = text.partition("[")[0]
            raise ValueError(
                f"totals names {key!r}, but the sample has no such column."
                f"{suggestion(name, ['const', *frame.columns])} The population size is 'const'."
            )
    return by_name


def _numeric_variable(values: pd.Series, name: Hashable, marked: bool) -> Variable:
    kind = kind_of(values)
    if kind not in NUMERIC_KINDS:
        raise ValueError(
            f"{describe('totals', values)} does not hold numbers, so it has no total. Convert it "
            f"with pd.to_numeric, or give its counts by level: {{{name!r}: {{level: count, ...}}}}."
        )
    check_finite(values, as_floats(values, kind), "totals", missing_ok=marked)
    return Variable(name, kind, (), marked)


def _category_variable(values: pd.Series, name: Hashable, given: list[str]) -> Variable:
    codes, levels = read_levels(values, "totals")
    marked = "missing" in given and "missing" not in levels.to_list()
    given = [level for level in given if not (marked and level == "missing")]
    if (codes < 0).any() and not marked:
        raise ValueError(
            f"{describe('totals', values)} is missing in {at_fault(values.index, codes < 0)}. Fill "
            "those values, or give the count of the level 'missing'."
        )
    matches = match_levels(list(levels), given)
    others = [plain(level) for level, match in zip(levels, matches, strict=True) if match < 0]
    return Variable(name, "category", (*given, *others), marked)


class _Margin(NamedTuple):
    """The counts of one category, or of one crossed table."""

    name: Hashable
    terms: list[Hashable]  # that have a target
    total: float
    others: list[Hashable]  # that have rows, but no target
    emptied: list[Hashable]  # that have rows, and the target 0


def _margins(
    covariates: Covariates, totals: Mapping[Hashable, float], weight: Floats
) -> list[_Margin]:
    estimates = dict(zip(covariates.names, covariates.totals(weight), strict=True))
    margins = []
    for variable in covariates.variables:
        if variable.kind in ("category", "crossed"):
            names = variable.term_names()
            terms = [name for name in names if name in totals]
            others = [name for name in names if name not in totals and estimates[name]]
            emptied = [name for name in terms if estimates[name] and not totals[name]]
            total = sum(totals[name] for name in terms)
            margins.append(_Margin(variable.column, terms, total, others, emptied))
    return margins


def _signed(covariates: Covariates) -> set[Hashable]:
    """The numeric terms whose values all have one sign."""
    blocks = [block for block in covariates.blocks for _ in range(block.n_levels or 1)]
    return {
        name
        for name, block in zip(covariates.names, blocks, strict=True)
        if not block.n_levels and (block.values.min() >= 0 or block.values.max() <= 0)
    }


def as_counts(
    covariates: Covariates, totals: Mapping[Hashable, float], weight: Floats, size: float | None
) -> tuple[dict[Hashable, float], bool]:
    """The totals with shares as counts, and with the rounding taken out of the margins' sums.

    ``size`` is the population's, if the record has it. Also returns whether the size is only the
    sum of the weights.
    """
    totals, margins = dict(totals), _margins(covariates, totals, weight)
    n_rows, given = int(np.count_nonzero(weight)), totals.get("const")
    is_unit = given is not None and abs(given - 1) < 1e-9 and n_rows > 1
    stated = [] if given is None or is_unit else [given]

    def is_share(margin: _Margin) -> bool:
        if abs(margin.total - 1) <= ROUNDED_SHARES:
            return n_rows > 1 and not all(float(totals[term]).is_integer() for term in margin.terms)
        larger = [margin.total for margin in margins if not margin.others and margin.total > 110]
        known = (stated or larger or [size or n_rows])[0]
        is_percent = abs(margin.total - 100) <= 100 * ROUNDED_SHARES and not margin.others
        return is_percent and known > 110

    shares = [is_share(margin) for margin in margins]
    stated += [
        margin.total
        for margin, share in zip(margins, shares, strict=True)
        if not share and not margin.others
    ]
    is_estimated = not stated and size is None and (is_unit or any(shares))
    whole = stated[0] if stated else size or float(weight.sum())
    only_shares = not stated and (is_unit or any(shares))
    # A number is a mean if it is nearer to the sample's mean than to its total. That can't be told
    # of a column with both signs, unless all the other targets are shares.
    estimates = dict(zip(covariates.names, covariates.totals(weight / weight.sum()), strict=True))
    in_margins = {name for margin in margins for name in margin.terms}
    one_signed = _signed(covariates)
    amounts = set() if is_unit else _amount_terms(covariates.variables)
    if amounts:
        check_not_means(covariates, totals, weight * (whole / weight.sum()))
    for name in totals.keys() - in_margins - amounts - {"const"}:
        is_near = abs(totals[name]) < abs(estimates[name]) * whole**0.5
        if only_shares and (is_unit or is_near):
            totals[name] *= whole
        elif is_near and name in one_signed and whole > 100 and totals[name] * estimates[name] > 0:
            raise ValueError(
                f"The total of {name!r} is {totals[name]:g}, which is more like its mean: the "
                f"sample's is {estimates[name]:g}. Multiply it by the population's size."
            )
    if only_shares:
        totals = {"const": whole} | {
            name: total for name, total in totals.items() if name != "const"
        }
    elif is_unit:
        totals["const"] = whole
    for margin, share in zip(margins, shares, strict=True):
        is_rounded = bool(stated) and abs(margin.total - whole) <= _ROUNDED_COUNTS * whole
        if margin.others and (share or is_rounded or (stated and margin.total > whole)):
            raise ValueError(
                f"totals has no target for {listed(margin.others)}, though the sample has such "
                f"rows, and the other levels of {margin.name!r} already make up the population. "
                "Give that level a target, or merge it with another."
            )
        if share or (is_rounded and abs(margin.total - whole) > 1e-12 * whole):
            totals |= {name: totals[name] * whole / margin.total for name in margin.terms}
        elif is_unit or (margin.others and margin.total < 1 < whole / 2):
            totals |= {name: totals[name] * whole for name in margin.terms if totals[name] < 1}
        elif not margin.others and margin.total < n_rows * (1 - 1e-6) and given is None:
            warn(
                f"The targets of {margin.name!r} add up to {margin.total:g}, and so will the "
                f"weights of these {n_rows:,} rows. If they are shares, make them add up to 1 or "
                "to 100, over the whole table."
            )
        if margin.emptied:
            warn(
                f"The target of {listed(margin.emptied)} is 0, though the sample has such rows, so "
                "they lose their weight. If they are out of scope, mark them with eligible=."
            )
    return totals, is_estimated
