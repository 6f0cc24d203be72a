"""The base of every variance estimator."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd

from .._base import Estimator
from .._kernels.jit import Floats
from ..design import Design
from ._outcomes import Outcomes
from ._survey import Survey


class BaseVariance(Estimator):
    """A variance takes the linearized values of any statistic, in ``_variance``."""

    @classmethod
    def _is_default_for(cls, design: Design) -> bool:
        """Whether ``variance="auto"`` picks this class ahead of the general rules."""
        return False

    def _variance(self, survey: Survey, scores: Any) -> tuple[Floats, float]:
        """The variance of each column's sum, and the degrees of freedom.

        ``scores`` is a sparse matrix, rows by outputs, of linearized values times weights.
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

    def fit(self, sample: Any, y: Any, design: Design | None = None) -> Self:
        """Estimate the variance of the estimated total of ``y``, as ``variance_``.

        Parameters
        ----------
        sample : DataFrame
        y : column name, list of names or Series
        design : Design, optional
            The record that the sample carries, by default.

        Returns
        -------
        self
        """
        survey = Survey.read(sample, design)
        outcomes = Outcomes.read(survey.frame, y)
        scores = outcomes.spread(outcomes.values * survey.weight[:, None])
        variance, self.df_ = self._replicate(
            survey,
            lambda weight: outcomes.sum(
                outcomes.values * survey.reweighted(weight).weight[:, None]
            ),
        ) or self._variance(survey, scores)
        self.variance_ = pd.Series(np.asarray(variance), outcomes.index, name="variance")
        return self
