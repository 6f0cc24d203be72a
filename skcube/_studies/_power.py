"""The chance that a trial finds an effect, and the least effect that it is likely to find."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from .._kernels import Floats
from .._utils import (
    Columns,
    Frame,
    Progress,
    RandomState,
    SharedText,
    check_count,
    check_fraction,
    progress_bar,
    resolve_seed,
)
from ..assignment import BaseAssigner, CompleteAssigner
from ..design import details_of
from ..estimation import TreatmentEffect
from ._future import Future
from ._proxy import plan_text, quantile

# From an effect to the power.
Curve: TypeAlias = Callable[[float], float]

# With this many trials, their rejections are counted. With fewer, their errors are taken as normal.
_COUNTED = 500
_TRIALS_A_FRAME = 5
# An arm that expects fewer events than this is beyond the normal approximation.
_FEW_EVENTS = 5


def _t_power(shift: float, df: float, critical: float) -> float:
    """The chance that a noncentral t lies beyond ±critical."""
    from scipy import stats

    shift = min(abs(shift), 30.0 * critical)
    # SciPy gives NaN far in the tails.
    tails = stats.nct.sf(critical, df, [shift, -shift])
    tails = np.where(np.isnan(tails), special.ndtr(np.array([shift, -shift]) - critical), tails)
    return float(min(tails.sum(), 1.0))


def _formula(future: Future, alpha: float) -> Curve | None:
    """The textbooks' power, if the design is complete randomization."""
    fitted, layout, details = future.fitted, future.layout, details_of(future.fitted.design_)
    is_plain = layout.strata is None and layout.clusters is None and not details.prob_columns
    if not (isinstance(fitted, CompleteAssigner) and is_plain):
        return None
    sizes, known = future.n * fitted._population.prob[0, :2], future.values[future.known]
    if sizes.min() < 2:
        raise ValueError(f"n={future.n} leaves an arm fewer than two units. Raise n.")
    if future.is_event and sizes.min() * min(known.mean(), 1 - known.mean()) < _FEW_EVENTS:
        return None
    if future.is_event:
        from statsmodels.stats.proportion import power_proportions_2indep

        return lambda effect: float(
            power_proportions_2indep(
                effect, known.mean(), sizes[1], sizes[0] / sizes[1], alpha, return_results=False
            )
        )
    error = (future.deviation or known.std(ddof=1)) * np.sqrt((1 / sizes).sum())
    df, welch = sizes.sum() - 2, (1 / sizes).sum() ** 2 / (1 / (sizes**2 * (sizes - 1))).sum()
    # The analysis is Welch's test, which differs from the textbooks' only if one arm is small.
    df = welch if quantile(alpha, welch) > 1.01 * quantile(alpha, df) else df
    return lambda effect: _t_power(effect / error, df, quantile(alpha, df))


def _outcome(future: Future, values: Floats, effect: float, rng: np.random.Generator) -> Floats:
    """The rows' outcomes without the treatment, and with it."""
    if future.deviation is not None:
        values = future.deviation * rng.normal(size=len(values))
    if not future.is_event:
        return np.stack([values, values + effect])
    share = future.values[future.known].mean()
    changes = rng.random(len(values)) < abs(effect) / (1 - share if effect > 0 else share)
    return np.stack([values, np.where(changes, float(effect > 0), values)])


