"""What makes an estimate of effects impossible, or doubtful."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._frame import blank_as_missing, column_at, listed
from ..._kernels import Floats
from ..._records import Trial
from ..._utils import warn
from ._comparison import compare, support_of
from ._scales import NoEffect, lacking
from ._terms import EffectTerms
from .arms import ArmMeans, Measures, Rows, arm_means, patterns

# Sound trials get a warning of their missing outcomes this often.
_ATTRITION_LEVEL = 0.005
# The rows with an outcome are unlike the others beyond this many standard deviations, and errors.
_FAR, _SIGNIFICANT = 0.5, 3.0
# An outcome is sparse if at most this share is not 0. An arm then needs this many such rows, unless
# it is nearly as large as the largest, whose error makes up for its own.
_SPARSE, _FEW_AMOUNTS, _NEARLY = 0.25, 10, 0.7


def check_cells(means: ArmMeans, arms: pd.Index, control: int, groups: pd.Index | None) -> None:
    """Refuse a trial, or a subgroup, whose arms can't be compared."""
    rows = means.cells.rows.reshape(means.shape)
    filled = rows > 0
    if not filled[:, control].any(axis=0).all():
        raise NoEffect(
            f"No row of the control, {listed(arms[[control]])}, has an outcome. Check that y was "
            "merged for every arm, or name another control=."
        )
    if not np.delete(filled, control, 1).any():
        raise NoEffect(
            f"No row of arm {listed(arms.delete(control))} has an outcome, so there is nothing to "
            "compare with the control. Check that y was merged for every arm."
        )
    has_some = filled.any(axis=2)
    if groups is not None and (alone := has_some.sum(axis=1) == 1).any():
        lacking(
            has_some.sum(axis=1) <= 1,
            f"The subgroup {listed(groups[alone])} has outcomes in only one arm, so it has no "
            "effect. by= must be known before the assignment. Merge such a level with another, or "
            "make it missing.",
        )
    if (void := filled & np.isnan(means.cells.mean).reshape(means.shape)).any():
        where = f"arm {listed(arms[void.sum(axis=(0, 2)) > 0])}"
        if groups is not None:
            where += f" of the subgroup {listed(groups[void.sum(axis=(1, 2)) > 0])}"
        is_lost = np.delete(void, control, 1) | void[:, [control]]
        lacking(is_lost, f"The denominator is 0 throughout {where}, so its ratio has no value.")


def check_sparse(
    means: ArmMeans, rows: Rows, names: pd.Index, values: Sequence[Floats], also_events: bool
) -> None:
    """Warn where a small arm has too few values other than 0 to show its variance."""
    counts = means.cells.rows.reshape(means.shape)
    is_small = (counts > 1) & (counts < _NEARLY * counts.max(axis=1, keepdims=True))
    faulty = np.zeros(means.shape, bool)
    for k in np.flatnonzero(is_small.any(axis=(0, 1)) & (also_events | ~means.is_two)).tolist():
        if np.count_nonzero(is_some := np.abs(values[k]) > 0) <= _SPARSE * counts[..., k].sum():
            cell = rows.cell[is_some & rows.counted(values[k])]
            n_rows = np.bincount(cell, minlength=counts[..., k].size).reshape(means.shape[:2])
            faulty[..., k] = is_small[..., k] & (n_rows < _FEW_AMOUNTS) & n_rows.any()
    if faulty.any():
        faults = names[np.flatnonzero(faulty.any(axis=(0, 1)))]
        arms = [rows.names[k] for k in np.flatnonzero(faulty.any(axis=(0, 2)))]
        warn(
            f"{listed(faults)} is mostly 0, and arm {listed(arms)} has "
            f"fewer than {_FEW_AMOUNTS} other values{' in a subgroup' * (len(counts) > 1)}. Its "
            "variance is then often far too low, and so is the p-value. Use RandomizationTest, or "
            "estimate the effect of being assigned on y != 0."
        )


