"""The base of every variance estimator."""

from __future__ import annotations

from collections.abc import Callable
from typing import Self

import numpy as np
import pandas as pd

from ..._kernels import Floats
from ..._records import Outcomes, Scores, Survey
from ..._utils import Columns, Estimator, Frame, warn
from ...design import Design
from .._leverage import after_calibration
from .._text import variance_text


@variance_text
class BaseVariance(Estimator):
    """A variance takes the linearized values of any statistic, in ``_variance``."""

    def __init__(self) -> None:
        # Without this, the signature of a variance with no arguments would be that of __new__.
        pass

    def _variance(self, survey: Survey, scores: Scores) -> tuple[Floats, float]:
        """The variance of each column's sum, and the degrees of freedom.

        ``scores`` are rows by outputs: the linearized values times weights.
        """
        raise NotImplementedError

    def _replicate(
        self, survey: Survey, statistic: Callable[[Floats], Floats]
    ) -> tuple[Floats, float] | None:
        """Take over from the linearized route: each output's variance, and the degrees of freedom.

        ``statistic`` maps row weights, in the place of ``survey.design_weight``, to the point
        estimates. It calibrates them if the sample was calibrated. Weights may be 0, and an
        estimate that then has no value is NaN. None leaves the work to ``_variance``.
        """
        return None

    def _of_statistic(
        self, survey: Survey, scores: Scores, statistic: Callable[[Survey], Floats]
    ) -> tuple[Floats, float]:
        """A statistic's variance by either route, allowing for calibration and nonresponse.

        ``scores`` are what ``after_calibration`` leaves of the statistic's own.
        """
        found = self._replicate(survey, lambda weight: statistic(survey.reweighted(weight)))
        variance, df = found or self._variance(survey, scores)
        if survey.is_thinned:
            within = self._within_units(survey, scores)
            variance = within + _with_thinning(survey, scores, variance - within)
        if survey.calibration is not None:
            free = len(survey.frame) - survey.calibration.rank(survey.design_weight)
            if survey.has_nonresponse and not df:
                df = float(max(min(free, survey.n_units - 1), 0))
            if free < 1 and (survey.has_nonresponse or survey.random.any()):
                warn(
                    "The sample has no more rows than calibrated totals, so there is no standard "
                    "error."
                )
                variance = np.full(len(variance), np.nan)
        return variance, df

    def _within_units(self, survey: Survey, scores: Scores) -> Floats | float:
        """The part of the variance that does not come from comparing the units."""
        return 0.0

    @property
    def _replicates(self) -> bool:
        """Whether this recomputes the statistic, and so needs no linearized form of it."""
        return type(self)._replicate is not BaseVariance._replicate

    def fit(self, sample: Frame, y: Columns, design: Design | None = None) -> Self:
        """Estimate the variance of the estimated total of ``y``, as ``variance_``.

        Parameters
        ----------
        {sample, y, design}

        Returns
        -------
        self
            The fitted estimator.
        """
        survey = Survey.read(sample, design)
        outcomes = Outcomes.read(survey.frame, y)
        scores = after_calibration(
            survey, outcomes.scores(outcomes.values * survey.weight[:, None])
        )
        variance, self.df_ = self._of_statistic(
            survey, scores, lambda other: outcomes.sum(outcomes.values * other.weight[:, None])
        )
        self.variance_ = pd.Series(np.asarray(variance), outcomes.index, name="variance")
        return self


def _with_thinning(survey: Survey, scores: Scores, variance: Floats) -> Floats:
    """Allow for drawn units being absent, as if by a further phase of Poisson sampling.

    Strata and balance held for the units that were drawn, so they help only in proportion to those
    that remain. And the finite population correction does not apply to nonresponse.
    """
    expected = survey.expected_units
    if expected is not None and survey.n_units < np.floor(expected):
        share = survey.n_units / expected
        independent = survey.by_unit(scores).squares(survey.unit_correction)
        variance = share * variance + (1 - share) * independent
    if survey.has_nonresponse and not survey.design.replace:
        # The factor by which calibration raised a weight estimates one over the chance of response.
        response = survey.design_weight / np.maximum(survey.weight, survey.design_weight)
        variance = variance + scores.squares(survey.prob * (1 - response))
    return variance
