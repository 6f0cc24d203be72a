"""The base of every estimator of a population's statistics."""

from __future__ import annotations

from typing import Literal, Self

import numpy as np

from ..._frame import listed
from ..._kernels import Floats
from ..._records import Outcomes, Scores, Survey
from ..._utils import Columns, Frame, warn
from ...design import Design
from .._leverage import after_calibration
from .._text import survey_text
from ..intervals import (
    IntervalEstimator,
    Limits,
    RandomUnits,
    Results,
    Shares,
    auto_limits,
)
from ..variance import BaseVariance, choose_variance


@survey_text
class BaseSurveyEstimator(IntervalEstimator):
    """A statistic gives its linearized values in ``_linearize``, and any variance takes them."""

    by: Columns
    variance: Literal["auto"] | BaseVariance
    missing: Literal["raise", "omit"]

    @property
    def _needs_two_units(self) -> bool:
        """Whether the statistic compares a domain's units, so that one gives no standard error."""
        return False

    def _linearize(self, survey: Survey, outcomes: Outcomes) -> tuple[Floats, Scores]:
        """Each output's estimate, and the scores whose column sums vary as it does."""
        raise NotImplementedError

    def _estimate(self, survey: Survey, outcomes: Outcomes) -> Floats:
        """The point estimates alone, from weights that may be 0."""
        return self._linearize(survey, outcomes)[0]

    def fit(self, sample: Frame, y: Columns, design: Design | None = None) -> Self:
        """Estimate from a sample.

        Parameters
        ----------
        {sample, y, design}

        Returns
        -------
        self
            The fitted estimator.
        """
        survey = Survey.read(sample, design)
        return self._fit(survey, Outcomes.read(survey.frame, y, self.by, self.missing))

    def _choose_variance(self, survey: Survey) -> BaseVariance:
        return choose_variance(self.variance, survey)

    def _mass(self, survey: Survey, outcomes: Outcomes) -> Floats | None:
        """Rows by variables: what each adds to the statistic's denominator, if it has one."""
        return None

    def _shares(self, survey: Survey, outcomes: Outcomes, results: Results) -> Shares:
        """The outputs that are shares. By default those are the means of two-valued variables."""
        return Shares.of_means(outcomes, survey.weight)

    def _fit(self, survey: Survey, outcomes: Outcomes) -> Self:
        method, is_symmetric = self._choose_variance(survey), self._is_symmetric
        estimate, scores = self._linearize(survey, outcomes)
        scores, units = after_calibration(survey, scores), RandomUnits.of(survey)
        found = method._of_statistic(survey, scores, lambda other: self._estimate(other, outcomes))
        results = Results(estimate, *self._errors(units, outcomes, estimate, *found))
        limits: list[Limits] = []
        if not is_symmetric:
            shares, mass = self._shares(survey, outcomes, results), self._mass(survey, outcomes)
            # A mixture leaves much of what its second design balances.
            terms = None if survey.design.method == "mixture" else survey.balanced_terms
            limits = auto_limits(units, outcomes, results, shares, scores, terms, mass)
        self._set_results(outcomes.index, *results, limits)
        return self

    def _errors(
        self, units: RandomUnits, outcomes: Outcomes, estimate: Floats, variance: Floats, df: float
    ) -> tuple[Floats, Floats]:
        """The standard errors and the degrees of freedom that each output's own units allow."""
        n_units, n_random = units.count(outcomes)
        single = (n_units == 1) & (n_random == 1) & (variance >= 0)
        if self._needs_two_units and single.any():
            warn(
                f"Only one unit was drawn for {listed(outcomes.index[single])}, so there is no "
                "standard error for it."
            )
            variance = np.where(single, np.nan, variance)
        std_error = np.sqrt(np.where(np.isnan(estimate) | (variance < 0), np.nan, variance))
        # A domain has no more degrees of freedom than it has units drawn at random.
        own = np.maximum(n_random - 1, 1)
        if not self._is_symmetric and (n_random < len(units.prob)).any():
            own = np.where(
                n_random < len(units.prob), np.minimum(own, units.freedom(outcomes)), own
            )
        return std_error, np.minimum(df, own)