def check_missing_shares(trial: Trial) -> None:
    """As ``attrition``, for all the columns that have a value in some rows of every arm."""
    frame, names, values = trial.frame, [], []
    for place, name in enumerate(frame.columns):
        absent = blank_as_missing(column_at(frame, place)).isna().to_numpy()
        if absent.any() and 0 < trial.shares_of(absent).max() < 1:
            names.append(name)
            values.append(np.where(absent, np.nan, 0.0))
    if names:
        index, group = pd.Index(names, tupleize_cols=False), np.zeros(len(frame), np.int32)
        measures = Measures(index, values, np.zeros(len(names), bool), group, None)
        attrition(trial, Rows.of(trial, None, measures, False), index, values, 0)


def attrition(
    trial: Trial, rows: Rows, names: pd.Index, values: Sequence[Floats], control: int
) -> pd.DataFrame:
    """Variables by arms: the share that is missing. It warns where the arms' shares differ."""
    shares = np.zeros((len(values), len(trial.arms)))
    asked: Floats | float = 1.0
    if rows.outside is not None:
        asked = np.maximum(trial.shares_of(~rows.outside), 1e-300)
        values = [np.where(rows.outside, 0.0, outcome) for outcome in values]
    partial = [k for k, outcome in enumerate(values) if np.isnan(outcome.sum())]
    whole, terms = (
        rows.as_one_group() if partial else rows,
        EffectTerms.against(trial.arms, control),
    )
    by_pattern = patterns(whole, [values[k] for k in partial])
    for _, places in by_pattern:
        variables = [partial[k] for k in places]
        absent = np.isnan(values[variables[0]])
        shares[variables] = trial.shares_of(absent) / asked
        if not shares[variables[0]].any():
            continue
        lost = Measures(names[variables[:1]], [absent * 1.0], np.ones(1, bool), whole.group, None)
        means = arm_means(whole, lost.values, "hajek")
        gaps = compare(
            means, terms.weights(terms.sign), False, support_of(means, whole, lost, None)
        )
        low, high = gaps.interval(_ATTRITION_LEVEL / len(terms.index) / len(by_pattern))
        # An arm whose outcomes are not in yet has no effect to bias.
        differs = ((low > 0) | (high < 0)) & (np.delete(shares[variables[0]], control) < 1)
        if differs.any():
            other = np.delete(shares[variables[0]], control)[differs][0]
            warn(
                f"{listed(names[variables])} is missing in {other:.1%} of arm "
                f"{listed(terms.index[differs][:1])} and in {shares[variables[0], control]:.1%} of "
                "the control, which is more than chance explains. So the arm affects who has an "
                "outcome, and the effect among those who do may be biased. Report the attrition, "
                "and repeat the analysis with the best and the worst values filled in."
            )
    return pd.DataFrame(shares, names, trial.arms)


def check_extrapolation(rows: Rows, names: pd.Index, values: Sequence[Floats]) -> None:
    """Warn if a regression is followed from the rows with an outcome to quite other ones."""
    inside, width = rows.group >= 0, rows.terms.shape[1]

    def centres(weight: Floats) -> tuple[Floats, Floats]:
        group, weight = rows.group[inside], weight[inside]
        mass = np.asarray(np.bincount(group, weight, rows.n_groups), np.float64)
        sums = [np.bincount(group, weight * term[inside], rows.n_groups) for term in rows.terms.T]
        return np.array(sums) / np.maximum(mass, 1e-300), mass

    if not any(np.isnan(outcome.sum()) for outcome in values):
        return
    target = centres(rows.count * (rows.arm >= 0))[0]
    for present, places in patterns(rows, values):
        means, count = centres(rows.count * present)
        gap = np.square(means - target).sum(axis=0)
        if ((gap > _FAR**2) & (gap * count > _SIGNIFICANT * (width + 3))).any():
            warn(
                f"The rows that have {listed(names[places])} differ much from the others in the "
                "covariates, and the regression estimates the effect for all of them, by "
                "extrapolating. For the effect in a subgroup, use by=."
            )
