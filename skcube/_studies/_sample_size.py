"""The least sample that is precise enough."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from .._core import DesignState
from .._frame import listed
from .._kernels import Floats
from .._utils import (
    Columns,
    Frame,
    Progress,
    RandomState,
    check_count,
    check_fraction,
    resolve_seed,
    warn,
)
from ..assignment import BaseAssigner
from ..estimation import TreatmentEffect, t_quantile
from ..sampling import BaseSampler
from ._power import trial_size
from ._precision import Precision
from ._proxy import check_positive, plan_text

# A margin is planned with the normal quantile, as in the textbooks, unless Student's interval
# would be longer by more than this factor.
_MOST_LONGER = 1.05
# The search by simulation ends within these logarithms of the variance: first with few draws.
_COARSE, _FINE = 0.25, 0.06


def _least(excess: Callable[[int], float], n: int, low: int, high: int, tolerance: float) -> int:
    """The least size whose ``excess`` is not above 0, or ``high + 1``. The search starts at n.

    The excess is the logarithm of a variance over its target, which falls about as the logit of the
    sampling fraction rises.
    """

    def logit(size: float) -> float:
        return math.log(size / (high + 0.5 - size))

    fails, passes, slope, steps = (low - 1, math.nan), (high + 1, math.nan), 1.0, 0
    while True:
        n = min(max(n, fails[0] + 1), passes[0] - 1)
        gap, steps = min(max(excess(n), -5.0), 5.0), steps + 1
        fails, passes = ((n, gap), passes) if gap > 0 else (fails, (n, gap))
        if passes[0] - fails[0] == 1:
            return passes[0]
        is_bracketed = not math.isnan(fails[1] + passes[1])
        if is_bracketed:
            slope = (fails[1] - passes[1]) / (logit(passes[0]) - logit(fails[0]))
        is_near = abs(gap) < tolerance
        move = gap / (max(slope, 1.0) if is_near else slope)
        n = math.ceil((high + 0.5) / (1 + math.exp(min(-logit(n) - move, 50.0))))
        if is_near:
            return min(max(n, fails[0] + 1), passes[0], high)
        if is_bracketed and steps % 3 == 0:
            n = (fails[0] + passes[0]) // 2
        slope *= 0.7


class _Target:
    """How far a size is from the precision that is wanted."""

    def __init__(
        self, precision: Precision, cv: float | None, margin: float | None, alpha: float
    ) -> None:
        if (cv is None) == (margin is None):
            raise ValueError(
                "Give the precision with exactly one of cv, the standard error divided by the "
                "estimate, and margin, half the length of the interval."
            )
        self.precision, self.alpha = precision, check_fraction("alpha", alpha, strict=True)
        self.name = "margin" if cv is None else "cv"
        self.value = check_positive(self.name, margin if cv is None else cv)
        if cv is not None and precision.deviation is not None:
            raise ValueError("cv= needs the outcome's mean too. Pass a proxy as y, or use margin=.")
        outcomes = precision.outcomes
        if precision.is_mean and not np.ptp(outcomes.values[outcomes.present]):
            raise ValueError(
                "y has the same value in every row, so it says nothing of the outcome's variance. "
                "Pass another proxy, or the standard deviation."
            )
        sums = outcomes.sum(outcomes.values), outcomes.sum(np.abs(outcomes.values))
        is_zero = (np.abs(sums[0]) <= 1e-12 * sums[1]) & (outcomes.counts > 0)
        if cv is not None and is_zero.any():
            raise ValueError(
                f"The proxy adds up to 0 for {listed(outcomes.index[is_zero])}, so there is no "
                "coefficient of variation. Use margin=, or merge those domains with others."
            )

    def reached(self, fitted: BaseSampler, errors: Floats) -> Floats:
        """Each output's coefficient of variation, or its margin."""
        if self.name == "cv":
            return np.asarray(errors / np.maximum(np.abs(self.precision.truth), 1e-300))
        units, record = self.precision.units_in_domains(fitted)[0], fitted.design_
        taken = DesignState(fitted).population.n_strata + len(record.totals) - 1
        df = units * max(1 - taken / (record.size or 1), 0.0) - (units < (record.size or 0) - 0.5)
        student = t_quantile(np.minimum(df, 100).round(), self.alpha / 2)
        return np.asarray(
            errors * np.maximum(student / _MOST_LONGER, t_quantile(np.inf, self.alpha / 2))
        )

    def excess(self, fitted: BaseSampler, errors: Floats) -> float:
        ratio = np.square(self.reached(fitted, errors) / self.value).max()
        # A domain needs two units for a standard error, however alike its rows are.
        units, most = self.precision.units_in_domains(fitted)
        short = np.minimum(2, most * self.precision.response) / np.maximum(units, 1e-300)
        return math.log(max(ratio, short.max() - 1e-9, 1e-300))


