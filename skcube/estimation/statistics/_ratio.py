"""The ratio of two totals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from ..._frame import describe, listed, values_of
from ..._kernels import Floats
from ..._records import Outcomes, Survey, as_numeric
from ..._utils import Columns, Frame, RowValues, warn
from ...design import Design
from .._text import survey_text
from ..intervals import Results, Shares, two_levels
from ..variance import BaseVariance
from ._base import BaseSurveyEstimator, Linearized
from ._weighted import linearize_ratio


@dataclass(frozen=True)
class _Fractions(Outcomes):
    denominator: Floats  # rows by variables; 0 where not present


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
    ) -> None:
        self.by = by
        self.variance = variance
        self.missing = missing
        self.interval = interval

    @property
    def _quantity(self) -> str:
        return "ratio"

    @property
    def _needs_two_units(self) -> bool:
        return True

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
        survey = Survey.read(sample, design)
        top = survey.outcomes(y, self.by, self.missing)
        values = as_numeric(values_of(survey.frame, denominator, "denominator"), "denominator")
        bottom = survey.outcomes(values, None, self.missing, "denominator")
        present = top.present & bottom.present
        parts = top.values * present, present, top.domain, top.n_domains, top.index
        self._fit(survey, _Fractions(*parts, bottom.values * present, is_level=top.is_level))
        if (undefined := self.estimate_.isna() & (top.pooled_sum(present) > 0)).any():
            warn(
                f"{describe('denominator', values)} adds up to 0 for "
                f"{listed(top.index[undefined])}, so there is no ratio."
            )
        return self

    def _linearize(self, survey: Survey, outcomes: Outcomes) -> Linearized:
        assert isinstance(outcomes, _Fractions)
        weight = survey.weight[:, None]
        return linearize_ratio(outcomes, outcomes.values * weight, outcomes.denominator * weight)

    def _mass(self, survey: Survey, outcomes: Outcomes) -> Floats:
        assert isinstance(outcomes, _Fractions)
        return outcomes.denominator * survey.weight[:, None]

    def _shares(self, survey: Survey, outcomes: Outcomes, results: Results) -> Shares:
        assert isinstance(outcomes, _Fractions)
        top, bottom, mass = outcomes.values, outcomes.denominator, self._mass(survey, outcomes)
        is_part = ((bottom == 1) & (top == 1) | ((bottom == 0) | (bottom == 1)) & (top == 0)).all(0)
        # With no event at all, the limit is that of the share of the rows that could have had one.
        rows = outcomes.sum((bottom != 0) * survey.weight[:, None])
        sums, is_void = outcomes.sum(mass), outcomes.sum(top != 0) == 0
        origin, step = two_levels(outcomes, zeros=True)
        rate = step * rows / np.where((sums > 0) & is_void & (origin == 0), sums, np.nan)
        unit = np.where(np.tile(is_part, outcomes.n_domains), 1.0, rate)
        lower = np.where((origin == 0) & (bottom >= 0).all(), 0.0, np.nan)
        return Shares(mass, lower, np.zeros(len(unit)), unit)
