"""What every estimate with a standard error shares: its interval and its table."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special
from sklearn.utils.validation import check_is_fitted

from .._kernels import Floats
from .._utils import Estimator, check_fraction
from ._text import survey_text


@survey_text
class IntervalEstimator(Estimator):
    """Estimates with standard errors, and their intervals from Student's t."""

    estimate_: pd.Series
    std_error_: pd.Series
    df_: pd.Series

    def _set_results(
        self, index: pd.Index, estimate: Floats, std_error: Floats, df: Floats
    ) -> None:
        self.estimate_ = pd.Series(estimate, index, name="estimate", dtype=np.float64)
        self.std_error_ = pd.Series(std_error, index, name="std_error", dtype=np.float64)
        self.df_ = pd.Series(df, index, name="df", dtype=np.float64)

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
        check_is_fitted(self)
        level = 1 - check_fraction("alpha", alpha, strict=True) / 2
        estimate, error = self.estimate_.to_numpy(), self.std_error_.to_numpy()
        margin = np.where(error == 0, 0.0, error * special.stdtrit(self.df_.to_numpy(), level))
        bounds = {"ci_low": estimate - margin, "ci_high": estimate + margin}
        return pd.DataFrame(bounds, self.estimate_.index)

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
        table = self.conf_int(alpha)
        table.insert(0, "estimate", self.estimate_.to_numpy())
        table.insert(1, "std_error", self.std_error_.to_numpy())
        table["df"] = self.df_.to_numpy()
        return table
