"""What was measured in a trial: its outcomes, its subgroups, and the treatment received."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...._frame import (
    NUMERIC_KINDS,
    at_fault,
    blank_as_missing,
    describe,
    kind_of,
    listed,
    match_levels,
    plain,
    read_levels,
    read_numbers,
    several,
    values_of,
)
from ...._kernels import Codes, Flags, Floats
from ...._records import Trial, read_domains, read_variables
from ...._utils import Columns, RowValues
from ..._subpopulations import as_all, index_of


class Measures(NamedTuple):
    """An outcome is NaN where it is missing, and where its denominator or its treatment is."""

    names: pd.Index
    values: list[Floats]
    is_level: Flags  # by variable: whether it was given as levels, or as true and false
    group: Codes  # -1 for missing
    groups: pd.Index | None
    denominator: Floats | None = None
    received: Floats | None = None
    asked: Flags | None = None  # the rows of ``domain``. The others' values are 0 or NaN.

    @classmethod
    def read(
        cls,
        trial: Trial,
        y: Columns,
        by: Columns,
        denominator: RowValues,
        received: RowValues,
        control: int,
        missing: str,
        asked: Flags | None,
    ) -> Measures:
        """With no ``y``, there are only the subgroups."""
        frame, inside = trial.frame, True if asked is None else asked
        names, values, is_level = (
            (pd.Index([]), [], np.empty(0, bool)) if y is None else read_variables(frame, y)
        )
        values = values if asked is None else [_inside(outcome, asked) for outcome in values]
        absent = np.zeros(len(frame), bool)
        for amounts in values:
            if np.isnan(amounts.sum()):
                absent |= np.isnan(amounts) & inside
        trial.check_missing(absent, missing)
        below = taken = None
        if denominator is not None:
            below = _numbers(values_of(frame, denominator, "denominator"), "denominator")
        if received is not None:
            taken = _received(
                trial, blank_as_missing(values_of(frame, received, "received")), control
            )
        for role, needed in (("denominator", below), ("received", taken)):
            if needed is not None and (lacks := np.isnan(needed) & inside).any():
                if (is_empty := trial.shares_of(lacks) == 1)[control]:
                    raise ValueError(
                        f"{role} is missing throughout arm {listed(trial.arms[is_empty])}. If a "
                        "merge left it missing where it is 0 or false, fill it with fillna(0)."
                    )
                trial.check_missing(lacks & ~absent, missing, role)
                values = [np.where(lacks, np.nan, outcome) for outcome in values]
        columns = [blank_as_missing(values) for values in several(frame, by, "by")]
        if by is not None and not columns:
            raise ValueError("by names no column. Name the subgroups' column, or leave it out.")
        group, levels = read_domains(columns, len(frame), "omit", asked)
        if not levels:
            return cls(names, values, is_level, group, None, below, taken, asked)
        trial.check_missing(
            (group < 0) & inside, missing, describe("by", columns[0]) if len(columns) == 1 else "by"
        )
        groups = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
        return cls(names, values, is_level, group, groups, below, taken, asked)

    def as_all(self) -> Measures:
        """The same rows as one subgroup, which is called "All"."""
        assert self.groups is not None
        levels = map(self.groups.get_level_values, range(self.groups.nlevels))
        groups = index_of([[pd.Index(as_all(level.to_series()).iloc[:1]) for level in levels]])
        inside = np.ones(len(self.group), bool) if self.asked is None else self.asked
        return self._replace(group=inside.astype(np.int32) - 1, groups=groups)


def _inside(values: Floats, asked: Flags) -> Floats:
    """0 outside the domain. If it was measured there, a row that lacks it still does."""
    is_lost = np.isnan(values) & ~np.isnan(values[~asked]).all()
    return np.where(asked | is_lost, values, 0.0)


def _numbers(values: pd.Series, argument: str) -> Floats:
    numbers, known = np.full(len(values), np.nan), values.notna().to_numpy()
    if not known.any():
        raise ValueError(f"{argument} is missing in every row.")
    numbers[known] = read_numbers(values if known.all() else values[known], argument, low=0)
    return numbers


def _received(trial: Trial, values: pd.Series, control: int) -> Floats:
    """The dose, or 1 for the rows that got another arm than the control."""
    codes, levels = read_levels(values, "received")
    names = [plain(arm) for arm in trial.arms]
    is_number = kind_of(values) in NUMERIC_KINDS or not len(levels)
    is_flag = is_number and len(levels) <= 2 and (0 in list(levels) or set(levels) <= {1})
    if is_flag or (is_number and len(levels) > len(names)):
        return _numbers(values, "received")
    got = np.array([*match_levels(list(levels), names), -1])
    if (got[:-1] < 0).any():
        if is_number or (
            kind_of(values) == "category" and pd.api.types.is_numeric_dtype(levels.to_numpy())
        ):
            return _numbers(values, "received")
        raise ValueError(
            f"received must be true or false, a dose, or an arm's name, but it holds "
            f"{listed(levels[got[:-1] < 0])}. Compare it with a value, as in data['took'] == 'yes'."
        )
    got = got[codes]
    crossed = (got >= 0) & (got != control) & (got != trial.arm) & (trial.arm >= 0)
    if len(names) > 2 and crossed.any():
        raise ValueError(
            f"{at_fault(values.index, crossed).capitalize()} received the treatment of another arm "
            "than their own. With several treatments, that leaves no one group of compliers. "
            "Leave out received= for the effect of being assigned."
        )
    return np.where(got < 0, np.nan, got != control)
