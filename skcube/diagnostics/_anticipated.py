"""The variance to expect of a design, under a model of the outcome."""

import numbers
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._frame import read_numbers, values_of
from .._kernels import Floats
from .._records import Survey
from .._utils import Progress, RandomState, check_count, progress_bar, resolve_seed
from ..estimation import check_one_period
from ..planning import proportional

# Up to this many rows, exact joint probabilities cost less than a simulation.
_MOST_EXACT = 1500


def _by_row(frame: pd.DataFrame, given: Any, argument: str, low: float) -> Floats:
    number = isinstance(given, numbers.Real) and (isinstance(given, float) or given not in frame)
    values = pd.Series(given, frame.index) if number else values_of(frame, given, argument)
    return read_numbers(values, argument, low=low)


def anticipated_variance(
    sampler: Any,
    prediction: Any = 0.0,
    *,
    std: Any = 1.0,
    n_draws: int = 1000,
    random_state: RandomState = 0,
    progress: Progress = "auto",
) -> pd.Series:
    """The mean squared error of the Horvitz-Thompson total, over the design and a model.

    In the model, each row's outcome is its ``prediction`` plus an independent error.

    Parameters
    ----------
    sampler : fitted sampler
    prediction : column, Series, array or float, default=0.0
        The expected outcome of each row of the sampler's frame, such as ``X @ beta``.
    std : column, Series, array or float, default=1.0
        The standard deviation of each row's error.
    n_draws : int, default=1000
        The length of the simulation. There is none for Poisson sampling, nor for a frame of up to
        1,500 rows whose joint probabilities are exact.
    random_state : int, Generator, RandomState or None, default=0
    progress : "auto" or bool, default="auto"

    Returns
    -------
    Series
        ``anticipated_variance`` is ``imbalance``, from the predictions, plus ``noise``, from the
        errors. ``godambe_joshi`` is Σ (1 / π - 1) σ², which no unbiased estimator can beat with
        these probabilities, and ``optimal`` is that bound with π in proportion to σ. ``mc_error``
        is the standard error of the simulation.

    References
    ----------
    Godambe, V. P. and Joshi, V. M. (1965). Admissibility and Bayes estimation in sampling finite
    populations, I. *Annals of Mathematical Statistics* 36, 1707-1722.

    Isaki, C. T. and Fuller, W. A. (1982). Survey design under the regression superpopulation
    model. *Journal of the American Statistical Association* 77, 89-96.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import SimpleRandomSampler
    >>> from skcube.diagnostics import anticipated_variance
    >>> sampler = SimpleRandomSampler(2).fit(pd.DataFrame({"x": [1, 2, 3, 6]}))
    >>> result = anticipated_variance(sampler, "x", std=2.0).round(1)
    >>> result[["anticipated_variance", "godambe_joshi"]].to_list()
    [34.7, 16.0]
    """
    if not hasattr(sampler, "joint_inclusion_prob"):
        raise TypeError("sampler must be a fitted sampler, such as CubeSampler(50).fit(frame).")
    check_is_fitted(sampler)
    check_one_period(sampler)
    n_draws = check_count("n_draws", n_draws, 2)
    frame, design, prob = sampler.frame_, sampler.design_, sampler.inclusion_prob_.to_numpy()
    mean, spread = _by_row(frame, prediction, "prediction", -np.inf), _by_row(frame, std, "std", 0)
    weight = np.divide(1.0, prob, out=np.zeros(len(prob)), where=prob > 0)
    # A row that can't be drawn is missing from every estimate.
    missed, bias = np.square(spread[prob == 0]).sum(), mean[prob == 0].sum()
    noise = bound = _bound(prob, spread) + missed
    expanded, mc_error = mean * weight, 0.0
    if sampler._traits.independent:
        survey = Survey.of(frame, design, prob, weight)
        imbalance = (survey.unit_prob * (1 - survey.unit_prob)) @ survey.by_unit(
            expanded
        ) ** 2 + bias**2
    elif (
        len(prob) <= _MOST_EXACT
        and (joint := sampler.joint_inclusion_prob(n_draws=1, random_state=0)).attrs["exact"]
    ):
        covariance = joint.to_numpy() - np.outer(prob, prob)
        imbalance = max(expanded @ covariance @ expanded, 0.0) + bias**2
        noise = np.diag(covariance) @ np.square(spread * weight) + missed
    else:
        rng, errors = np.random.default_rng(resolve_seed(random_state)), []
        at_once = int(np.clip(2e6 / max(len(prob), 1), 1, n_draws))
        with progress_bar(n_draws, progress, "draw") as advance:
            for start in range(0, n_draws, at_once):
                gaps = sampler.draw(min(at_once, n_draws - start), rng, progress=False) - prob
                of_noise = np.square(gaps) @ np.square(spread * weight) + missed
                errors.append([np.square(gaps @ expanded) + bias**2, of_noise])
                advance(len(gaps))
        of_mean, of_noise = np.concatenate(errors, axis=1)
        # Without replacement, the variance of each count is known.
        of_noise = of_noise if design.replace else np.full(n_draws, noise)
        imbalance, noise = of_mean.mean(), of_noise.mean()
        mc_error = float(np.std(of_mean + of_noise, ddof=1) / np.sqrt(n_draws))
    size = np.array([min(prob.sum(), np.count_nonzero(spread))], np.float64)
    optimal = _bound(proportional(spread, size), spread) if size[0] else np.square(spread).sum()
    return pd.Series(
        {
            "anticipated_variance": imbalance + noise,
            "godambe_joshi": bound,
            "imbalance": imbalance,
            "noise": noise,
            "optimal": optimal,
            "mc_error": mc_error,
        },
        dtype=np.float64,
    )


def _bound(prob: Floats, std: Floats) -> float:
    random = (prob > 0) & (prob < 1)
    return float((1 / prob[random] - 1) @ np.square(std[random]))
