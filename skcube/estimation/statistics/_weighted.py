"""Totals and means from the weights alone."""

from __future__ import annotations

from typing import Literal

import numpy as np

from ..._kernels import Floats
from ..._records import Outcomes, Survey
from ..._utils import Columns, check_choice
from .._text import survey_text
from ..intervals import Results, Shares, two_levels
from ..variance import BaseVariance, MultinomialVariance
from ._base import BaseSurveyEstimator, Linearized


def _population_size(survey: Survey, instead: str) -> float:
    size = survey.known_size
    if size is None:
        raise ValueError(
            "This needs the population size, which the design record lacks. Pass "
            f"Design(totals={{'const': N}}, ...), or use {instead}."
        )
    return float(size)


def count_shares(
    outcomes: Outcomes, weight: Floats, results: Results, size: float | None
) -> Shares:
    """The totals of events, as shares of the population's rows, whose number may be known."""
    origin, step = two_levels(outcomes, zeros=True)
    mass, whole = outcomes.present * weight[:, None], weight.sum()
    own, estimate = outcomes.pooled_sum(mass) * step, results.estimate
    # A column of ones counts the rows, and is no event.
    is_ones = (outcomes.values == outcomes.present).all(axis=0)
    is_ones = np.tile(is_ones & ~np.asarray(outcomes.pooled.is_level), outcomes.n_domains)
    is_full = np.isclose(estimate, own, rtol=1e-9, atol=0) & (results.std_error <= 1e-9 * own)
    unit = np.where((estimate == 0) | is_full, own, whole * step)
    # Near an estimated size, that size's own error takes over, and the count may exceed it.
    is_bounded = is_full | (2 * estimate <= unit) | np.isclose(whole, size or 0.0, rtol=1e-6)
    unit[(origin != 0) | ~is_bounded | is_ones[outcomes.pool] | (own <= 0)] = np.nan
    return Shares(mass, origin, origin, unit, unit / np.where(own > 0, own, np.nan))


def ratio_of_sums(outcomes: Outcomes, top: Floats, bottom: Floats) -> Floats:
    """The ratio of two weighted sums for each output. NaN where it has no value."""
    denominator = outcomes.pooled_sum(bottom)
    return outcomes.sum(top) / np.where(denominator != 0, denominator, np.nan)


def linearize_ratio(outcomes: Outcomes, top: Floats, bottom: Floats) -> Linearized:
    """The same, with its scores."""
    denominator = outcomes.pooled_sum(bottom)
    inverse = np.divide(1.0, denominator, out=np.zeros(len(denominator)), where=denominator != 0)
    ratio, output = outcomes.sum(top) * inverse, outcomes.output
    if outcomes.codes is None:
        scores = outcomes.scores((top - ratio[output] * bottom) * inverse[output])
    else:
        # A row is in the denominator of every level, which makes a product of low rank.
        pooled, pool = outcomes.pooled, outcomes.pool
        is_shared = np.bincount(pool)[pool] > 1
        slopes = np.zeros((len(pooled.index), len(pool)))
        slopes[pool, np.arange(len(pool))] = ratio * inverse * is_shared
        scores = outcomes.scores((top - (ratio * ~is_shared)[output] * bottom) * inverse[output])
        scores = scores.less(pooled.to_sparse(bottom), slopes)
    return Linearized(np.where(denominator != 0, ratio, np.nan), scores)


@survey_text
class HorvitzThompson(BaseSurveyEstimator):
    """The unbiased estimator of a total: the sum of each value over its inclusion probability.

    Parameters
    ----------
    statistic : {"total", "mean"}, default="total"
        What to estimate. The mean is the total divided by the known population size.
    {by, variance, missing, interval}

    Attributes
    ----------
    {estimate_, std_error_, df_}

    See Also
    --------
    Hajek : The weighted mean.
    RegressionEstimator : A total that a model makes more precise.

    References
    ----------
    Horvitz, D. G. and Thompson, D. J. (1952). A generalization of sampling without replacement
    from a finite universe. *Journal of the American Statistical Association* 47, 663-685.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import Design, HorvitzThompson
    >>> sample = pd.DataFrame({"y": [1, 2, 3, 6], "p": 0.5})
    >>> HorvitzThompson().fit(sample, "y", Design(inclusion_prob="p")).summary().round(1)
              estimate  std_error  ci_low  ci_high   df
    variable
    y             24.0        6.1     4.6     43.4  3.0
    """

    def __init__(
        self,
        statistic: Literal["total", "mean"] = "total",
        *,
        by: Columns = None,
        variance: Literal["auto"] | BaseVariance = "auto",
        missing: Literal["raise", "omit"] = "raise",
        interval: Literal["auto", "t"] = "auto",
    ) -> None:
        self.statistic = statistic
        self.by = by
        self.variance = variance
        self.missing = missing
        self.interval = interval

    @property
    def _coded_for(self) -> Literal["total"]:
        return "total"

    def _linearize(self, survey: Survey, outcomes: Outcomes) -> Linearized:
        check_choice("statistic", self.statistic, ("total", "mean"))
        weighted = outcomes.values * survey.weight[:, None]
        if self.statistic == "mean":
            if self.by is not None or not outcomes.present.all():
                raise ValueError(
                    "The Horvitz-Thompson mean divides by a known size, and that of a domain, or "
                    "of the rows with an answer, is not known. Use Hajek, which estimates it."
                )
            weighted /= _population_size(survey, "Hajek")
        return Linearized(outcomes.sum(weighted), outcomes.scores(weighted))

    def _shares(self, survey: Survey, outcomes: Outcomes, results: Results) -> Shares:
        if self.statistic == "total":
            return count_shares(outcomes, survey.weight, results, survey.known_size)
        shares = super()._shares(survey, outcomes, results)
        # If the weights don't add up to the size, a shift of the values does not shift this mean.
        return shares._replace(unit=np.where(shares.origin == 0, shares.unit, np.nan))


