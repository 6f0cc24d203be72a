"""The ratio of two totals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import pandas as pd

from ..._frame import describe, listed, values_of
from ..._kernels import Flags
from ..._records import Survey, as_numeric
from ..._utils import Alternative, Columns, Frame, RowBounds, RowValues, warn
from ...design import Design
from .._subpopulations import Domain
from .._text import survey_text
from ..variance import BaseVariance
from ._base import BaseSurveyEstimator, bounds_of
from ._sums import RatioOfTotals


@survey_text
class Ratio(BaseSurveyEstimator):
    """The ratio of two estimated totals.

    Parameters
    ----------
    {by, variance}
    missing : {"raise", "omit"}, default="raise"
        What to do with missing values. "omit" treats the rows where ``y``, the denominator and
        ``by`` are present as a domain.
    {interval}
    {bounds, alternative, domain, overall, standardize}

    Attributes
    ----------
    estimate_ : Series
        The ratios, by variable of the numerator, or by domain and variable. They are NaN, with a
        warning, where the denominator adds up to 0.
    {std_error_, df_}

    See Also
    --------
    Hajek : The weighted mean.
    HorvitzThompson : The unbiased estimator of a total.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import Design, Ratio
    >>> sample = pd.DataFrame({"tested": [8, 19, 27], "pupils": [10, 20, 30], "p": 0.1})
    >>> ratio = Ratio().fit(sample, "tested", "pupils", Design(inclusion_prob="p"))
    >>> ratio.estimate_.round(3).item()
    0.9
    """

    def __init__(
        self,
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
    def _quantity(self) -> str:
        return "ratio"

    def fit(  # type: ignore[override]
        self, sample: Frame, y: Columns, denominator: RowValues, design: Design | None = None
    ) -> Self:
        """Estimate from a sample.

        Parameters
        ----------
        {sample}
        y : column name, list of names or Series
            The numerators. A categorical one gives a row for each level.
        denominator : column name or Series
            The numbers by whose estimated total each numerator's is divided.
        {design}

        Returns
        -------
        self
            The fitted estimator.
        """
        survey = Survey.read(sample, design).in_groups(self.by)
        values = as_numeric(values_of(survey.frame, denominator, "denominator"), "denominator")

        def statistic(by: list[pd.Series], asked: Flags | None) -> RatioOfTotals:
            top = survey.outcomes(y, by, self.missing, asked=asked)
            bottom = survey.outcomes(values, None, self.missing, "denominator", asked=asked)
            present = top.present & bottom.present
            top = replace(top, values=top.values * present, present=present, sources=())
            x = bottom.values * present
            if (is_zero := (top.sum(x * survey.weight[:, None]) == 0) & (top.counts > 0)).any():
                warn(
                    f"{describe('denominator', values)} adds up to 0 for "
                    f"{listed(top.index[is_zero])}, so there is no ratio."
                )
            return RatioOfTotals(top, bounds_of(self, survey, top), x)

        return self._keep(self._of_parts(survey, statistic))
