"""The statistics of a randomization test, for many assignments at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._kernels import Codes, Flags, Floats
from ..._kernels.cube import whitening_matrix
from ..._kernels.trials import arm_sums, mean_distance, ratios
from ..._records import Outcomes
from ._shifts import directed

# Takes draws by rows, with each row's arm, and gives one value a draw.
Statistic = Callable[[Codes], Floats]
# Takes the outcomes and the arms of one draw's assigned rows, and gives one number.
UserStatistic = Callable[[Any, Any], object]
NAMES = ("difference", "horvitz-thompson", "mahalanobis", "f")


def _called(function: UserStatistic, outcomes: Outcomes, rows: Flags) -> Statistic:
    values = outcomes.values[:, 0] if len(outcomes.index) == 1 else outcomes.values

    def one(arm: Codes) -> float:
        used = rows & (arm >= 0)
        try:
            result = np.asarray(function(values[used], arm[used]))
        except Exception as error:
            error.add_note(
                "A randomization test calls statistic(y, arms), with two arrays. A function of the "
                "rows and their weights is for cube.effects(statistic=)."
            )
            raise
        if result.size != 1 or result.dtype.kind not in "biuf":
            raise TypeError(f"statistic(y, arms) must return one number, not {result!r:.80}.")
        return float(result.item())

    return lambda arms: np.array([one(arm) for arm in arms])


def is_category(outcomes: Outcomes) -> bool:
    """Whether the variables are the indicators of one classification."""
    y = outcomes.values[outcomes.present.all(axis=1)]
    return bool(y.shape[1] > 1 and np.isin(y, (0, 1)).all() and (y.sum(axis=1) == 1).all())


def build_statistic(
    statistic: str | UserStatistic, outcomes: Outcomes, weight: Floats, control: int, side: str
) -> Statistic:
    """``weight`` is rows by arms, and 0 in a row that does not count. Large values are extreme."""
    rows, n_arms = np.asarray(weight.any(axis=1)), weight.shape[1]
    if callable(statistic):
        called = _called(statistic, outcomes, rows)
        return (lambda arms: -called(arms)) if side == "less" else called
    if side != "two-sided" and statistic in ("mahalanobis", "f"):
        raise ValueError(
            f"statistic={statistic!r} has no direction. For alternative={side!r}, use "
            "statistic='difference'."
        )

    def distance(means: Floats) -> Floats:
        if side == "two-sided":
            return mean_distance(means)
        gaps = np.delete(means[..., 0] - means[:, control], control, 1)
        with np.errstate(invalid="ignore"):
            return directed(np.nansum(gaps, axis=1) / (~np.isnan(gaps)).sum(axis=1), side)

    y = outcomes.values
    if is_category(outcomes) and y.shape[1] == 2 and statistic != "mahalanobis":
        # The share of one level says all.
        y = y[:, 1:]
    if y.shape[1] > 1 and statistic == "f":
        raise ValueError(
            f"statistic={statistic!r} takes one numeric outcome, but y has {len(outcomes.index)} "
            "columns or levels. Use statistic='mahalanobis', or pass an indicator of one level."
        )
    values = np.column_stack([np.ones(len(rows)), y]) * rows[:, None]
    if statistic == "horvitz-thompson":
        # An assigned row also stands for those like it that stayed unassigned.
        n_rows = (1 / (1 / weight[rows]).sum(axis=1)).sum()
        return lambda arms: distance(arm_sums(values[:, 1:], arms, n_arms, weight) / n_rows)
    # From the median, so that a constant outcome becomes exactly 0.
    values[rows, 1:] -= np.median(values[rows, 1:], axis=0)
    if statistic == "mahalanobis":
        scale = whitening_matrix(values.T @ values)[:, 1:] * np.sqrt(rows.sum() - 1)
        values = np.column_stack([values[:, 0], values @ scale])
    if statistic != "f":
        return lambda arms: distance(ratios(arm_sums(values, arms, n_arms, weight)))
    values = np.column_stack([values, np.square(values[:, 1])])

    def f_ratio(arms: Codes) -> Floats:
        size, total, squares = arm_sums(values, arms, n_arms).transpose(2, 0, 1)
        n_units, n_groups = size.sum(axis=1), np.count_nonzero(size, axis=1)
        explained = (np.square(total) / np.maximum(size, 1)).sum(axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            between = (explained - np.square(total.sum(axis=1)) / n_units) / (n_groups - 1)
            within = np.maximum(squares.sum(axis=1) - explained, 0) / (n_units - n_groups)
            return np.asarray(np.where(between > 0, between / within, 0.0))

    return f_ratio


def statistic_name(statistic: str | UserStatistic, alternative: str, n_outcomes: int) -> str:
    """What the statistic measures, as the label of an axis."""
    if callable(statistic):
        return "Test statistic"
    if n_outcomes > 1:
        return "Greatest standardized difference among the outcomes"
    if alternative != "two-sided":
        return (
            "Mean minus the control's" if alternative == "greater" else "Mean below the control's"
        )
    names = {"mahalanobis": "Mahalanobis distance between the arms' means", "f": "F statistic"}
    return names.get(statistic, "Absolute difference between the arms' means")
