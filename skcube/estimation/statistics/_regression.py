"""Estimators that predict the outcome for the whole population."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from ..._frame import as_frame, listed
from ..._kernels import Floats
from ..._records import Outcomes, Scores, Survey
from ..._utils import Column, Columns, Frame, Progress, RandomState, SharedText, check_choice, warn
from ...design import Design, design_of
from .._intervals import IntervalEstimator
from .._text import survey_text
from ..variance import BaseVariance
from ._base import BaseSurveyEstimator
from ._predictors import Predictors

_model_text = SharedText(
    """
    features : "auto" or list of column names, default="auto"
        The model's predictors. "auto" takes the columns that the sample and the population share,
        except y, the clusters' ids, and text with too many levels.
    statistic : {"total", "mean"}, default="total"
        What to estimate. The mean is the total over the number of the population's rows.
    by : column name or list of names, optional
        The domains, each of which gets its own estimates. The population must have them too.
    missing : {"raise", "omit"}, default="raise"
        What to do with missing values. "omit" fits the model on the rows that have y, and still
        estimates for the population.
    cv : int, default=5
        Any regressor but least squares is fitted in this many folds, so that no residual comes from
        a model that has seen its row. 1 fits once, which makes a flexible model's intervals too
        short.
    random_state : int, Generator, RandomState or None, default=0
        The source of randomness for the folds.
    population : DataFrame
        The frame that the sample was drawn from, with the features. It must be given.
    """,
    parent=survey_text,
)


def _divisor(statistic: str, outcomes: Predictors) -> Floats:
    """By output: what a total is divided by."""
    check_choice("statistic", statistic, ("total", "mean"))
    sizes = outcomes.sizes if statistic == "mean" else np.ones(outcomes.n_domains)
    return np.repeat(sizes, outcomes.values.shape[1])


@_model_text
class RegressionEstimator(BaseSurveyEstimator):
    """Model-assisted: the population's predictions, plus the weighted sum of the residuals.

    It is nearly unbiased whether or not the model is right. A good model makes it precise.

    Parameters
    ----------
    estimator : scikit-learn regressor, optional
        Weighted least squares by default, which is the generalized regression estimator. A
        Pipeline gets the columns as they are, and any other regressor gets numbers and indicators.
    {features, statistic, by, variance, missing, cv, random_state, progress}

    Attributes
    ----------
    {estimate_, std_error_, df_}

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
        cv: int = 5,
        random_state: RandomState = 0,
        progress: Progress = "auto",
    ) -> None:
        self.estimator = estimator
        self.features = features
        self.statistic = statistic
        self.by = by
        self.variance = variance
        self.missing = missing
        self.cv = cv
        self.random_state = random_state
        self.progress = progress

    @property
    def _needs_two_units(self) -> bool:
        return True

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
        self._fit(survey, outcomes)
        unseen = outcomes.sum(outcomes.present) == 0
        if unseen.any():
            warn(
                f"No row was drawn for {listed(outcomes.index[unseen])}, so its estimate is the "
                "model's alone, and has no standard error."
            )
            self.std_error_[unseen] = np.nan
        if outcomes.features is None and survey.random.any():
            ranks = [outcomes.linear_fit(own * 1.0).basis.shape[1] for own in outcomes.present.T]
            saturated = np.tile(outcomes.present.sum(axis=0) <= ranks, outcomes.n_domains)
            if saturated.any():
                warn("The sample has too few units for the model, so there is no standard error.")
                self.std_error_[saturated] = np.nan
        return self

    def _linearize(self, survey: Survey, outcomes: Outcomes) -> tuple[Floats, Scores]:
        assert isinstance(outcomes, Predictors)
        divisor, width = _divisor(self.statistic, outcomes), outcomes.values.shape[1]
        estimate, entries = np.empty(len(divisor)), np.empty(outcomes.values.shape)
        lefts, rights = [], []
        for variable in range(width):
            weight = survey.weight * outcomes.present[:, variable]
            if not weight.sum() > 0:
                estimate[variable::width], entries[:, variable] = np.nan, 0.0
                continue
            weight *= survey.weight.sum() / weight.sum()
            # The model may be fitted with any weights, but they can't be negative.
            fitting = np.abs(weight)
            fit = outcomes.linear_fit(fitting)
            predicted, residuals = outcomes.predict(
                self.estimator, variable, fitting, fit, self.progress
            )
            entries[:, variable] = weight * residuals
            estimate[variable::width] = predicted + outcomes.by_domain(entries[:, variable])
            if outcomes.features is None:
                # The slopes vary too, which matters as far as the sample misses the terms' totals.
                gap = outcomes.by_domain(weight[:, None] * fit.basis) - fit.totals
                lefts.append((fitting * residuals)[:, None] * fit.basis)
                rights.append(np.zeros((gap.shape[1], len(divisor))))
                rights[-1][:, variable::width] = gap.T
        scores = outcomes.scores(entries / divisor[outcomes.output])
        if lefts:
            scores = scores.less(np.hstack(lefts), np.vstack(rights) / divisor)
        return estimate / divisor, scores


