"""The base of every variance estimator."""

from __future__ import annotations

from collections.abc import Callable
from typing import Self

import pandas as pd

from ..._kernels import Flags, Floats
from ..._records import Selection, Survey
from ..._utils import Columns, Estimator, Frame
from ...design import Design
from .._covariance import Covariance
from .._text import variance_text
from ..chain import Chain, Trace, chain_of
from ..forms import Form, form_of


@variance_text
class BaseVariance(Estimator):
    """A variance chooses the form of a sample's first draw, or else makes replicates."""

    def __init__(self) -> None:
        # Without this, the signature of a variance with no arguments would be that of __new__.
        pass

    def _form(self, draw: Selection) -> Form:
        return form_of(draw)

    def _chain(self, survey: Survey) -> Chain:
        return chain_of(survey, self._form)

    def _covariance(
        self, chain: Chain, trace: Trace, statistic: Callable[[Floats], Floats]
    ) -> tuple[Covariance, float]:
        """Each output's variance, and the degrees of freedom.

        ``trace`` has the statistic's scores. ``statistic`` maps final weights, which may be 0, to
        the estimates. One that then has no value is NaN.
        """
        return chain.covariance(trace)

    def _check(self, is_negative: Flags) -> None:
        """Warn of the outputs whose variance is negative, if that can be."""

    def _suits_nonsmooth(self, survey: Survey) -> bool:
        """Whether it has replicates that give the variance of a statistic that is not smooth."""
        return type(self)._covariance is not BaseVariance._covariance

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
        chain, values = self._chain(survey), outcomes.values
        trace = chain.trace(outcomes.scores(values * survey.weight[:, None]))
        covariance, self.df_ = self._covariance(
            chain, trace, lambda weight: outcomes.sum(values * weight[:, None])
        )
        variance = chain.checked(covariance).variance
        self._check(variance < 0)
        self.variance_ = pd.Series(variance, outcomes.index, name="variance")
        return self
