"""The estimator that corrects a model's predictions by the weighted residuals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from ..._kernels import Floats
from ..._records import Survey
from ..._utils import (
    Alternative,
    Column,
    Columns,
    Frame,
    Progress,
    RandomState,
    Regressors,
    RowBounds,
    warn,
)
from ...design import Design
from .._arguments import is_auto
from .._subpopulations import Domain
from .._text import model_text
from ..fits import (
    FULL_LEVERAGE,
    MUCH_LEVERAGE,
    SOME_LEVERAGE,
    corrected,
    further_leverage,
    phased_in,
    unit_leverage,
)
from ..variance import BaseVariance
from ._base import BaseSurveyEstimator
from ._linear_model import LinearFit
from ._predictors import Predicted, Predictors
from ._statistic import Linearized

# An error that is this many times the weighted mean's gets a warning.
_MUCH_WORSE = 1.5


class _Assisted(NamedTuple):
    """One variable's totals, by domain, and what their variance needs."""

    total: Floats
    weight: Floats
    residuals: Floats  # of the whole slopes
    plain: Floats  # y less its mean
    fit: LinearFit | None  # for least squares
    kept: float  # the share of the slopes that was used


def _worth_keeping(
    survey: Survey, fit: LinearFit, weight: Floats, plain: Floats, residuals: Floats
) -> float:
    """The share of the slopes that best predicts a unit which the fit has not seen.

    It is 1 unless the model has many terms for its sample. ``plain`` is y less its mean.
    """
    leverage, mass = unit_leverage(survey, fit.basis, weight), survey.by_unit(weight)
    if leverage.sum() - 1 <= MUCH_LEVERAGE * np.count_nonzero(mass):
        return 1.0
    usable = leverage < FULL_LEVERAGE
    # Without a unit the mean moves too, and that is no gain of the slopes.
    observed = survey.by_unit(weight * plain)[usable] / (1 - mass / mass.sum())[usable]
    predicted = observed - survey.by_unit(weight * residuals)[usable] / (1 - leverage[usable])
    squares = predicted @ predicted
    return float(np.clip(predicted @ observed / squares, 0.0, 1.0)) if squares > 0 else 1.0


def _with_slopes(
    survey: Survey, outcomes: Predictors, variable: int, assisted: _Assisted
) -> tuple[Floats, Floats, Floats, float]:
    """The errors of least squares, with a warning if it does harm.

    Its slopes vary too, which matters as far as the sample misses the terms' totals. So this also
    returns the slopes' scores, those misses by domain, and the degrees of freedom that are left.
    """
    _, weight, residuals, plain, fit, kept = assisted
    assert fit is not None
    fitting = np.abs(weight)
    leverage = further_leverage(survey, Regressors.of(fit.basis[:, 1:]), fitting)
    leverage *= phased_in(max(leverage.mean() / SOME_LEVERAGE, 4 * leverage.max()))
    errors = kept * corrected(survey, residuals, leverage, fitting) + (1 - kept) * plain
    of_slopes = (fitting * errors)[:, None] * fit.basis
    gap = outcomes.by_domain(weight[:, None] * fit.basis) - fit.totals
    gap[:, 1:] *= kept
    if np.count_nonzero(fitting) <= fit.basis.shape[1]:
        return errors, of_slopes, gap, 0.0
    outcomes.check_reach(fit, variable, residuals)
    weighted, usual = (
        np.linalg.norm(survey.by_unit(each))
        for each in (weight * errors - of_slopes @ gap.sum(axis=0), weight * plain)
    )
    if (
        weighted > _MUCH_WORSE * usual
        and np.ptp(plain[fitting > 0])
        and (survey.units.prob < 1).any()
    ):
        warn(
            "The model has too many terms for this sample, so the error for "
            f"{outcomes.index.get_level_values(-1)[variable]!r} is about {weighted / usual:.1f} "
            "times the weighted mean's. Name fewer features, or use a penalized regressor such as "
            "RidgeCV()."
        )
    free = np.count_nonzero(survey.by_unit(fitting)) - 1 - kept * leverage.sum()
    return errors, of_slopes, gap, max(round(free), 1.0)


