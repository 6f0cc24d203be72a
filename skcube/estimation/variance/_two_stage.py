"""The variance of a sample drawn in two stages."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._frame import Groups, at_fault, group_by, listed
from ..._kernels import Floats
from ..._records import Scores, Survey, indicator, recorded_columns
from ..._utils import warn
from ...design import drawn_of, stages_of
from .._covariance import Covariance, NotNegative
from .._least_squares import StratifiedRegression
from .._text import variance_text
from ._base import BaseVariance
from ._deville_tille import DevilleTilleVariance
from ._independent import MultinomialVariance, PoissonVariance


def conditional_prob(survey: Survey) -> Floats:
    """Each row's probability given its cluster, or 0 if it was drawn with replacement."""
    assert survey.clusters is not None
    if survey.fractions is not None:
        return survey.fractions.within
    if stages_of(survey.design).replace:
        return np.zeros(len(survey.prob))
    prob = survey.prob / survey.unit_prob[survey.clusters.codes]
    if (prob > 1 + 1e-4).any():
        raise ValueError(
            "The inclusion probability is above cluster_prob in "
            f"{at_fault(survey.frame.index, prob > 1 + 1e-4)}. It must be the overall one: the "
            "cluster's times the row's within the cluster."
        )
    # A file may have rounded both.
    return np.where(prob > 1 - 1e-6, 1.0, prob)


class SecondStage:
    """The variance that the draws within the clusters add, with a factor for each cluster."""

    def __init__(self, survey: Survey) -> None:
        assert survey.clusters is not None
        self.stages = stages = stages_of(survey.design)
        cluster, correction = survey.clusters.codes, 1 - conditional_prob(survey)

        def within(names: tuple[Hashable, ...], argument: str) -> Groups:
            return group_by(
                [pd.Series(cluster), *recorded_columns(survey.frame, names, argument)], argument
            )

        cell, self.summing = within(stages.strata, "strata").codes, None
        if stages.cluster:
            units = within(stages.cluster, "cluster")
            self.summing = indicator(units.codes, len(units)).T
            first = units.first
            cell, cluster, correction = cell[first], cluster[first], correction[first]
        self.random = correction > 0
        self.cluster, self.correction = cluster[self.random], correction[self.random]
        cell = pd.factorize(cell[self.random])[0].astype(np.int32)
        lonely = np.bincount(cell)[cell] == 1
        if lonely.any() and stages.fixed_size:
            warn(
                "Only one unit was drawn at random within cluster "
                f"{listed(survey.clusters.labels[np.unique(self.cluster[lonely])])}, so its "
                "variance can't be estimated. Such units are compared with each other, or a "
                "single one with 0, which is conservative."
            )
        self.cell = pd.factorize(np.where(lonely, -1, cell))[0].astype(np.int32)
        self.df = float(len(cell) - len(np.unique(self.cell)))

    def variance(self, scores: Scores, factor: Floats) -> Covariance:
        if not self.random.any():
            return Covariance.of(scores.shape[1])
        scores = (scores if self.summing is None else scores.mapped(self.summing)).take(self.random)
        factor, size = factor[self.cluster], np.bincount(self.cell)[self.cell]
        if not self.stages.fixed_size:
            return Covariance.of_squares(scores, factor * self.correction)
        fit = StratifiedRegression(np.empty((len(size), 0)), self.correction, self.cell)
        inflation = np.divide(1.0, 1 - fit.leverage, out=np.zeros(len(size)), where=size > 1)
        variance = Covariance.of_squares(scores, factor * self.correction * inflation, fit)
        if (size == 1).any():
            variance += Covariance.of_squares(scores, factor * self.correction * (size == 1))
        if self.stages.rounding:
            share = self.stages.rounding * (fit.averaging @ factor)
            variance += Covariance.of_squares(scores.mapped(fit.averaging), share)
        return variance


@variance_text
class TwoStageVariance(BaseVariance):
    """The variance of a total in a two-stage sample, from between and within the clusters.

    Between clusters it is that of the first stage's design, on their estimated totals. With simple
    random sampling at both stages it is the classical unbiased estimator. Balance or spread within
    the clusters is ignored, which is conservative.

    Attributes
    ----------
    {variance_}
    df_ : float
        The degrees of freedom of the first stage, or of the second if every cluster is certain.

    See Also
    --------
    TwoStageSampler : Clusters first, and then rows within them.
    BootstrapVariance : A variance from replicates, for any estimator.

    References
    ----------
    Särndal, C.-E., Swensson, B. and Wretman, J. (1992). *Model Assisted Survey Sampling*,
    section 4.3. Springer.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import Design, TwoStageVariance
    >>> sample = pd.DataFrame({"y": [1, 2, 3, 6], "school": [*"aabb"], "p1": 0.5, "p": 0.25})
    >>> design = Design(inclusion_prob="p", cluster="school", cluster_prob="p1")
    >>> TwoStageVariance().fit(sample, "y", design).variance_.round(2).item()
    328.0
    """

    def _within_units(self, survey: Survey, scores: Scores) -> Covariance:
        if survey.with_replacement:
            return Covariance.of(scores.shape[1])
        return SecondStage(survey).variance(scores, survey.unit_prob)

    def _variance(self, survey: Survey, scores: Scores) -> tuple[Covariance, float]:
        if not survey.has_two_stages:
            raise ValueError(
                "TwoStageVariance needs the clusters' own probabilities. Draw with "
                "TwoStageSampler, or pass Design(cluster=..., cluster_prob=...)."
            )
        if survey.with_replacement:
            variance, df = MultinomialVariance()._variance(survey, scores)
            return variance.times(max(drawn_of(survey.design).dispersion or 0.0, 1.0)), df
        second, correction = SecondStage(survey), survey.unit_correction
        if not survey.design.fixed_size:
            variance, df = PoissonVariance()._variance(survey, scores)
            slopes = np.empty((0, 0))
        else:
            variance, df, slopes = DevilleTilleVariance()._with_slopes(survey, scores)
        if not len(slopes):
            return variance + second.variance(scores, survey.unit_prob), df or second.df
        # The clusters' residuals hold a share 1 - π of the second stage's variance, but only of
        # the residuals'. The balance does not reach the second stage, so the rest is added whole.
        if scores.of_any_outcome:
            # Replicates can't subtract. This is the same, if a cluster's residuals and fitted
            # values are not correlated.
            fitted = second.variance(Scores.of_product(survey.balanced_terms, slopes), correction)
            return variance + second.variance(scores, survey.unit_prob) + fitted, df
        held = second.variance(scores.less(survey.balanced_terms, slopes), correction)
        between = Covariance.of(scores.shape[1], NotNegative(variance + held.times(-1)))
        return between.without(variance.unknown) + second.variance(
            scores, np.ones(survey.n_units)
        ), df
