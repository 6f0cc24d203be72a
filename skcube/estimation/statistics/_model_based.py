"""The estimator that takes a model's predictions for the rows that were not drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse, stats
from sklearn.base import BaseEstimator

from ..._frame import as_frame, column, listed, positions, renumbered
from ..._records import Scores, Survey
from ..._utils import Alternative, Column, Columns, Frame, Progress, RandomState, RowBounds, warn
from ...design import Design, design_of
from .._arguments import is_auto
from .._subpopulations import Domain
from .._text import model_text
from ..fits import StratifiedRegression
from ..inference import Inference, IntervalEstimator, RandomUnits, UnitErrors, UnitForm
from ._analysis import rarity, with_what_is_known
from ._prediction_error import (
    PopulationClusters,
    Prediction,
    joint_error,
    predict_rest,
    spans_domains,
)
from ._predictors import Predicted, Predictors
from ._statistic import Analysis

# Residuals that follow the weights by so many standard errors give a warning of bias.
_SIGNIFICANT = 3.0


def _check_weights(survey: Survey, outcomes: Predictors, predictions: list[Prediction]) -> None:
    """Warn if the rows that were likely to be drawn lie to one side of the model."""
    design, frame = survey.design, survey.frame
    name = design.weight if design.inclusion_prob is None else design.inclusion_prob
    if not len(positions(frame, name)):
        return
    values = pd.to_numeric(column(frame, name, "weight"), errors="coerce")
    given = values.to_numpy(np.float64, na_value=np.nan)
    if not (given > 0).all() or np.ptp(given) <= 1e-6 * given.max():
        return
    # Ranks keep one heavy row from hiding the trend. What the model explains of them is no sign.
    ranks = stats.rankdata(given)[:, None]
    stratum = outcomes.domain if predictions[0].by_domain else np.zeros(len(frame), np.int32)
    fit = StratifiedRegression(outcomes.terms.sample, np.ones(len(frame)), renumbered(stratum))
    left = fit.residuals(ranks)
    if np.abs(left).max() < 1e-6 * len(frame):
        return
    products = survey.by_unit(
        left * np.column_stack([prediction.residuals for prediction in predictions])
    )
    spread = np.linalg.norm(products, axis=0)
    scale = np.abs(outcomes.values).max(axis=0) * len(frame)
    biased = (np.abs(products.sum(axis=0)) > _SIGNIFICANT * spread) & (spread > 1e-9 * scale)
    if biased.any():
        variables = outcomes.index.get_level_values(-1)[: len(predictions)]
        warn(
            f"The model's errors for {listed(variables[biased])} go with the rows' probabilities, "
            "so its estimates are biased. Put in features= whatever set the probabilities, or use "
            "RegressionEstimator, which uses the weights."
        )


@model_text
class ModelBasedEstimator(IntervalEstimator):
    """Model-based: the sample's own values, plus a model's predictions for all other rows.

    It uses no weights, so it is only as right as the model. Put in the features whatever set the
    probabilities, such as the strata and the size measure, and the domains of ``by``. With
    ``features="auto"`` each domain gets a level of its own. The standard error is that of the
    prediction. It allows for unequal variances, for the design's clusters, and for levels that were
    never drawn. For a regressor other than least squares it is an approximation.

    Parameters
    ----------
    estimator : scikit-learn regressor, optional
        Least squares by default, which gives the best linear unbiased predictor. A Pipeline gets
        the columns as they are, and any other regressor gets numbers and indicators.
    {features, statistic, by, missing, interval, cv, random_state, progress}
    {bounds, alternative, domain, overall}

    Attributes
    ----------
    {estimate_, std_error_, df_}

    See Also
    --------
    RegressionEstimator : A total that a model makes more precise.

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
        self.missing = missing
        self.interval = interval
        self.cv = cv
        self.random_state = random_state
        self.progress = progress
        self.bounds = bounds
        self.alternative = alternative
        self.domain = domain
        self.overall = overall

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
        outcomes, is_symmetric = Predictors.of(self, survey, y, population), self._is_symmetric
        divisor, width = outcomes.divisor(self.statistic), outcomes.values.shape[1]
        whole = as_frame(population, "population")
        predictions = self._predict(survey, outcomes, PopulationClusters.of(survey, whole))
        _check_weights(survey, outcomes, predictions)
        total, variance, df, own_df = np.stack(
            [prediction[:4] for prediction in predictions], axis=-1
        ).reshape(4, -1)
        estimate, variance = total / divisor, variance / np.square(divisor)
        if np.isnan(variance).any():
            warn("The sample has too few units for the model, so there is no standard error.")
        # The variables' outputs alternate within each domain.
        placing = sparse.diags_array(1 / divisor).tocsr()
        scores = Scores.added(
            [
                prediction.scores.combined(placing[k::width])
                for k, prediction in enumerate(predictions)
            ]
        )
        fraction = len(frame) / len(whole)
        units = RandomUnits.of_simple_sample(survey.first.clusters, len(frame), fraction)
        covariance = joint_error(survey, outcomes, predictions, placing, np.sqrt(variance))
        own_df, ceilings = df if is_symmetric else own_df, (df.max(), df.max())
        form = UnitForm.of(units, np.empty((len(frame), 0)))
        errors = UnitErrors(own_df, own_df, own_df, ceilings, None, form, units.sum(scores))
        statistic = Predicted(self, survey, outcomes)
        support = statistic.support(np.ones(len(frame)), estimate, rarity(units.row_prob[:, None]))
        inference = Inference(estimate, variance, covariance, errors, support, is_symmetric)
        if not is_symmetric:
            inference = with_what_is_known(inference, statistic, units, fraction < 1, scores)
        simple = np.full(len(estimate), np.nan)
        analysis = Analysis(inference, outcomes.index, outcomes.counts, simple, units)
        analysis = outcomes.as_asked(self, analysis)
        self._set_results(analysis.labels, analysis.inference, analysis.further())
        return self

    def _predict(
        self, survey: Survey, outcomes: Predictors, clusters: PopulationClusters | None
    ) -> list[Prediction]:
        predictions, lacks_domains = [], False
        for variable, y in enumerate(outcomes.values.T):
            present = outcomes.present[:, variable].astype(np.float64)
            fit = outcomes.terms.fit(present, y)
            predicted = outcomes.predict(self.estimator, variable, present, fit, self.progress)
            outcomes.check_reach(fit, variable, predicted[1])
            by_domain = outcomes.n_domains > 1 and (
                is_auto(self.features) or spans_domains(outcomes, fit, present)
            )
            lacks_domains |= outcomes.n_domains > 1 and not by_domain
            predictions.append(
                predict_rest(survey, outcomes, clusters, fit, present, predicted, by_domain)
            )
        if lacks_domains:
            warn(
                "The domains of by= are not in the model. If they differ beyond the features, "
                "their estimates are biased and their intervals miss. Add them to features= as "
                "categories, or use features='auto' or RegressionEstimator."
            )
        return predictions