@survey_text
class Hajek(BaseSurveyEstimator):
    """The weighted mean: the estimated total divided by the estimated population size.

    Parameters
    ----------
    statistic : {"mean", "total"}, default="mean"
        What to estimate. For the total, the weights are scaled to add up to the known population
        size.
    {by, variance, missing, interval}

    Attributes
    ----------
    {estimate_, std_error_, df_}

    See Also
    --------
    HorvitzThompson : The unbiased estimator of a total.
    Ratio : The ratio of two totals.
    Quantile : Medians and other quantiles.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import Design, Hajek
    >>> sample = pd.DataFrame({"y": ["no", "no", "yes"], "p": [0.5, 0.5, 0.25]})
    >>> Hajek().fit(sample, "y", Design(inclusion_prob="p")).estimate_.to_dict()
    {'y[no]': 0.5, 'y[yes]': 0.5}
    """

    def __init__(
        self,
        statistic: Literal["mean", "total"] = "mean",
        *,
        by: Columns = None,
        variance: Literal["auto"] | BaseVariance = "auto",
        missing: Literal["raise", "omit"] = "raise",
        interval: Literal["auto", "t"] = "auto",
    ) -> None:
        self.statistic = statistic
        self.by = by
        self.variance = variance
        self.missing = missing
        self.interval = interval

    @property
    def _needs_two_units(self) -> bool:
        return self.statistic == "mean"

    @property
    def _coded_for(self) -> Literal["total", "mean"]:
        return "mean" if self.statistic == "mean" else "total"

    def _linearize(self, survey: Survey, outcomes: Outcomes) -> Linearized:
        check_choice("statistic", self.statistic, ("mean", "total"))
        weight = survey.weight[:, None]
        weighted = outcomes.values * weight
        if self.statistic == "mean":
            return linearize_ratio(outcomes, weighted, outcomes.present * weight)
        scale = self._size(survey) / weight.sum()
        sums = outcomes.sum(weighted)
        # Every row is in the estimated size, so it has a score for every domain.
        scores = outcomes.scores(scale * weighted)
        return Linearized(scale * sums, scores.less(weight, scale * sums[None] / weight.sum()))

    def _size(self, survey: Survey) -> float:
        return _population_size(survey, "HorvitzThompson")

    def _estimate(self, survey: Survey, outcomes: Outcomes) -> Floats:
        weight = survey.weight[:, None]
        if self.statistic == "total":
            return outcomes.sum(outcomes.values * weight) * float(self._size(survey) / weight.sum())
        return ratio_of_sums(outcomes, outcomes.values * weight, outcomes.present * weight)

    def _mass(self, survey: Survey, outcomes: Outcomes) -> Floats | None:
        return outcomes.present * survey.weight[:, None] if self.statistic == "mean" else None

    def _shares(self, survey: Survey, outcomes: Outcomes, results: Results) -> Shares:
        if self.statistic == "mean":
            return super()._shares(survey, outcomes, results)
        size = self._size(survey)
        return count_shares(outcomes, survey.weight * (size / survey.weight.sum()), results, size)


@survey_text
class HansenHurwitz(HorvitzThompson):
    """The unbiased estimator of a total from a sample with replacement.

    A row counts as often as it was drawn. For a sample without replacement, the standard errors
    are as if it had been drawn with.

    Parameters
    ----------
    statistic : {"total", "mean"}, default="total"
        What to estimate. The mean is the total divided by the known population size.
    {by}
    variance : "auto" or a variance estimator, default="auto"
        How the standard errors are estimated. "auto" picks the right way for a design with
        replacement, and ``MultinomialVariance`` for any other.
    {missing, interval}

    Attributes
    ----------
    {estimate_, std_error_, df_}

    See Also
    --------
    HorvitzThompson : The unbiased estimator of a total.
    MultinomialSampler : Independent picks with replacement.

    References
    ----------
    Hansen, M. H. and Hurwitz, W. N. (1943). On the theory of sampling from finite populations.
    *Annals of Mathematical Statistics* 14, 333-362.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import HansenHurwitz
    >>> frame = pd.DataFrame({"size": [1, 2, 3, 4], "y": [10, 20, 30, 40]})
    >>> sample = frame.cube.sample(5, method="multinomial", proportional_to="size")
    >>> HansenHurwitz().fit(sample, "y").estimate_.round(6).item()
    100.0
    """

    def _choose_variance(self, survey: Survey) -> BaseVariance:
        method = super()._choose_variance(survey)
        is_settled = survey.with_replacement or survey.design.replicate_weights
        return method if method is self.variance or is_settled else MultinomialVariance()
