"""The base of every estimator of a population's statistics."""

from __future__ import annotations

from typing import Literal, Self

import numpy as np

from ..._frame import listed
from ..._kernels import Floats
from ..._records import Outcomes, Scores, Survey
from ..._utils import Columns, Frame, warn
from ...design import Design
from .._intervals import IntervalEstimator
from .._text import survey_text
from ..variance import BaseVariance, choose_variance, conditional_prob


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

    def _fit(self, survey: Survey, outcomes: Outcomes) -> Self:
        method = self._choose_variance(survey)
        estimate, scores = self._linearize(survey, outcomes)
        found = method._of_statistic(survey, scores, lambda other: self._estimate(other, outcomes))
        self._set_results(
            outcomes.index, estimate, *self._errors(survey, outcomes, estimate, *found)
        )
        return self

    def _errors(
        self, survey: Survey, outcomes: Outcomes, estimate: Floats, variance: Floats, df: float
    ) -> tuple[Floats, Floats]:
        """The standard errors and the degrees of freedom that each output's own units allow."""
        n_units, n_random = _count_units(survey, outcomes)
        single = (n_units == 1) & (n_random == 1) & (variance >= 0)
        if self._needs_two_units and single.any():
            warn(
                f"Only one unit was drawn for {listed(outcomes.index[single])}, so there is no "
                "standard error for it."
            )
            variance = np.where(single, np.nan, variance)
        std_error = np.sqrt(np.where(np.isnan(estimate) | (variance < 0), np.nan, variance))
        # A domain has no more degrees of freedom than it has units drawn at random.
        return std_error, np.minimum(df, np.maximum(n_random - 1, 1))


def _count_units(survey: Survey, outcomes: Outcomes) -> tuple[Floats, Floats]:
    """For each output, the units that have a value, and those of them drawn at random."""
    present, random = outcomes.present, survey.random
    if survey.has_nonresponse:
        # Even a certain unit responds by chance.
        random = np.ones(survey.n_units, bool)
    if survey.clusters is None:
        return outcomes.sum(present), outcomes.sum(present & random[:, None])
    pattern = (survey.by_unit(outcomes.to_sparse(present)) != 0).astype(np.float64)
    if survey.design.cluster_prob is None or random.all():
        return np.ones(survey.n_units) @ pattern, random @ pattern
    # A certain cluster is a stratum, whose units are its rows.
    rows = present & ~random[survey.clusters.codes, None]
    subsampled = rows & (conditional_prob(survey) < 1)[:, None]
    return random @ pattern + outcomes.sum(rows), random @ pattern + outcomes.sum(subsampled)
