"""The chance that a trial finds an effect, and the least effect that it is likely to find."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._core import DesignState
from .._utils import (
    Columns,
    Frame,
    Progress,
    RandomState,
    SharedText,
    check_count,
    check_fraction,
    resolve_seed,
)
from ..assignment import BaseAssigner
from ..estimation import TreatmentEffect, t_quantile
from ._future import Future
from ._proxy import plan_text
from ._trials import Trials, checked_effect

# A search finds its way with so many trials at a time. It ends once the answer is this near to what
# was simulated, or after so many rounds.
_FEW_TRIALS, _NEAR, _ROUNDS = 30, 0.1, 4
# It ends the search for an effect that no trial could find.
_MOST_UNITS = 10**12

Runner = Callable[..., Trials]


def _runner(
    future: Future, alpha: float, n_draws: int | None, random_state: RandomState, progress: Progress
) -> Runner:
    """What simulates trials, given their size and their shift."""
    return partial(
        Trials.run,
        future,
        alpha=check_fraction("alpha", alpha, strict=True),
        n_draws=None if n_draws is None else check_count("n_draws", n_draws, 10),
        seed=resolve_seed(random_state),
        progress=progress,
    )


def _size(future: Future, n: int | None) -> int:
    count = future.layout.n_units if n is None else check_count("n", n, 4)
    future.check_size(count)
    return count


def _wanted(power: float, alpha: float) -> float:
    if check_fraction("power", power, strict=True) <= check_fraction("alpha", alpha, strict=True):
        raise ValueError(
            f"power={power} must be above alpha={alpha}, which is the power when there is no "
            "effect."
        )
    return float(power)


def _search(
    simulate: Callable[..., Trials],
    power: Callable[[Trials, float], float],
    wanted: float,
    start: float,
    low: float,
    high: float,
) -> tuple[float, float]:
    """The least value, of a size or a shift, that has the ``wanted`` power, and the power found.

    An outcome's variance and shape change with both, so the last trials must be near the answer.
    """
    value = start
    for turn in range(2 + _ROUNDS):
        trials = simulate(value, **({"n_draws": _FEW_TRIALS} if turn < 2 else {}))
        before, ends = value, [low, high]
        # The power rises in steps, and a bisection on the logarithm does not mind that.
        for _ in range(50):
            middle = float(np.sqrt(ends[0] * ends[1]))
            ends[power(trials, middle) >= wanted] = middle
        value = ends[1]
        if turn >= 2 and abs(np.log(value / before)) < 2 * _NEAR:
            break
    return value, power(trials, value)


def power_curve(
    assigner: BaseAssigner,
    sizes: Sequence[int] | None,
    X: Frame,
    y: Columns | float,
    effect: float,
    analysis: TreatmentEffect | None,
    *arguments: Any,
) -> dict[int, float]:
    """The power at several sizes: by default, from an eighth of the frame to twice it."""
    future = Future(assigner, X, y, analysis)
    shift, run = checked_effect(future, effect), _runner(future, *arguments)
    usual = np.unique(np.maximum(_size(future, None) * np.array([1, 2, 4, 6, 8, 12, 16]) // 8, 8))
    counts = [check_count("sizes", n, 4) for n in (usual.tolist() if sizes is None else sizes)]
    return {n: run(n, shift).power(shift, n) for n in counts}


def trial_size(
    assigner: BaseAssigner,
    X: Frame,
    y: Columns | float,
    effect: float,
    power: float,
    analysis: TreatmentEffect | None,
    response_rate: float,
    alpha: float,
    *arguments: Any,
) -> int:
    """``sample_size`` for an assigner."""
    future, wanted = Future(assigner, X, y, analysis, response_rate), _wanted(power, alpha)
    shift, run = checked_effect(future, effect), _runner(future, alpha, *arguments)
    if not shift or shift * {"less": -1, "greater": 1}.get(future.analysis.alternative, shift) < 0:
        raise ValueError(
            f"effect={effect} is none, or is on the side that the analysis does not test, so no "
            "size gives it any power."
        )
    prob = DesignState(future.fitted).population.prob.mean(axis=0)
    least = float(np.ceil(2 / prob.min() / response_rate - 1e-9))
    if future.analysis.estimator == "regression":
        least *= 1 + len(future.covariates or DesignState(future.fitted).covariates.names)
    start = (
        (float(t_quantile(np.inf, alpha / 2)) + 1) ** 2
        * (future.unit / shift) ** 2
        * (1 / prob[:2]).sum()
    )
    n, _ = _search(
        lambda n, **options: run(round(n), shift, **options),
        lambda trials, n: trials.power(shift, n),
        wanted,
        float(np.clip(start / future.rows_a_unit, 4 * least, _MOST_UNITS)),
        least,
        _MOST_UNITS,
    )
    if n >= _MOST_UNITS:
        raise ValueError(f"effect={effect} is too small to find with {_MOST_UNITS:,} units.")
    future.check_size(round(n))
    return int(np.ceil(n - 1e-6))


_trial_text = SharedText(
    """
    n_draws : int, optional
        The number of simulated trials, each of which is assigned and analysed. By default it is
        500, which gives a power within about 0.03, or fewer for a rare event in a large trial.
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
    analysis: TreatmentEffect | None = None,
    alpha: float = 0.05,
    n: int | None = None,
    n_draws: int | None = None,
    random_state: RandomState = 0,
    progress: Progress = "auto",
) -> float:
    """The chance that a trial finds an effect of the first arm against the control.

    Trials are simulated, and analysed as ``cube.effects`` will. So the plan allows for the balance,
    the blocks, the clusters, the analysis and the shape of the outcome.

    Parameters
    ----------
    {assigner, X, y}
    {effect, analysis, alpha, n, n_draws, random_state, progress}

    Returns
    -------
    float
        The power, from 0 to 1.

    See Also
    --------
    detectable_effect : The effect that has a given power.
    sample_size : The size that has a given power.

    Notes
    -----
    A plan assigns 500 trials, and analyses each as ``effects`` will. It starts from the power of a
    t test with their standard errors, and moves towards their own share of rejections as far as the
    gap is more than Monte Carlo noise. Ratios and lifts are taken as logarithms.

    A trial of over 20,000 rows is simulated at that size, or at the size that has 200 clusters, or
    100 rare events in its smallest arm. Its errors are then scaled by the root of the size, and so
    is that gap, which comes from skewness.

    For another ``n``, the trials run on whole copies of the frame, and a random part of one more
    copy. Blocks of fewer than ten units are copied whole, and larger blocks grow. Copies would
    repeat what the covariates fit by chance, so some of their outcomes are exchanged at random,
    until the fit is the adjusted R² of the frame. With clusters or a denominator that can't be
    done, and a frame with many terms for its size gets a warning. Matching would pair a row with
    its own copy, so for matched designs the copies share only the linear fit of their outcomes.

    The *power* is the chance that ``effects`` finds an effect of the first arm after the control,
    or in a factorial trial of the first factor. The effect is added to the outcome of every row in
    that arm. If the proxy is 0 or 1, the effect is a change in the share. With a skewed outcome and
    unequal arms, a rise and a fall can have very different powers.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import CompleteAssigner, power
    >>> frame = pd.DataFrame({"age": range(128)})
    >>> round(power(CompleteAssigner(), frame, 10.0, effect=5, n_draws=50), 1)
    0.8
    """
    future = Future(assigner, X, y, analysis)
    shift, n = checked_effect(future, effect), _size(future, n)
    return _runner(future, alpha, n_draws, random_state, progress)(n, shift).power(shift, n)


