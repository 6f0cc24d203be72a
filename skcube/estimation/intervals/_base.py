"""What every estimate with a standard error shares: its interval and its table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import special
from sklearn.utils.validation import check_is_fitted

from ..._kernels import Floats, Indices
from ..._utils import Estimator, check_choice, check_fraction
from .._text import survey_text


class Results(NamedTuple):
    """The figures of every output."""

    estimate: Floats
    std_error: Floats
    df: Floats


class Limits(Protocol):
    """A rule that gives some of the outputs other limits than the symmetric ones."""

    @property
    def outputs(self) -> Indices:
        """The positions of those outputs."""

    def at(self, alpha: float, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Their limits, given their symmetric ones."""


@survey_text
class IntervalEstimator(Estimator):
    """Estimates with standard errors. Intervals are Student's, unless a rule says otherwise."""

    estimate_: pd.Series
    std_error_: pd.Series
    df_: pd.Series
    # An estimator that release 0.1.0 pickled has neither of these.
    interval: Literal["auto", "t"] = "auto"
    _limits: Sequence[Limits] = ()

    @property
    def _is_symmetric(self) -> bool:
        check_choice("interval", self.interval, ("auto", "t"))
        return self.interval == "t"

    def _set_results(
        self,
        index: pd.Index,
        estimate: Floats,
        std_error: Floats,
        df: Floats,
        limits: Sequence[Limits] = (),
    ) -> None:
        self.estimate_ = pd.Series(estimate, index, name="estimate", dtype=np.float64)
        self.std_error_ = pd.Series(std_error, index, name="std_error", dtype=np.float64)
        self.df_ = pd.Series(df, index, name="df", dtype=np.float64)
        self._limits = limits

    def _bounds(self, alpha: float) -> dict[str, Floats]:
        check_is_fitted(self)
        alpha = check_fraction("alpha", alpha, strict=True)
        estimate, error = self.estimate_.to_numpy(), self.std_error_.to_numpy()
        t = -special.stdtrit(self.df_.to_numpy(), alpha / 2)
        margin = np.where(error == 0, 0.0, error * t)
        low, high = estimate - margin, estimate + margin
        for rule in self._limits:
            own = rule.outputs
            low[own], high[own] = rule.at(alpha, low[own], high[own])
        unknown = np.isnan(error)
        return {
            "ci_low": np.where(unknown, np.nan, low),
            "ci_high": np.where(unknown, np.nan, high),
        }

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The ``1 - alpha`` confidence intervals.

        Parameters
        ----------
        {alpha}

        Returns
        -------
        DataFrame
            The columns ``ci_low`` and ``ci_high``, with a row for each estimate.
        """
        return pd.DataFrame(self._bounds(alpha), self.estimate_.index)

    def summary(self, alpha: float = 0.05) -> pd.DataFrame:
        """The results as a table, with a row for each estimate.

        Parameters
        ----------
        {alpha}

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``std_error``, ``ci_low``, ``ci_high`` and ``df``.
        """
        bounds = self._bounds(alpha)
        columns = {"estimate": self.estimate_.to_numpy(), "std_error": self.std_error_.to_numpy()}
        return pd.DataFrame(columns | bounds | {"df": self.df_.to_numpy()}, self.estimate_.index)