def _trials(
    future: Future, effect: float, alpha: float, n_draws: int, seed: int, progress: Progress
) -> Floats:
    """The estimate, its standard error, its limits and its degrees of freedom in each trial."""
    rng, found = np.random.default_rng(seed), np.empty((5, n_draws))
    a_frame = min(_TRIALS_A_FRAME, max(n_draws // 20, 1))
    with (
        progress_bar(n_draws, progress, "trial") as advance,
        warnings.catch_warnings(action="ignore"),
    ):
        for k in range(n_draws):
            if k % a_frame == 0:
                assigner, values = future.draw(rng)
                control, first = (assigner.arms_[own] for own in assigner._open_arms[:2])
            trial, both = assigner.assign(rng), _outcome(future, values, effect, rng)
            y = np.where(trial["arm"] == first, both[1], both[0])
            table = TreatmentEffect(control=control).fit(trial, y, assigner.design_).summary(alpha)
            found[:, k] = table.to_numpy()[0]
            advance(1)
    if np.isnan(found[1]).all():
        raise ValueError(f"With {future.n} units the effect has no standard error. Raise n.")
    return found


def _simulated(trials: Floats, effect: float, alpha: float) -> Curve:
    """The power for effects near that of these trials. A constant effect only moves an interval."""
    estimate, error, low, high, df = trials
    if len(estimate) >= _COUNTED:
        return lambda own: float(np.mean((low + own - effect > 0) | (high + own - effect < 0)))
    squares = np.nanmean(np.square([error, estimate - effect]), axis=1)
    reported, true = np.maximum(squares, 1e-200)
    # A few trials tell the variance better by their standard errors, unless those are plainly off.
    if abs(np.log(true / reported)) > 2.5 * np.sqrt(2 / len(estimate)):
        half = np.nan_to_num(high - low, nan=np.inf) / 2
        return lambda own: float(
            2 * special.ndtr((np.array([[own], [-own]]) - half) / np.sqrt(true)).mean()
        )
    critical = np.sqrt(np.nanmean(np.square(high - low)) / 4 / reported)
    return lambda own: _t_power(own / np.sqrt(reported), float(np.nanmedian(df)), critical)


def _check_effect(future: Future, effect: Any) -> float:
    if (
        isinstance(effect, bool)
        or not isinstance(effect, numbers.Real)
        or not math.isfinite(effect)
    ):
        raise ValueError(f"effect must be a number, in the outcome's units, not {effect!r:.80}.")
    share = future.values[future.known].mean()
    if future.is_event and not 0 <= share + effect <= 1:
        raise ValueError(
            f"y is a share of {share:.3g}, so effect must be from {-share:.3g} to {1 - share:.3g}, "
            f"and not {effect}."
        )
    return float(effect)


def _curve(
    future: Future,
    effect: float,
    alpha: float,
    n_draws: int | None,
    random_state: RandomState,
    progress: Progress,
) -> Curve:
    alpha = check_fraction("alpha", alpha, strict=True)
    if n_draws is None:
        is_tame = future.deviation is not None or future.n_rows > 10_000
        n_draws = int(np.clip(2e6 / future.n_rows, 20, 100)) if is_tame else 1000
    n_draws, seed = check_count("n_draws", n_draws, 10), resolve_seed(random_state)
    return _formula(future, alpha) or _simulated(
        _trials(future, effect, alpha, n_draws, seed, progress), effect, alpha
    )


def power_curve(
    assigner: BaseAssigner,
    sizes: Sequence[int] | None,
    X: Frame,
    y: Columns | float,
    effect: float,
    *arguments: Any,
) -> dict[int, float]:
    """The power at several sizes: by default, from an eighth of the frame to twice it."""
    future = Future(assigner, X, y, None)
    effect, found = _check_effect(future, effect), {}
    usual = np.unique(np.maximum(future.n * np.array([1, 2, 4, 6, 8, 12, 16]) // 8, 8)).tolist()
    for n in usual if sizes is None else sizes:
        future.n = check_count("sizes", n, 4)
        found[n] = _curve(future, effect, *arguments)(effect)
    return found


_trial_text = SharedText(
    """
    n_draws : int, optional
        The number of simulated trials, each of which is assigned and analysed. By default it is
        1,000, which gives a power within about 0.03. With fewer than 500, the estimates are taken
        to be normal, which suits the default of up to 100 for more than 10,000 rows.
    """,
    parent=plan_text,
)


@_trial_text
def power(
    assigner: BaseAssigner,
    X: Frame,
    y: Columns | float,
    effect: float,
    *,
    alpha: float = 0.05,
    n: int | None = None,
    n_draws: int | None = None,
    random_state: RandomState = 0,
    progress: Progress = "auto",
) -> float:
    """The chance that a trial's interval for the first arm against the control excludes 0.

    Complete randomization has a formula. Any other design is simulated, with the analysis of
    ``cube.effects``, so the plan allows for its balance, its blocks and its clusters.

    Parameters
    ----------
    {assigner, X, y}
    effect : float
        What the arm adds to every row's outcome, or to a share.
    {alpha, n, n_draws, random_state, progress}

    Returns
    -------
    float
        The power, from 0 to 1.

    See Also
    --------
    detectable_effect : The effect that has a given power.
    sample_size : The plan for a survey.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import CompleteAssigner, power
    >>> round(power(CompleteAssigner(), pd.DataFrame({"age": range(128)}), 10.0, effect=5), 2)
    0.8
    """
    future = Future(assigner, X, y, n)
    effect = _check_effect(future, effect)
    return _curve(future, effect, alpha, n_draws, random_state, progress)(effect)


@_trial_text
def detectable_effect(
    assigner: BaseAssigner,
    X: Frame,
    y: Columns | float,
    *,
    power: float = 0.8,
    alpha: float = 0.05,
    n: int | None = None,
    n_draws: int | None = None,
    random_state: RandomState = 0,
    progress: Progress = "auto",
) -> float:
    """The least increase, of the first arm over the control, that a trial is likely to find.

    Parameters
    ----------
    {assigner, X, y}
    power : float, default=0.8
        The chance with which the effect must be found.
    {alpha, n, n_draws, random_state, progress}

    Returns
    -------
    float
        The effect, in the outcome's units. For a fall in a share, plan for a rise in ``1 - y``.

    See Also
    --------
    power : The chance of finding a given effect.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import CompleteAssigner, detectable_effect
    >>> round(detectable_effect(CompleteAssigner(), pd.DataFrame({"age": range(128)}), 10.0), 1)
    5.0
    """
    from scipy.optimize import brentq

    wanted = check_fraction("power", power, strict=True)
    if wanted <= check_fraction("alpha", alpha, strict=True):
        raise ValueError(
            f"power={power} must be above alpha={alpha}, which is the power when there is no "
            "effect."
        )
    future, seed = Future(assigner, X, y, n), resolve_seed(random_state)
    known = future.values[future.known]
    deviation = future.deviation or known.std()
    most = 1 - known.mean() - 1e-12 if future.is_event else 1e6 * deviation
    effect = min(6 * deviation / np.sqrt(future.n_rows), most)
    # A share's variance changes with the effect, so its trials must be near the answer.
    for _ in range(4):
        curve, before = _curve(future, effect, alpha, n_draws, seed, progress), effect
        if curve(0.0) >= wanted:
            return 0.0
        effect = most
        if is_met := curve(most) >= wanted:
            effect = brentq(lambda own, at=curve: at(own) - wanted, 0, most, xtol=1e-9 * deviation)
        if not future.is_event or abs(effect - before) <= 0.15 * effect:
            break
    if not is_met:
        raise ValueError(
            f"power={power} can't be met with {future.n:,} units. The best is {curve(most):.2f}, "
            f"for an effect of {most:.3g}. Raise n."
        )
    return float(effect)
