"""The base of every variance estimator."""

from __future__ import annotations

from collections.abc import Callable
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..._frame import renumbered
from ..._kernels import Codes, Floats
from ..._records import Scores, Survey
from ..._utils import Columns, Estimator, Frame, warn
from ...design import Design
from .._covariance import Covariance
from .._least_squares import StratifiedRegression, pooled_strata
from .._leverage import after_calibration
from .._text import variance_text


@variance_text
class BaseVariance(Estimator):
    """A variance takes the linearized values of any statistic, in ``_variance``."""

    def __init__(self) -> None:
        # Without this, the signature of a variance with no arguments would be that of __new__.
        pass

    def _variance(self, survey: Survey, scores: Scores) -> tuple[Covariance, float]:
        """The variance of each column's sum, and the degrees of freedom.

        ``scores`` are rows by outputs: the linearized values times weights.
        """
        raise NotImplementedError

    def _replicate(
        self, survey: Survey, statistic: Callable[[Floats], Floats]
    ) -> tuple[Covariance, float] | None:
        """Take over from the linearized route: each output's variance, and the degrees of freedom.

        ``statistic`` maps row weights, in the place of ``survey.design_weight``, to the point
        estimates. It calibrates them if the sample was calibrated. Weights may be 0, and an
        estimate that then has no value is NaN. If drawn units are absent, the variance is that of
        ``survey.as_drawn()``. None leaves the work to ``_variance``.
        """
        return None

    def _of_statistic(
        self, survey: Survey, scores: Scores, statistic: Callable[[Survey], Floats] | None = None
    ) -> tuple[Covariance, float]:
        """A statistic's variance by either route, allowing for calibration and nonresponse.

        ``scores`` are what ``after_calibration`` leaves of the statistic's own.
        """
        found = None
        if statistic is not None:
            found = self._replicate(survey, lambda weight: statistic(survey.reweighted(weight)))
        if found is None and survey.is_thinned:
            drawn, root = survey.as_drawn()
            found = self._variance(drawn, scores.mapped(sparse.diags_array(root).tocsr()))
        variance, df = found or self._variance(survey, scores)
        if survey.is_thinned:
            variance += self._of_thinning(survey, scores)
        if survey.calibration is not None:
            free = survey.calibration.n_factors() - survey.calibration.rank()
            if survey.has_nonresponse and not df:
                df = float(max(min(free, survey.n_units - 1), 0))
            if free < 1 and (survey.has_nonresponse or survey.random.any()):
                warn(
                    "The sample has no more rows than calibrated totals, so there is no standard "
                    "error."
                )
                variance = variance.without()
        return variance, df

    def _of_thinning(self, survey: Survey, scores: Scores) -> Covariance:
        """What the absence of drawn units adds."""
        thinning, variance = survey.thinning, Covariance.of(scores.shape[1])
        if thinning.emptied:
            variance += self._within_units(survey, scores).times(thinning.emptied)
        weight = survey.met_weight if thinning.by_stratum else None
        if thinning.of_units.any():
            mass = None if weight is None else survey.by_unit(weight)
            by_unit = survey.by_unit(scores)
            variance += _independent(by_unit, thinning.of_units, mass, survey.unit_stratum)
        if thinning.of_rows.any():
            stratum = survey.to_rows(survey.unit_stratum)
            variance += _independent(scores, thinning.of_rows, weight, stratum)
        return variance

    def _within_units(self, survey: Survey, scores: Scores) -> Covariance:
        """The part of the variance that does not come from comparing the units."""
        return Covariance.of(scores.shape[1])

    def _follows_steps(self, survey: Survey) -> bool:
        """Whether its replicates give the variance of a statistic that is not smooth."""
        return self._replicates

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
        outcomes = survey.outcomes(y, coded_for="total")
        scores = after_calibration(
            survey, outcomes.scores(outcomes.values * survey.weight[:, None])
        )
        variance, self.df_ = self._of_statistic(
            survey, scores, lambda other: outcomes.sum(outcomes.values * other.weight[:, None])
        )
        self.variance_ = pd.Series(variance.variance, outcomes.index, name="variance")
        return self


def _independent(scores: Scores, factor: Floats, mass: Floats | None, stratum: Codes) -> Covariance:
    """The variance of losing units on their own. With ``mass``, each stratum's sum is restored."""
    if mass is None:
        return Covariance.of_squares(scores, factor)
    used = mass > 0
    mass, stratum = mass[used], pooled_strata(renumbered(stratum[used]))[0]
    fit = StratifiedRegression(np.empty((len(mass), 0)), mass, stratum)
    means = scores.take(used).mapped(sparse.diags_array(1 / mass).tocsr())
    factor = factor[used] * np.square(mass) / np.maximum(1 - fit.leverage, 0.1)
    return Covariance.of_squares(means, factor, fit)