def precision_curve(
    sampler: BaseSampler,
    sizes: Sequence[int] | None,
    X: Frame,
    y: Columns,
    statistic: str,
    by: Columns,
    response_rate: float,
    n_draws: int,
    random_state: RandomState,
    progress: Progress,
) -> dict[int, float]:
    """The greatest coefficient of variation at several sizes."""
    precision, by_size = Precision(sampler, X, y, statistic, by, response_rate), {}
    target, seed = _Target(precision, 1.0, None, 0.05), resolve_seed(random_state)
    n_draws, most = check_count("n_draws", n_draws, 10), min(precision.most, len(precision.frame))
    usual = np.clip(np.geomspace(most / 50, most / 4, 8), max(precision.least, 8), most)
    for n in np.unique(usual.round().astype(int)).tolist() if sizes is None else sizes:
        fitted = precision.fitted(check_count("sizes", n, 1))
        errors = precision.std_errors(fitted, n_draws, seed, progress)
        by_size[n] = float(target.reached(fitted, errors).max())
    return by_size


@plan_text
def sample_size(
    sampler: BaseSampler | BaseAssigner,
    X: Frame,
    y: Columns | float,
    *,
    cv: float | None = None,
    margin: float | None = None,
    statistic: Literal["mean", "total"] = "mean",
    by: Columns = None,
    alpha: float = 0.05,
    response_rate: float = 1.0,
    n_draws: int | None = None,
    random_state: RandomState = 0,
    progress: Progress = "auto",
    effect: float | None = None,
    power: float | None = None,
    analysis: TreatmentEffect | None = None,
) -> int:
    """The least size at which a sample is as precise as you ask, or a trial has enough power.

    Simple random, stratified and Poisson sampling have a formula. Any other design is drawn many
    times at a few sizes, so the plan allows for its balance, its spread and its clusters.

    Parameters
    ----------
    sampler : sampler or assigner
        The design that will be used, such as ``CubeSampler(balance=["age"])``. It is not changed,
        and needs no size. If it has one for each stratum, or ``inclusion_prob``, their proportions
        are kept. An assigner takes ``effect``, ``power`` and ``analysis``, in the place of ``cv``,
        ``margin``, ``statistic`` and ``by``, and is simulated as by the function ``power``.
    {X}
    y : column name, list of names, Series or float
        Proxies for the outcomes, such as last year's values. The sampler's ``balance="auto"``
        leaves them out. A number is the standard deviation of an outcome that the frame does not
        predict.
    cv : float, optional
        The greatest standard error, as a share of the true value.
    margin : float, optional
        The greatest half-length of the interval, in the outcome's units, instead of ``cv``.
    statistic : {"mean", "total"}, default="mean"
        What will be estimated.
    by : column name, list of names or Series, optional
        Domains, in each of which the target must be met. Several columns are crossed.
    alpha : float, default=0.05
        One minus the confidence level of ``margin``, or the level of a trial's test.
    response_rate : float, default=1.0
        The share of the drawn rows that will answer, or of the clusters if those are drawn whole.
        They are taken to answer at random, and to be weighted to the strata and the balance.
    n_draws : int, optional
        The length of a simulation. The result has a relative error of about
        ``sqrt(2 / n_draws)``. By default it falls from 2,000 for up to 20,000 rows, to 400 for
        100,000 or more.
    {random_state, progress, effect}
    power : float, optional
        The chance with which a trial must find the effect. By default it is 0.8.
    {analysis}

    Returns
    -------
    int
        The size of all the arms together, or the sampler's ``n``,
        which counts clusters if it draws those. With two stages, it is the
        first stage's. Every domain can expect at least two units.

    See Also
    --------
    optimal_probabilities : The cheapest probabilities for a target in many domains.
    power : The plan for a trial.

    Notes
    -----
    Simple random, stratified and Poisson sampling have a formula, so ``sample_size`` gives
    Cochran's textbook sizes for them. Other designs, and the means of unequal clusters, are drawn
    up to 2,000 times at each of a few sizes.

    A ``margin`` uses the normal quantile. In a small sample, the size is raised until Student's
    interval is at most 5% longer than the margin allows. The plan is for the true error of the
    estimate. The standard error that one study reports varies around that, and much so for a skewed
    outcome.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import SimpleRandomSampler, sample_size
    >>> voters = pd.DataFrame({"yes": [0, 1] * 5000})
    >>> sample_size(SimpleRandomSampler(), voters, "yes", margin=0.05)
    370
    """
    if isinstance(sampler, BaseAssigner):
        if (
            effect is None
            or statistic != "mean"
            or any(argument is not None for argument in (cv, margin, by))
        ):
            raise ValueError(
                "A trial is planned for an effect. Pass effect=, and leave out cv, margin, "
                "statistic and by."
            )
        rate = check_positive("response_rate", check_fraction("response_rate", response_rate))
        wanted, options = 0.8 if power is None else power, (alpha, n_draws, random_state, progress)
        return trial_size(sampler, X, y, effect, wanted, analysis, rate, *options)
    if any(argument is not None for argument in (effect, power, analysis)):
        raise ValueError(
            "effect, power and analysis are for an assigner. A sampler takes cv or margin."
        )
    precision = Precision(sampler, X, y, statistic, by, response_rate)
    target, seed = _Target(precision, cv, margin, alpha), resolve_seed(random_state)
    if n_draws is None:
        n_draws = int(np.clip(4e7 / len(precision.frame), 400, 2000))
    n_draws = check_count("n_draws", n_draws, 10)
    low, high = min(precision.least, precision.most), precision.most

    def search(start: int, length: int, tolerance: float) -> int:
        def excess(n: int) -> float:
            fitted = precision.fitted(n)
            return target.excess(fitted, precision.std_errors(fitted, length, seed, progress))

        return _least(excess, start, low, high, tolerance)

    n = min(high // 4, 400)
    if precision.has_formula:
        n = search(n, 0, 0.0)
    else:
        n = search(search(n, max(n_draws // 10, 10), _COARSE), n_draws, _FINE)
    # The design's own warnings are those of the size that it will have.
    fitted = precision.fitted(min(n, high), quiet=False)
    if fitted.design_.method == "systematic" and DesignState(fitted).argument("order") == "frame":
        warn(
            f"In the frame's order, a systematic sample's error does not fall steadily with its "
            f"size. n={min(n, high)} need not be the least, and a larger n may miss the target."
        )
    if n > high:
        reached = target.reached(fitted, precision.std_errors(fitted, n_draws, seed, progress))
        worst = precision.outcomes.index[[int(reached.argmax())]]
        raise ValueError(
            f"{target.name}={target.value:g} can't be met. With n={high:,}, which is the most that "
            f"can be drawn, the best is {target.name}={reached.max():.3g}, for {listed(worst)}. "
            "Ask for less, merge small domains, or raise the response or the second stage's size."
        )
    return n