@_trial_text
def detectable_effect(
    assigner: BaseAssigner,
    X: Frame,
    y: Columns | float,
    *,
    power: float = 0.8,
    analysis: TreatmentEffect | None = None,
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
    {analysis, alpha, n, n_draws, random_state, progress}

    Returns
    -------
    float
        The effect, on the analysis's scale. With ``alternative="less"`` it is the least fall.

    See Also
    --------
    power : The chance of finding a given effect.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import CompleteAssigner, detectable_effect
    >>> frame = pd.DataFrame({"age": range(128)})
    >>> round(detectable_effect(CompleteAssigner(), frame, 10.0, n_draws=50))
    5
    """
    wanted, future = _wanted(power, alpha), Future(assigner, X, y, analysis)
    count, run = _size(future, n), _runner(future, alpha, n_draws, random_state, progress)
    sign = -1 if future.analysis.alternative == "less" else 1
    most = min(
        abs(future.limits[sign > 0]) * (1 - 1e-9), 20 if future.is_ratio else 1e6 * future.unit
    )
    size, powers = _search(
        lambda size, **options: run(count, sign * size, **options),
        lambda trials, size: trials.power(sign * size, count),
        wanted,
        min(6 * future.unit / np.sqrt(count * future.rows_a_unit), most),
        1e-12 * future.unit,
        most,
    )
    if powers < wanted:
        raise ValueError(
            f"power={power} can't be met with {count:,} units. The best is {powers:.2f}, for an "
            f"effect of {future.as_effect(sign * most):.3g}. Raise n."
        )
    return future.as_effect(sign * size)
