"""Quantiles, with Woodruff's interval."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..._frame import several
from ..._kernels import Flags, Floats, Indices
from ..._records import Outcomes, Survey, as_numeric
from ..._utils import Alternative, Columns, Frame, RowBounds, Values, check_fraction
from ...design import Design
from .._ranks import Distributions, Sorted
from .._subpopulations import Domain
from .._text import survey_text
from ..inference import Bounds, Inference, Range, Student, UnitErrors, Woodruff
from ..variance import BaseVariance
from ._base import BaseSurveyEstimator, bounds_of
from ._statistic import Analysis, Linearized, Statistic
from ._sums import RatioOfTotals


class _Quantiles(Statistic):
    """For each variable: the share at or below its quantile, which is smooth, and that quantile.

    ``outcomes`` has each variable twice for that, or once if only the shares are wanted.
    """

    def __init__(
        self, ranked: Outcomes, share: Floats, weight: Floats, has_both: bool, bounds: Bounds | None
    ) -> None:
        self.ranked, self.share, self.outputs = ranked, share, np.arange(len(share))
        self.distributions = self._distributions(weight)
        self.quantile = self.distributions.at(self.outputs, share)
        # Every value is at most the largest one, so there it is the share below that varies.
        largest = self.quantile == self.distributions.at(self.outputs, np.ones(len(share)))
        cut, values = self.quantile[ranked.output], ranked.values
        below = np.where(largest[ranked.output], values < cut, values <= cut) & ranked.present
        self.below, self.copies = (
            RatioOfTotals(replace(ranked, values=below.astype(np.float64))),
            1 + has_both,
        )
        super().__init__(ranked, bounds)

    @property
    def index(self) -> pd.Index:
        return self.ranked.index.take(self.pool)

    @property
    def pool(self) -> Indices:
        return np.tile(self.outputs, self.copies)

    @cached_property
    def range(self) -> Range:
        none = np.full((1, self.ranked.values.shape[1]), np.inf)
        return Range(-none, none, np.nan * none.repeat(2, 0), none[0] < 0)

    def is_flat(self) -> Flags:
        return super().is_flat()[self.pool]

    @cached_property
    def _sorted(self) -> Sorted:
        """The entries of ``ranked``, by output."""
        ranked = self.ranked
        return Sorted(
            ranked.values.ravel(), ranked.present.ravel(), ranked.output.ravel(), len(self.share)
        )

    @cached_property
    def _sorted_rows(self) -> Indices:
        return np.asarray(self._sorted.rows // self.ranked.values.shape[1])

    def _distributions(self, weight: Floats) -> Distributions:
        return self._sorted.distributions(weight[self._sorted_rows])

    def estimate(self, weight: Floats) -> Floats:
        shares = self.below.estimate(weight)
        if self.copies == 1:
            return shares
        return np.append(shares, self._distributions(weight).at(self.outputs, self.share))

    def linearize(self, weight: Floats) -> Linearized:
        """On the quantile's own scale, the scores are those of the share over the density."""
        shares, scores, _ = self.below.linearize(weight)
        if self.copies == 1:
            return Linearized(shares, scores)
        ends = [np.clip(self.share + step, 0, 1) for step in (-0.05, 0.05)]
        low, high = (self.distributions.at(self.outputs, end) for end in ends)
        slope = sparse.diags_array(np.nan_to_num((high - low) / (ends[1] - ends[0])))
        both = sparse.hstack([sparse.eye_array(len(shares)), slope], format="csr")
        return Linearized(np.append(shares, self.quantile), scores.combined(both))

    def reported(self, analysis: Analysis) -> Analysis:
        return _woodruff(self, analysis, self.bounds)


def _woodruff(statistic: _Quantiles, analysis: Analysis, bounds: Bounds | None) -> Analysis:
    """The quantiles' inference, from that of the shares below them and of any replicates."""
    both, count, outputs = analysis.inference, len(statistic.share), statistic.outputs
    first = sparse.eye_array(len(both.estimate), count, format="csr")
    errors, of_share = both.errors.combined(first, both.error), both.error[:count]
    assert isinstance(errors, UnitErrors)
    # An error is that of the replicates' quantiles, or else it follows from the share's.
    direct = both.error[count:] if statistic.copies == 2 else 0 * of_share
    error, slope, special = direct, np.zeros(count), []
    ends = np.array([-np.inf, np.inf] if bounds is None else [bounds[0].min(), bounds[1].max()])
    if statistic.copies == 1 or not both.is_symmetric:
        student, half = Student(of_share, errors.df), np.full(count, 0.025)
        sides = -np.ones(count), np.ones(count)
        unseen = both.support.is_flat[:count] / np.maximum(analysis.rows[:count], 1)
        rule = Woodruff(
            student, statistic.share, statistic.distributions.at, np.isfinite(ends), unseen
        )
        margin = student.reach(outputs, half, sides[1])
        length = sum(rule.reach(outputs, half, side) for side in sides)
        # Among tied values, the replicates' quantiles may all be the same.
        np.divide(length, 2 * margin, out=slope, where=(direct == 0) & (of_share > 0))
        error = np.where(direct == 0, slope * of_share, direct)
        rule = replace(rule, quantile=statistic.distributions._replace(ends=tuple(ends)).at)
        special = [(np.ones(count, bool), rule)]
    scaling = [sparse.diags_array(each) for each in (-slope, (direct > 0) * 1.0)]
    mapping = sparse.csr_array(sparse.vstack(scaling[: statistic.copies], format="csr"))
    covariance = both.covariance.combined(mapping)
    estimate = np.where(np.isnan(both.estimate[:count]), np.nan, statistic.quantile)
    support = both.support.take(outputs)._replace(ends=ends[:, None].repeat(count, 1))
    support = support._replace(is_flat=support.is_flat & np.isinf(ends).any())
    parts = replace(errors, form=None), support, both.is_symmetric
    inference = Inference(estimate, np.square(error), covariance, *parts, tuple(special))
    scale = error / np.where(of_share > 0, of_share, np.nan)
    simple = analysis.simple[:count] * np.square(scale)
    index = statistic.ranked.index
    return Analysis(inference, index, analysis.rows[:count], simple, analysis.units, mapping)


