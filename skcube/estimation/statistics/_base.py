"""The base of every estimator of a population's statistics."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._frame import listed
from ..._kernels import Flags, Floats
from ..._records import Outcomes, Scores, Survey
from ..._utils import Columns, Frame, warn
from ...design import Design
from .._leverage import after_calibration
from .._text import survey_text
from ..intervals import (
    IntervalEstimator,
    Joint,
    Limits,
    Presence,
    RandomUnits,
    Results,
    Shares,
    Tails,
    auto_limits,
)
from ..variance import BaseVariance, choose_variance
from ._detail import further_columns, simple_variance


class Linearized(NamedTuple):
    """Each output's estimate, and the scores whose column sums vary as it does."""

    estimate: Floats
    scores: Scores
    freedom: Floats | float = np.inf  # the degrees of freedom that a model leaves


def kept_terms(survey: Survey) -> Floats:
    """Rows by the terms that the design balanced. A mixture leaves much of its second design's."""
    return survey.balanced_terms[:, : 0 if survey.design.method == "mixture" else None]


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

    @property
    def _coded_for(self) -> Literal["total", "mean"] | None:
        """Which of those the statistic is, if it can take a coded category."""
        return None

    def _linearize(self, survey: Survey, outcomes: Outcomes) -> Linearized:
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
        return self._fit(
            survey, survey.outcomes(y, self.by, self.missing, coded_for=self._coded_for)
        )

    def _compare(
        self, sample: Frame, y: Columns, design: Design | None, alpha: float
    ) -> pd.DataFrame:
        """The differences between the domains, or else between the outcomes in the same rows."""
        survey = Survey.read(sample, design)
        outcomes = survey.outcomes(y, self.by, self.missing)
        if outcomes.index.nlevels == 1:
            whole = outcomes.present & outcomes.present.all(axis=1, keepdims=True)
            if not whole.any():
                raise ValueError(
                    "No row has all the outcomes in y. To compare their means over different rows, "
                    "fit Hajek(missing='omit') and call its contrast."
                )
            outcomes = replace(outcomes, values=outcomes.values * whole, present=whole)
        return self._fit(survey, outcomes)._differences(alpha)

    def _choose_variance(self, survey: Survey) -> BaseVariance:
        return choose_variance(self.variance, survey)

    def _mass(self, survey: Survey, outcomes: Outcomes) -> Floats | None:
        """Rows by variables: what each adds to the statistic's denominator, if it has one."""
        return None

    def _shares(self, survey: Survey, outcomes: Outcomes, results: Results) -> Shares:
        """The outputs that are shares. By default those are the means of two-valued variables."""
        return Shares.of_means(outcomes, survey.weight)

    def _compared_with(self, survey: Survey, outcomes: Outcomes) -> tuple[Floats, Floats]:
        """By output: the sizes of the simple sample for its design effect, and of its frame."""
        return outcomes.counts, outcomes.pooled_sum(outcomes.present * survey.weight[:, None])

    def _simple_variance(self, survey: Survey, outcomes: Outcomes, scores: Scores) -> Floats:
        sizes = self._compared_with(survey, outcomes)
        return simple_variance(survey, *sizes, Scores.of(scores.entries))

    def _unanswered(self, outcomes: Outcomes) -> Flags:
        """The outputs whose domain has no answer, with a warning. They have no estimate."""
        if (is_empty := outcomes.counts == 0).any():
            warn(
                f"No row has an answer for {listed(outcomes.index[is_empty])}, so there is no "
                "estimate for it. Merge that domain with another."
            )
        return np.asarray(is_empty)

    def _fit(self, survey: Survey, outcomes: Outcomes) -> Self:
        method, is_symmetric = self._choose_variance(survey), self._is_symmetric
        estimate, own, freedom = self._linearize(survey, outcomes)
        estimate = np.where(self._unanswered(outcomes), np.nan, estimate)
        scores, units = after_calibration(survey, own), RandomUnits.of(survey)
        covariance, df = method._of_statistic(
            survey, scores, lambda other: self._estimate(other, outcomes)
        )
        presence = units.presence(outcomes)
        error, own_df = self._errors(presence, outcomes, estimate, covariance.variance, df)
        if (saturated := (freedom == 0) & units.random.any()).any():
            warn("The sample has too few units for the model, so there is no standard error.")
            error = np.where(saturated, np.nan, error)
        results = Results(estimate, error, own_df if is_symmetric else np.minimum(own_df, freedom))
        limits: list[Limits] = []
        tails = None
        if not is_symmetric:
            mass = self._mass(survey, outcomes)
            pooled = outcomes.pooled
            parts = None if mass is None else pooled.to_sparse(pooled.as_parts(mass))
            tails = Tails.of(units, kept_terms(survey), scores, parts, outcomes.pool)
            shares = self._shares(survey, outcomes, results)
            limits = auto_limits(units, outcomes, results, shares, tails)
        further = further_columns(
            results, outcomes.counts, self._simple_variance(survey, outcomes, own)
        )
        joint = Joint(covariance, df, presence, tails)
        self._set_results(outcomes.index, results, limits, joint, further)
        return self

    def _errors(
        self, presence: Presence, outcomes: Outcomes, estimate: Floats, variance: Floats, df: float
    ) -> tuple[Floats, Floats]:
        """The standard errors and the degrees of freedom that each output's own units allow."""
        n_random = presence.n_random
        single = (presence.n_certain == 0) & (n_random == 1) & (variance >= 0)
        if self._needs_two_units and single.any():
            warn(
                f"Only one unit was drawn for {listed(outcomes.index[single])}, so there is no "
                "standard error for it."
            )
            variance = np.where(single, np.nan, variance)
        std_error = np.sqrt(np.where(np.isnan(estimate) | (variance < 0), np.nan, variance))
        # A domain has no more degrees of freedom than it has units drawn at random.
        own = np.maximum(n_random - 1, 1) if self._is_symmetric else presence.freedom()
        return std_error, np.minimum(df, own)
