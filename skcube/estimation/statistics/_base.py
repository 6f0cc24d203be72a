"""The base of every estimator of a population's statistics."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from ..._frame import several
from ..._kernels import Flags, Floats
from ..._records import Outcomes, Survey, read_site_sizes
from ..._utils import Columns, Frame, warn
from ...design import Design, details_of
from .._standards import Standard
from .._subpopulations import Subpopulations
from .._text import survey_text
from ..inference import Bounds, Detail, IntervalEstimator, read_bounds
from ..variance import BaseVariance, choose_variance
from ._analysis import analyse
from ._statistic import Analysis, Statistic, per_size

# Sites whose sizes vary by less than this share have nearly the same mean per site and per size.
_UNEVEN_SITES = 0.02


def bounds_of(estimator: IntervalEstimator, survey: Survey, outcomes: Outcomes) -> Bounds | None:
    """An estimator's ``bounds``, checked against the outcomes that are numbers."""
    is_number = outcomes.present & ~np.asarray(outcomes.pooled.is_level)
    return read_bounds(estimator.bounds, survey.frame, outcomes.values, is_number)


@survey_text
class BaseSurveyEstimator(IntervalEstimator):
    """An estimator reads its arguments into a ``Statistic``, which any variance takes."""

    standardize: Any = None
    variance: Literal["auto"] | BaseVariance
    missing: Literal["raise", "omit"]

    @property
    def _coded_for(self) -> Literal["total", "mean"] | None:
        """Which of those the statistic is, if it can take a coded category."""
        return None

    def _statistic(self, survey: Survey, outcomes: Outcomes) -> Statistic:
        raise NotImplementedError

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
        survey = Survey.read(sample, design).in_groups(self.by)

        def statistic(by: list[pd.Series], asked: Flags | None) -> Statistic:
            outcomes = survey.outcomes(y, by, self.missing, coded_for=self._coded_for, asked=asked)
            return self._statistic(survey, outcomes)

        return self._keep(self._of_parts(survey, statistic))

    def _of_parts(
        self,
        survey: Survey,
        statistic: Callable[[list[pd.Series], Flags | None], Statistic],
        within: Columns = None,
    ) -> Analysis:
        """The analysis of all the subpopulations. ``statistic`` gets their columns and the domain.

        The levels of ``within`` come first, and it is those that ``overall`` then adds to.
        """
        parts = Subpopulations.read(self, survey.frame, survey.inside, within)
        standard = Standard.read(survey.frame, self.standardize, parts.rows, self.missing)
        inner = [] if within is None else several(survey.frame, self.by, "by")
        statistics = [
            statistic(by + inner + standard.columns, parts.asked) for by in parts.groupings()
        ]
        analysis = self._analyse(survey, statistics)
        if not standard.columns:
            return analysis
        weights, labels, lacks = standard.averages(analysis.labels)
        analysis = analysis.combined(weights, labels)
        return analysis._replace(inference=analysis.inference.without(lacks))

    def _compare(
        self,
        sample: Frame,
        y: Columns,
        within: Columns,
        design: Design | None,
        alpha: float,
        detail: Detail,
    ) -> pd.DataFrame:
        """The differences between the domains, or else between the outcomes in the same rows."""
        survey = Survey.read(sample, design).in_groups(self.by)

        def statistic(by: list[pd.Series], asked: Flags | None) -> Statistic:
            outcomes = survey.outcomes(y, by, self.missing, asked=asked)
            if not several(survey.frame, self.by, "by"):
                whole = outcomes.present & outcomes.present.all(axis=1, keepdims=True)
                if not whole.any():
                    raise ValueError(
                        "No row has all the outcomes in y. To compare their means over different "
                        "rows, fit Hajek(missing='omit') and call its contrast."
                    )
                outcomes = replace(outcomes, values=outcomes.values * whole, present=whole)
            return self._statistic(survey, outcomes)

        outer = several(survey.frame, within, "within")
        inference, index, *_ = self._of_parts(survey, statistic, outer or None)
        return self._differences(inference, index, len(outer), alpha, detail)

    def _choose_variance(self, survey: Survey) -> BaseVariance:
        return choose_variance(self.variance, survey)

    @property
    def _is_per_size(self) -> bool:
        """Whether a site of ``area_frame`` counts by its size. In a total, the outcome has that."""
        return False

    def _site_sizes(self, survey: Survey) -> Floats | None:
        """What each row counts for beside its weight, if anything."""
        if self._is_per_size:
            return read_site_sizes(survey.frame, survey.design)
        if getattr(self, "statistic", None) == "mean":
            size, name = (
                read_site_sizes(survey.frame, survey.design),
                details_of(survey.design).site_size,
            )
            if size is not None and size.std() > _UNEVEN_SITES * size.mean():
                warn(
                    f"The sites differ in {name}, and this mean is per site. For the mean per "
                    f"{name}, use cube.mean, or divide the total of y times {name!r} by the "
                    "frame's."
                )
        return None

    def _analyse(self, survey: Survey, statistics: Sequence[Statistic]) -> Analysis:
        size, method = self._site_sizes(survey), self._choose_variance(survey)
        statistics = [per_size(statistic, size) for statistic in statistics]
        return analyse(statistics, survey, method, self._is_symmetric)

    def _keep(self, analysis: Analysis) -> Self:
        self._set_results(analysis.labels, analysis.inference, analysis.further())
        return self