@survey_text
class Quantile(BaseSurveyEstimator):
    """The least value at which the weighted distribution function reaches q.

    The interval is Woodruff's: that of the share below the quantile, read back through the
    distribution function. It need not be symmetric, and ``std_error`` is the width of the 95%
    interval over twice Student's t. With replicates other than the jackknife's, the standard error
    is that of the replicates' quantiles.

    Parameters
    ----------
    q : float or list of floats, default=0.5
        The share of the population at or below the quantile, between 0 and 1. With a list, the
        index has the further level ``q``.
    {by, variance, missing}
    interval : {"auto", "t"}, default="auto"
        "auto" counts a domain's degrees of freedom in its own strata. "t" does not, and with
        such replicates it gives a symmetric interval, which is too short for tied values.
    {bounds, alternative, domain, overall}

    Attributes
    ----------
    {estimate_, std_error_, df_}

    See Also
    --------
    Hajek : The weighted mean.
    BootstrapVariance : A variance from replicates, for any estimator.

    References
    ----------
    Woodruff, R. S. (1952). Confidence intervals for medians and other position measures. *Journal
    of the American Statistical Association* 47, 635-646.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import Design, Quantile
    >>> sample = pd.DataFrame({"y": range(1, 101), "p": 0.01})
    >>> Quantile(0.5).fit(sample, "y", Design(inclusion_prob="p")).summary().round(1)
              estimate  std_error  ci_low  ci_high    df
    variable
    y             50.0        4.8    41.0     60.0  99.0
    """

    def __init__(
        self,
        q: float | Values = 0.5,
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
        self.q = q
        self.by = by
        self.variance = variance
        self.missing = missing
        self.interval = interval
        self.bounds = bounds
        self.alternative = alternative
        self.domain = domain
        self.overall = overall

    @property
    def _quantity(self) -> str:
        return "quantile"

    def _read(
        self, survey: Survey, y: Columns, by: Columns, asked: Flags | None
    ) -> tuple[Outcomes, Floats]:
        """The outcomes, in which each variable is repeated for each share, and those shares."""
        given: Any = self.q
        is_list = np.ndim(given) > 0
        shares = [check_fraction("q", q, strict=True) for q in (given if is_list else [given])]
        if not shares:
            raise ValueError("q is empty. Pass a number between 0 and 1, or a list of them.")
        columns = [as_numeric(values, "y") for values in several(survey.frame, y, "y")]
        outcomes = survey.outcomes(columns, by, self.missing, asked=asked)
        index, share = outcomes.index.repeat(len(shares)), np.tile(shares, len(outcomes.index))
        if is_list:
            levels = [index.get_level_values(level) for level in range(index.nlevels)]
            index = pd.MultiIndex.from_arrays([*levels, pd.Index(share, name="q")])
        values, present = (
            outcomes.values.repeat(len(shares), 1),
            outcomes.present.repeat(len(shares), 1),
        )
        sources = tuple(name for name in outcomes.sources for _ in shares)
        changes: dict[str, Any] = {"values": values, "present": present, "sources": sources}
        return replace(outcomes, index=index, is_level=False, **changes), share

    @property
    def _is_per_size(self) -> bool:
        return True

    def fit(self, sample: Frame, y: Columns, design: Design | None = None) -> Self:
        """Estimate from a sample.

        Parameters
        ----------
        {sample}
        y : column name, list of names or Series
            The outcomes, which must be numbers.
        {design}

        Returns
        -------
        self
            The fitted estimator.
        """
        survey = Survey.read(sample, design).in_groups(self.by)
        has_both = self._choose_variance(survey)._suits_nonsmooth(survey)
        weight = survey.weight * (1.0 if (size := self._site_sizes(survey)) is None else size)

        def statistic(by: list[pd.Series], asked: Flags | None) -> Statistic:
            outcomes, share = self._read(survey, y, by, asked)
            return _Quantiles(outcomes, share, weight, has_both, bounds_of(self, survey, outcomes))

        return self._keep(self._of_parts(survey, statistic))
