"""A trial's arms as its own columns hold them: one column of names, or one for each factor."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._details import Details, Drawn, Factor
from ._frame import (
    Groups,
    at_fault,
    blank_as_missing,
    column,
    listed,
    match_levels,
    plain,
    read_numbers,
    read_sorted_levels,
    recorded_name,
)
from ._kernels import Codes
from ._utils import suggestion

_USUAL_CONTROLS = ("control", "ctrl", "placebo", "holdout", "baseline", "old")


def factorial_arms(factors: Sequence[Factor]) -> list[str]:
    """The names of all combinations of the levels. The last factor changes fastest."""
    named = ([f"{name}={level}" for level in levels] for name, levels in factors)
    return [", ".join(parts) for parts in itertools.product(*named)]


def arm_codes(values: pd.Series, names: Sequence[Hashable]) -> Codes:
    """Each row's position among the recorded names, or -1 if it has none."""
    if "" not in names:
        values = blank_as_missing(values)
    codes, levels = read_sorted_levels(values, "arm")
    arm_of_level = np.array([*match_levels(list(levels), names), -1], np.int32)
    if (arm_of_level[:-1] < 0).any():
        unknown = (arm_of_level[codes] < 0) & (codes >= 0)
        raise ValueError(
            f"{values.name} is {values[unknown].iloc[0]!r} in {at_fault(values.index, unknown)}, "
            f"but the record's arms are {listed(names, 10)}. Restore the names."
        )
    return arm_of_level[codes]


def found_arms(frame: pd.DataFrame, details: Details) -> Codes:
    """Each row's arm in a trial that was randomized elsewhere."""
    factors = details.factors or [Factor(details.arm_columns[0], details.arms or ())]
    arm = np.zeros(len(frame), np.int32)
    for name, levels in factors:
        factor_codes = arm_codes(column(frame, recorded_name(frame, name), "arm"), levels)
        arm = np.where(
            (arm < 0) | (factor_codes < 0), np.int32(-1), arm * np.int32(len(levels)) + factor_codes
        )
    return arm


def clusters_by_arm(arm: Codes, clusters: Groups | None, n_arms: int) -> tuple[int, ...] | None:
    """How many clusters each arm has, given each row's arm or -1."""
    if clusters is None:
        return None
    return tuple(np.bincount(arm[clusters.first] + np.intp(1), None, n_arms + 1)[1:].tolist())


def _levels(values: pd.Series, control: Hashable) -> tuple[Hashable, ...]:
    """A column's arms, with the control first."""
    levels = [plain(level) for level in read_sorted_levels(blank_as_missing(values), "arm")[1]]
    if not 2 <= len(levels) <= max(len(values) // 2, 2):
        raise ValueError(
            f"The column {values.name!r} has {len(levels):,} different values in {len(values):,} "
            "rows, so it does not hold a trial's arms. There must be at least two, with two rows "
            "each."
        )
    if control is None:
        usual = [level for level in levels if str(level).strip().lower() in _USUAL_CONTROLS]
        control = usual[0] if len(usual) == 1 else levels[0]
    if (place := match_levels([control], levels)[0]) < 0:
        raise ValueError(
            f"control={control!r} is not an arm.{suggestion(control, levels)} The arms are "
            f"{listed(levels, 10)}."
        )
    return (levels.pop(place), *levels)


def describe_arms(
    frame: pd.DataFrame, names: tuple[Hashable, ...], control: Any
) -> tuple[Details, Drawn]:
    """What a record keeps of the arms that these columns hold."""
    if not names:
        raise ValueError("arm must name the column that holds each row's arm.")
    controls = [control]
    if len(names) > 1:
        controls = [None] * len(names) if control is None else control
        if not isinstance(controls, list | tuple) or len(controls) != len(names):
            raise ValueError(
                f"control must list the reference level of each of the {len(names)} factors, and "
                f"not be {control!r}."
            )
    factors = tuple(
        Factor(name, _levels(column(frame, name, "arm"), reference))
        for name, reference in zip(names, controls, strict=True)
    )
    arms = tuple(factorial_arms(factors)) if len(names) > 1 else factors[0].levels
    facts: dict[str, Any] = {"arm_columns": names, "factors": factors if len(names) > 1 else ()}
    arm = found_arms(frame, Details(arms, (0.0,) * len(arms), False, **facts))
    sizes = np.bincount(arm + 1, minlength=len(arms) + 1)[1:]
    if not sizes.all():
        raise ValueError(
            f"No row has {listed([arms[k] for k in np.flatnonzero(sizes == 0)])}, so the trial is "
            "not a full factorial. Join the columns into one, and name that as arm=."
        )
    shares = tuple((sizes / len(frame)).tolist())
    return Details(arms, shares, False, **facts), Drawn(len(frame), sizes=tuple(sizes.tolist()))


def planned_shares(given: Any, details: Details) -> tuple[float, ...]:
    """The argument ``prob`` of a trial from elsewhere, in the order of its arms."""
    if given is None:
        return ()
    arms = details.arms or ()
    if not isinstance(given, Mapping | pd.Series):
        raise TypeError(
            f"prob must map each of the arms {listed(arms, 10)} to its planned share, and not be "
            f"{given!r:.80}."
        )
    names, shares = list(dict(given)), pd.Series(list(dict(given).values()), dtype=object)
    values, factors = read_numbers(shares, "prob", low=0), details.factors
    for k, name in enumerate(names):
        if isinstance(name, tuple) and len(name) == len(factors):
            cell = [
                Factor(factor.name, (level,)) for factor, level in zip(factors, name, strict=True)
            ]
            names[k] = factorial_arms(cell)[0]
    place = np.array(match_levels(names, arms), np.intp)
    if (absent := (place < 0) & (values > 0)).any():
        name = names[absent.argmax()]
        raise ValueError(
            f"prob plans for {name!r}, but no row has that arm.{suggestion(name, arms)} The arms "
            f"are {listed(arms, 10)}. If you left it out on purpose, leave it out of prob too."
        )
    sums = np.bincount(place[place >= 0], values[place >= 0], len(arms))
    if not sums.all():
        lacking = [arms[k] for k in np.flatnonzero(sums == 0)]
        raise ValueError(f"prob gives no share to the arm {listed(lacking)}, which has rows.")
    return tuple((sums / sums.sum()).tolist())
