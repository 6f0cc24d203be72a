"""Whether a trial from elsewhere has lost rows unevenly from its arms."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._frame import listed
from .._kernels import Flags, Floats
from .._utils import warn
from ..design import details_of
from .trial import Trial

# Sound trials get a warning this often.
_RATIO_LEVEL = 0.001
# Sizes are near a split if they would be it after no arm has lost more than this part of its units.
_NEAR = 0.12
# The sums of the whole numbers in simple splits, and in the others that people plan.
_SIMPLE, _PLANNED = (2, 3, 4, 5, 10), (6, 7, 8, 20)
# Splits in these parts count too, if an arm is a holdout of at most a twentieth.
_HOLDOUTS = (20, 40, 50, 100, 200, 1000)


def _pvalues(counts: np.ndarray, shares: Floats) -> Floats:
    """Those of Pearson's test, by row, with a correction for continuity."""
    expected = counts.sum(axis=1, keepdims=True) * shares
    with np.errstate(all="ignore"):
        # The roots' variance is steady, which keeps the level with few units.
        gaps = np.maximum(np.abs(counts - expected) - 0.5, 0) / (
            np.sqrt(counts) + np.sqrt(expected)
        )
    return np.asarray(special.chdtrc(counts.shape[1] - 1, np.nansum(4 * gaps**2, axis=1)))


def _nearest_split(counts: Floats, level: float) -> tuple[Floats, Flags]:
    """By row: the simple split that the sizes just miss, or NaN; and whether they fit a plan."""
    n_arms, shares = counts.shape[1], counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    is_planned, nearest = np.zeros(len(counts), bool), np.full(counts.shape, np.nan)
    least = np.full(len(counts), _NEAR)
    for total in {n_arms, *_SIMPLE, *_PLANNED, *_HOLDOUTS}:
        parts = np.rint(shares * total)
        is_split = (parts.sum(axis=1) == total) & (parts.min(axis=1) > 0)
        is_simple = (parts.min(axis=1) == 1) & (total in (20, 100)) | (total in (n_arms, *_SIMPLE))
        if total > max(n_arms, 20):
            # Many tools take only whole percentages, and so split three arms as 34, 33 and 33.
            is_even = (np.ptp(parts, axis=1) <= 1) & (total == 100)
            is_split &= is_even | (parts.min(axis=1) <= min(total / 20, 5))
        is_planned |= is_split & (_pvalues(counts, parts / total) > level)
        kept = shares / np.maximum(parts, 1)
        lost = 1 - kept.min(axis=1) / np.maximum(kept.max(axis=1), 1e-300)
        is_nearer = is_split & is_simple & (lost < least)
        least[is_nearer], nearest[is_nearer] = lost[is_nearer], parts[is_nearer] / total
    nearest[is_planned] = np.nan
    return nearest, is_planned


def check_sample_ratio(trial: Trial) -> None:
    """Warn if the arms of a trial from elsewhere have sizes that its plan would hardly give.

    Ours are refused if they lose a row. Blocks may have had plans of their own, unless one is
    given.
    """
    if trial.shares is None:
        return
    layout, planned = (trial.base or trial).layout, details_of(trial.design).planned
    arm = (trial.base or trial).arm[
        slice(None) if layout.clusters is None else layout.clusters.first
    ]
    cells = (layout.unit_stratum * np.intp(len(trial.arms)) + arm)[arm >= 0]
    by_block = np.bincount(cells, minlength=trial.shares.size).reshape(trial.shares.shape) * 1.0
    counts = np.vstack([by_block.sum(axis=0), *[by_block] * (len(by_block) > 1)])
    level = (
        _RATIO_LEVEL / np.append(1, np.full(len(counts) - 1, len(by_block))) / min(len(counts), 2)
    )
    if planned:
        split = np.where((_pvalues(counts, np.array(planned)) < level)[:, None], planned, np.nan)
    else:
        split, is_planned = _nearest_split(counts, level.min())
        # If the blocks had different plans, as in a ramp-up, the shares of all mean nothing.
        if (
            is_planned[1:].all()
            and _pvalues(by_block, counts[0] / counts[0].sum()).min() < level.min()
        ):
            split[0] = np.nan
    if not len(faulty := np.flatnonzero(~np.isnan(split[:, 0]))):
        return
    first, where = faulty[0], ""
    if first and layout.strata is not None:
        where = f" in block {listed(layout.strata.labels[[first - 1]])}"
    sizes = ", ".join(f"{count:,.0f}" for count in counts[first, :10])
    shares = " to ".join(f"{100 * share:.3g}" for share in split[first, :10])
    warn(
        f"Sample ratio mismatch: the arms {listed(trial.arms, 10)} have {sizes} "
        f"{'rows' if layout.clusters is None else 'clusters'}{where}, which "
        f"{'the planned' if planned else 'a'} split of {shares} would hardly ever give. Some were "
        "probably lost from one arm, by a filter, a redirect or a crash, and then the effects are "
        "biased however small their p-values. Find the cause first. If the plan was another, pass "
        "it to Design.for_trial as prob=."
    )
