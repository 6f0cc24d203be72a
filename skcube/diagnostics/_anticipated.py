"""The variance to expect of a design, under a model of the outcome."""

from __future__ import annotations

import numbers

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._core import DesignState
from .._frame import read_numbers, values_of
from .._kernels import Floats
from .._records import Selection
from .._utils import Columns, Metric, Progress, RandomState, RowValues, check_count, common_text
from ..estimation import check_one_period, simulate
from ..planning import proportional
from ..sampling import BaseSampler
from ._correlated import CorrelatedErrors, Correlation

# Up to this many rows, exact joint probabilities cost less than a simulation.
_MOST_EXACT = 1500


def _by_row(frame: pd.DataFrame, given: RowValues | float, argument: str, low: float) -> Floats:
    number = isinstance(given, numbers.Real) and (isinstance(given, float) or given not in frame)
    values = pd.Series(given, frame.index) if number else values_of(frame, given, argument)
    return read_numbers(values, argument, low=low)


@common_text
def anticipated_variance(
    sampler: BaseSampler,
    prediction: RowValues | float = 0.0,
    *,
    std: RowValues | float = 1.0,
    correlation: Correlation | None = None,
    spread: Columns = None,
    metric: Metric = "auto",
    n_draws: int = 1000,
    random_state: RandomState = 0,
    progress: Progress = "auto",
) -> pd.Series:
    """The mean squared error of the Horvitz-Thompson total, over the design and a model.

    In the model, each row's outcome is its ``prediction`` plus an error. The errors are
    independent, or else alike in near places, which is the reason to spread a sample.

    Parameters
    ----------
    sampler : sampler
        A fitted sampler.
    prediction : column, Series, array or float, default=0.0
        The expected outcome of each row of the sampler's frame, such as ``X @ beta``.
    std : column, Series, array or float, default=1.0
        The standard deviation of each row's error.
    correlation : float or function, optional
        The distance r at which the errors' correlation, exp(−d / r), has fallen to 0.37, or a
        function from an array of distances to their correlations. It takes up to 30,000 rows.
    spread : list of columns, optional
        The coordinates for ``correlation``. By default they are the sampler's own.
    metric : {"auto", "euclidean", "standardized", "haversine"}, default="auto"
        The distance over ``spread``. "haversine" takes longitude then latitude, and gives
        kilometres.
    n_draws : int, default=1000
        The length of the simulation. There is none for Poisson sampling with independent errors,
        nor for a frame of up to 1,500 rows whose joint probabilities are exact.
    random_state : int, Generator, RandomState or None, default=0
        The source of randomness for the simulation.
    {progress}

    Returns
    -------
    Series
        ``anticipated_variance`` is ``imbalance``, from the predictions, plus ``noise``, from the
        errors. ``godambe_joshi`` is Σ (1 / π - 1) σ², which no unbiased estimator can beat with
        these probabilities if the errors are independent, and ``optimal`` is that bound with π in
        proportion to σ. ``mc_error`` is the standard error of the simulation.

    See Also
    --------
    skcube.diagnostics.compare_designs : Several designs, measured on one frame.
    sample_size : The sample size that a design needs.

    Notes
    -----
    The variance is the sum of ``imbalance``, which comes from the predictions, and ``noise``, which
    comes from the errors. A design reaches ``godambe_joshi`` by balancing on the prediction. With
    ``correlation``, the ``noise`` of a spread sample falls below that of a simple one. That works
    on frames of up to 30,000 rows.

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
    mean, sigma = _by_row(frame, prediction, "prediction", -np.inf), _by_row(frame, std, "std", 0)
    weight = np.divide(1.0, prob, out=np.zeros(len(prob)), where=prob > 0)
    # A row that can't be drawn is missing from every estimate.
    missed, bias = np.square(sigma[prob == 0]).sum(), mean[prob == 0].sum()
    noise = bound = _godambe_joshi(prob, sigma) + missed
    expanded, mc_error = mean * weight, 0.0
    if correlation is None and spread is not None:
        raise ValueError("spread= gives the coordinates for correlation=. Pass that too.")
    alike = None if correlation is None else CorrelatedErrors(sampler, correlation, spread, metric)
    if DesignState(sampler).traits.independent and alike is None:
        survey = Selection.of(frame, design, prob, weight)
        unit_variance = survey.unit_prob * (1 - survey.unit_prob)
        imbalance = unit_variance @ survey.by_unit(expanded) ** 2 + bias**2
    elif (
        len(prob) <= _MOST_EXACT
        and (alike is None or prob.all())
        and (joint := sampler.joint_inclusion_prob(n_draws=1, random_state=0)).attrs["exact"]
    ):
        covariance = joint.to_numpy() - np.outer(prob, prob)
        imbalance = max(expanded @ covariance @ expanded, 0.0) + bias**2
        noise = np.diag(covariance) @ np.square(sigma * weight) + missed
        noise += 0.0 if alike is None else alike.of_covariance(covariance, sigma * weight)
    else:
        errors, draws = [], []
        for counts in simulate(sampler, n_draws, random_state, progress):
            gaps = counts - prob
            draws += [] if alike is None else [sparse.csr_array(counts * (sigma * weight))]
            of_noise = np.square(gaps) @ np.square(sigma * weight) + missed
            errors.append([np.square(gaps @ expanded) + bias**2, of_noise])
        of_mean, of_noise = np.concatenate(errors, axis=1)
        # Without replacement, the variance of each count is known.
        of_noise = of_noise if design.replace else np.full(n_draws, noise)
        if alike is not None:
            of_noise = of_noise + alike.of_draws(sparse.vstack(draws, "csr"), sigma, progress)
        imbalance, noise = of_mean.mean(), of_noise.mean()
        mc_error = float(np.std(of_mean + of_noise, ddof=1) / np.sqrt(n_draws))
    size = np.array([min(prob.sum(), np.count_nonzero(sigma))], np.float64)
    optimal = (
        _godambe_joshi(proportional(sigma, size), sigma) if size[0] else np.square(sigma).sum()
    )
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


def _godambe_joshi(prob: Floats, std: Floats) -> float:
    random = (prob > 0) & (prob < 1)
    return float((1 / prob[random] - 1) @ np.square(std[random]))