class _AssistedTotal(Predicted):
    """The population's predictions, plus the weighted sum of the residuals."""

    model: RegressionEstimator

    def _assist(self, whole: Floats, variable: int) -> _Assisted | None:
        """One variable's totals, or None if it has no weight."""
        survey, outcomes, model = self.survey, self.outcomes, self.model
        y, present = outcomes.values[:, variable], outcomes.present[:, variable]
        weight = whole * present
        if not weight.sum() > 0:
            return None
        weight *= whole.sum() / weight.sum()
        # The model may be fitted with any weights, but they can't be negative.
        fitting = np.abs(weight)
        is_linear = outcomes.features is None
        fit = outcomes.terms.fit(fitting, y) if is_linear else None
        predicted, residuals = outcomes.predict(
            model.estimator, variable, fitting, fit, model.progress
        )
        kept, mean = 1.0, fitting @ y / fitting.sum()
        plain = (y - mean) * present
        if fit is not None and is_auto(model.features):
            kept = _worth_keeping(survey, fit, fitting, plain, residuals)
            predicted = kept * predicted + (1 - kept) * mean * outcomes.sizes
        total = predicted + outcomes.by_domain(weight * (kept * residuals + (1 - kept) * plain))
        return _Assisted(total, weight, residuals, plain, fit, kept)

    def estimate(self, weight: Floats) -> Floats:
        outcomes = self.outcomes
        fits = (self._assist(weight, k) for k in range(outcomes.values.shape[1]))
        totals = [
            np.full(outcomes.n_domains, np.nan) if assisted is None else assisted.total
            for assisted in fits
        ]
        return np.asarray(np.column_stack(totals).ravel() / outcomes.divisor(self.model.statistic))

    def linearize(self, weight: Floats) -> Linearized:
        survey, outcomes = self.survey, self.outcomes
        divisor, width = outcomes.divisor(self.model.statistic), outcomes.values.shape[1]
        estimate, entries = np.full(len(divisor), np.nan), np.zeros(outcomes.values.shape)
        lefts, rights = [], []
        freedom = np.full(len(divisor), np.inf)
        for variable in range(width):
            if (assisted := self._assist(weight, variable)) is None:
                continue
            outputs, errors = np.s_[variable::width], assisted.residuals
            if assisted.fit is not None:
                errors, left, gap, freedom[outputs] = _with_slopes(
                    survey, outcomes, variable, assisted
                )
                lefts.append(left)
                rights.append(np.zeros((gap.shape[1], len(divisor))))
                rights[-1][:, outputs] = gap.T
            else:
                linear = outcomes.terms.fit(np.abs(assisted.weight), outcomes.values[:, variable])
                outcomes.check_reach(linear, variable, errors)
            estimate[outputs], entries[:, variable] = assisted.total, assisted.weight * errors
        scores = outcomes.scores(entries / divisor[outcomes.output])
        if lefts:
            scores = scores.less(np.hstack(lefts), np.vstack(rights) / divisor)
        return Linearized(estimate / divisor, scores, freedom)


@model_text
class RegressionEstimator(BaseSurveyEstimator):
    """Model-assisted: the population's predictions, plus the weighted sum of the residuals.

    It is nearly unbiased whether or not the model is right. A good model makes it precise. Least
    squares leaves out any combination of the features that hardly varies in the sample, unless its
    slope is clearly not 0. With ``features="auto"`` and many terms for the sample, it also shrinks
    the slopes, by the amount that predicts best.

    Parameters
    ----------
    estimator : scikit-learn regressor, optional
        Weighted least squares by default, which is the generalized regression estimator. A
        Pipeline gets the columns as they are, and any other regressor gets numbers and indicators.
    {features, statistic, by, variance, missing, interval, cv, random_state, progress}
    {bounds, alternative, domain, overall}

    Attributes
    ----------
    {estimate_, std_error_, df_}

    See Also
    --------
    Calibrator : Weights that meet known totals.
    ModelBasedEstimator : A total that rests on a model, and uses no weights.

    Notes
    -----
    ``RegressionEstimator`` and ``ModelBasedEstimator`` guard their default regressor in these ways.

    - A level of a category was never drawn: Its rows are predicted from the numeric features alone.
      If that rule clearly errs for the levels that were drawn once, the same error is added. The
      model-based standard error allows for an effect of the level that is as large as a residual.
    - Some combination of the features has less than a tenth as much variance in the sample as in
      the population: It is left out, unless its slope is clear and does not flatten among the
      largest values.
    - There are many terms for the sample: Each residual is corrected for its leverage, or for its
      cluster's. With ``features="auto"``, ``RegressionEstimator`` also shrinks the slopes, by the
      amount that best predicts a unit that is left out.
    - ``ModelBasedEstimator`` has domains: With ``features="auto"``, each domain gets its own
      intercept, and a variance that is shrunk towards the common one. To pool small domains, name
      the features and accept the warning.
    - ``ModelBasedEstimator`` has clusters: The errors of a cluster's rows are treated as
      correlated, also in the clusters that were not drawn.

    References
    ----------
    Särndal, C.-E., Swensson, B. and Wretman, J. (1992). *Model Assisted Survey Sampling*,
    chapter 6. Springer.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import RegressionEstimator
    >>> frame = pd.DataFrame({"x": range(100)})
    >>> sample = frame.cube.sample(10, method="srs").assign(y=lambda rows: 2 * rows["x"])
    >>> RegressionEstimator().fit(sample, "y", frame).estimate_.round(6).item()
    9900.0
    """

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        *,
        features: Column | Sequence[Column] | pd.Index = "auto",
        statistic: Literal["total", "mean"] = "total",
        by: Column | Sequence[Column] | pd.Index = None,
        variance: Literal["auto"] | BaseVariance = "auto",
        missing: Literal["raise", "omit"] = "raise",
        interval: Literal["auto", "t"] = "auto",
        cv: int = 5,
        random_state: RandomState = 0,
        progress: Progress = "auto",
        bounds: RowBounds = None,
        alternative: Alternative = "two-sided",
        domain: Domain = None,
        overall: bool = False,
    ) -> None:
        self.estimator = estimator
        self.features = features
        self.statistic = statistic
        self.by = by
        self.variance = variance
        self.missing = missing
        self.interval = interval
        self.cv = cv
        self.random_state = random_state
        self.progress = progress
        self.bounds = bounds
        self.alternative = alternative
        self.domain = domain
        self.overall = overall

    def fit(  # type: ignore[override]
        self,
        sample: Frame,
        y: Columns,
        population: Frame | None = None,
        design: Design | None = None,
    ) -> Self:
        """Estimate from a sample and the features of the whole population.

        Parameters
        ----------
        {sample, y, population, design}

        Returns
        -------
        self
            The fitted estimator.
        """
        survey = Survey.read(sample, design)
        outcomes = Predictors.of(self, survey, y, population)
        analysis = self._analyse(survey, [_AssistedTotal(self, survey, outcomes)])
        return self._keep(outcomes.as_asked(self, analysis))