@_model_text
class ModelBasedEstimator(IntervalEstimator):
    """Model-based: the sample's own values, plus a model's predictions for all other rows.

    It uses no weights, so it is only as right as the model. Put in the features whatever set the
    probabilities, such as the strata and the size measure, and the domains of ``by``. The standard
    error is that of the prediction: a sandwich estimate that allows for unequal variances and for
    the design's clusters. For a regressor other than least squares it is an approximation.

    Parameters
    ----------
    estimator : scikit-learn regressor, optional
        Least squares by default, which gives the best linear unbiased predictor. A Pipeline gets
        the columns as they are, and any other regressor gets numbers and indicators.
    {features, statistic, by, missing, cv, random_state, progress}

    Attributes
    ----------
    {estimate_, std_error_, df_}

    References
    ----------
    Valliant, R., Dorfman, A. H. and Royall, R. M. (2000). *Finite Population Sampling and
    Inference: A Prediction Approach*. Wiley.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import ModelBasedEstimator
    >>> frame = pd.DataFrame({"x": range(100)})
    >>> sample = frame.head(10).assign(y=lambda rows: 2 * rows["x"])
    >>> ModelBasedEstimator().fit(sample, "y", frame).estimate_.round(6).item()
    9900.0
    """

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        *,
        features: Column | Sequence[Column] | pd.Index = "auto",
        statistic: Literal["total", "mean"] = "total",
        by: Column | Sequence[Column] | pd.Index = None,
        missing: Literal["raise", "omit"] = "raise",
        cv: int = 5,
        random_state: RandomState = 0,
        progress: Progress = "auto",
    ) -> None:
        self.estimator = estimator
        self.features = features
        self.statistic = statistic
        self.by = by
        self.missing = missing
        self.cv = cv
        self.random_state = random_state
        self.progress = progress

    def fit(
        self,
        sample: Frame,
        y: Columns,
        population: Frame | None = None,
        design: Design | None = None,
    ) -> Self:
        """Estimate from a sample and the features of the whole population.

        Parameters
        ----------
        sample : DataFrame
            Rows of the population, each at most once.
        {y, population}
        design : Design, optional
            Only its clusters are used. It is the record that the sample carries, if any, by
            default.

        Returns
        -------
        self
            The fitted estimator.
        """
        frame = as_frame(sample, "sample")
        record = design_of(sample, design) or Design(inclusion_prob="inclusion_prob")
        if record.replace:
            raise ValueError(
                "ModelBasedEstimator counts each row once, but this sample was drawn with "
                "replacement. Use RegressionEstimator."
            )
        if not len(frame):
            raise ValueError("The sample has no rows, so nothing can be estimated from it.")
        survey = Survey.of(frame, record, np.ones(len(frame)), np.ones(len(frame)))
        outcomes = Predictors.of(self, survey, y, population)
        divisor = _divisor(self.statistic, outcomes)
        results = [
            self._predict(survey, outcomes, variable)
            for variable in range(outcomes.values.shape[1])
        ]
        estimate, variance, df = np.stack(results, axis=-1).reshape(3, -1)
        self._set_results(outcomes.index, estimate / divisor, np.sqrt(variance) / divisor, df)
        return self

    def _predict(self, survey: Survey, outcomes: Predictors, variable: int) -> Floats:
        """By domain: the total, the variance of its error, and the degrees of freedom."""
        present = outcomes.present[:, variable].astype(np.float64)
        fit = outcomes.linear_fit(present)
        predicted, residuals = outcomes.predict(
            self.estimator, variable, present, fit, self.progress
        )
        estimate = predicted + outcomes.by_domain(residuals)
        basis = present[:, None] * fit.basis
        n_units = np.count_nonzero(survey.by_unit(present))
        df = min(n_units - 1, present.sum() - basis.shape[1])
        if df < 1:
            warn("The sample has too few units for the model, so there is no standard error.")
            return np.stack([estimate, estimate * np.nan, np.zeros(len(estimate))])
        if outcomes.features is None:
            # Residuals in the sample are smaller than the errors, by their leverage.
            residuals = residuals / np.sqrt(np.maximum(1 - np.square(basis).sum(axis=1), 1e-8))
        sums = survey.by_unit(residuals[:, None] * basis)
        inflation = 1.0 if survey.clusters is None else n_units / (n_units - 1)
        unseen = fit.totals - outcomes.by_domain(basis)
        of_slopes = inflation * ((unseen @ (sums.T @ sums)) * unseen).sum(axis=1)
        n_unseen = np.maximum(outcomes.sizes - outcomes.by_domain(present), 0.0)
        variance = np.maximum(of_slopes, 0.0) + n_unseen * (residuals @ residuals) / present.sum()
        return np.stack([estimate, variance, np.full(len(estimate), df)])
