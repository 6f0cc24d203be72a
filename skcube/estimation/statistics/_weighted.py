"""Totals and means from the weights alone."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from ..._records import Outcomes, Survey
from ..._utils import Alternative, Columns, RowBounds, check_choice, warn
from .._subpopulations import Domain
from .._text import survey_text
from ..variance import BaseVariance, MultinomialVariance
from ._base import BaseSurveyEstimator, bounds_of
from ._statistic import Statistic
from ._sums import PartOfWhole, RatioOfTotals, Total


def _population_size(survey: Survey, instead: str) -> float:
    size = survey.known_size
    if size is None:
        raise ValueError(
            "This needs the population size, which the design record lacks. Pass "
            f"Design(totals={{'const': N}}, ...), or use {instead}."
        )
    return float(size)


@survey_text
class HorvitzThompson(BaseSurveyEstimator):
    """The unbiased estimator of a total: the sum of each value over its inclusion probability.

    Parameters
    ----------
    statistic : {"total", "mean"}, default="total"
        What to estimate. The mean is the total divided by the known population size.
    {by, variance, missing, interval}
    {bounds, alternative, domain, overall}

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
    y             24.0        6.1     4.6     46.5  3.0
    """

    def __init__(
        self,
        statistic: Literal["total", "mean"] = "total",
        *,
        by: Columns = None,
        variance: Literal["auto"] | BaseVariance = "auto",
        missing: Literal["raise", "omit"] = "raise",
        interval: Literal["auto", "t"] = "auto",
        bounds: RowBounds = None,
        alternative: Alternative = "two-sided",
        domain: Domain = None,
        overall: bool = False,
    ) -> None:
        self.statistic = statistic
        self.by = by
        self.variance = variance
        self.missing = missing
        self.interval = interval
        self.bounds = bounds
        self.alternative = alternative
        self.domain = domain
        self.overall = overall

    @property
    def _coded_for(self) -> Literal["total"]:
        return "total"

    def _statistic(self, survey: Survey, outcomes: Outcomes) -> Statistic:
        check_choice("statistic", self.statistic, ("total", "mean"))
        if self.statistic == "total":
            if (
                self.bounds is not None
                and (
                    ~outcomes.pooled.present.T
                    & outcomes.asked
                    & outcomes.is_placed
                    & (survey.weight != 0)
                ).any()
            ):
                warn(
                    "Some rows have no answer, and this total and its limits count nothing for "
                    "them. For the whole frame's, call cube.respondents(answered) first."
                )
            return Total(outcomes, bounds_of(self, survey, outcomes))
        if self.by is not None or not outcomes.present.all():
            raise ValueError(
                "The Horvitz-Thompson mean divides by a known size, and that of a domain, or "
                "of the rows with an answer, is not known. Use Hajek, which estimates it."
            )
        return Total(outcomes, bounds_of(self, survey, outcomes), _population_size(survey, "Hajek"))


@survey_text
class Hajek(BaseSurveyEstimator):
    """The weighted mean: the estimated total divided by the estimated population size.

    Parameters
    ----------
    statistic : {"mean", "total"}, default="mean"
        What to estimate. For the total, the weights are scaled to add up to the known population
        size.
    {by, variance, missing, interval}
    {bounds, alternative, domain, overall, standardize}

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
        bounds: RowBounds = None,
        alternative: Alternative = "two-sided",
        domain: Domain = None,
        overall: bool = False,
        standardize: Mapping[Any, Any] | None = None,
    ) -> None:
        self.statistic = statistic
        self.by = by
        self.variance = variance
        self.missing = missing
        self.interval = interval
        self.bounds = bounds
        self.alternative = alternative
        self.domain = domain
        self.overall = overall
        self.standardize = standardize

    @property
    def _coded_for(self) -> Literal["total", "mean"]:
        return "mean" if self.statistic == "mean" else "total"

    @property
    def _is_per_size(self) -> bool:
        return self.statistic == "mean"

    def _statistic(self, survey: Survey, outcomes: Outcomes) -> Statistic:
        check_choice("statistic", self.statistic, ("mean", "total"))
        bounds = bounds_of(self, survey, outcomes)
        if self.statistic == "mean":
            return RatioOfTotals(outcomes, bounds)
        if self.standardize is not None:
            raise ValueError("standardize= averages means or ratios. A total can't take it.")
        return PartOfWhole(outcomes, bounds, _population_size(survey, "HorvitzThompson"))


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
    {bounds, alternative, domain, overall}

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
    >>> sample = frame.cube.sample(5, "multinomial", proportional_to="size", random_state=0)
    >>> HansenHurwitz().fit(sample, "y").estimate_.round(6).item()
    100.0
    """

    def _choose_variance(self, survey: Survey) -> BaseVariance:
        method = super()._choose_variance(survey)
        is_settled = survey.first.with_replacement or survey.design.replicate_weights
        return method if method is self.variance or is_settled else MultinomialVariance()
