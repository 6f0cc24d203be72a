"""What every estimate with a standard error shares: its interval, its contrasts and its table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from ..._kernels import Floats
from ..._utils import (
    Estimator,
    Frame,
    ShowsResult,
    Values,
    check_choice,
    check_fraction,
    check_memory,
)
from .._text import survey_text
from ._contrasts import Joint, read_contrasts
from ._limits import Limits, Results


def _columns(results: Results, limits: Sequence[Limits], alpha: float) -> dict[str, Floats]:
    low, high = results.bounds(check_fraction("alpha", alpha, strict=True), limits)
    estimate, error, df = results
    return {"estimate": estimate, "std_error": error, "ci_low": low, "ci_high": high, "df": df}


def _table(columns: dict[str, Any], index: pd.Index, quantity: str, alpha: float) -> pd.DataFrame:
    """A table of results, which can tell a plot what to write on its axis."""
    table = pd.DataFrame(columns, index)
    table.attrs["label"] = f"{quantity}, with {100 * (1 - alpha):g}% interval"
    table.attrs["checksum"] = _checksum(columns)
    return table


def _checksum(table: Mapping[str, Any] | pd.DataFrame) -> float:
    values = np.abs([np.asarray(table[name], float) for name in ("estimate", "ci_low", "ci_high")])
    return float(np.log1p(values[np.isfinite(values)]).sum())


def label_of(table: pd.DataFrame) -> str | None:
    """What a table's estimates are, unless they have changed since, as into odds ratios."""
    is_same = np.isclose(table.attrs.get("checksum", np.nan), _checksum(table), 1e-9, 0)
    return table.attrs.get("label") if is_same else None


@survey_text
class IntervalEstimator(ShowsResult, Estimator):
    """Estimates with standard errors. Intervals are Student's, unless a rule says otherwise."""

    estimate_: pd.Series
    std_error_: pd.Series
    df_: pd.Series
    _result = "estimate_"
    # An estimator that release 0.1.0 pickled has none of these.
    interval: Literal["auto", "t"] = "auto"
    _limits: Sequence[Limits] = ()
    _joint: Joint | None = None
    _further: Mapping[str, NDArray[Any]] | None = None

    @property
    def _is_symmetric(self) -> bool:
        check_choice("interval", self.interval, ("auto", "t"))
        return self.interval == "t"

    def _set_results(
        self,
        index: pd.Index,
        results: Results,
        limits: Sequence[Limits],
        joint: Joint,
        further: Mapping[str, NDArray[Any]],
    ) -> None:
        """``further`` are the columns that ``detail=True`` adds."""
        self.estimate_ = pd.Series(results.estimate, index, name="estimate", dtype=np.float64)
        self.std_error_ = pd.Series(results.std_error, index, name="std_error", dtype=np.float64)
        self.df_ = pd.Series(results.df, index, name="df", dtype=np.float64)
        self._limits, self._joint, self._further = limits, joint, further

    def _results(self) -> Results:
        check_is_fitted(self)
        return Results(*(own.to_numpy() for own in (self.estimate_, self.std_error_, self.df_)))

    def _kept(self) -> tuple[Joint, Mapping[str, NDArray[Any]]]:
        check_is_fitted(self)
        if self._joint is None or self._further is None:
            raise ValueError(
                "An earlier release fitted this estimator. Fit it again to use this method."
            )
        return self._joint, self._further

    def _shown(self) -> tuple[Mapping[str, Any], pd.DataFrame | None]:
        return {}, self.summary()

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
        columns = _columns(self._results(), self._limits, alpha)
        return pd.DataFrame(columns, self.estimate_.index, ["ci_low", "ci_high"])

    def _tested(self) -> dict[str, Floats]:
        """The columns that follow ``df`` in every table of this estimator."""
        return {}

    def summary(self, alpha: float = 0.05, *, detail: bool = False) -> pd.DataFrame:
        """The results as a table, with a row for each estimate.

        Parameters
        ----------
        {alpha, detail}

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``std_error``, ``ci_low``, ``ci_high`` and ``df``. A
            regression also has ``pvalue``.
        """
        check_choice("detail", detail, (True, False))
        columns = _columns(self._results(), self._limits, alpha) | self._tested()
        columns |= self._kept()[1] if detail else {}
        return _table(columns, self.estimate_.index, self._quantity, alpha)

    @property
    def _quantity(self) -> str:
        """What the estimates are, in a word."""
        return getattr(self, "statistic", "estimate")

    def cov_params(self) -> pd.DataFrame:
        """The covariances of the estimates, under the design.

        Returns
        -------
        DataFrame
            Square, with a row and a column for each estimate.
        """
        covariance, index = self._kept()[0].covariance, self.estimate_.index
        what = f"The covariances of {len(index):,} estimates"
        check_memory(48.0 * len(index) ** 2, what, "Use contrast() for those that you need.")
        matrix = covariance.without(self.std_error_.isna().to_numpy()).matrix()
        return pd.DataFrame(matrix, index, index)

    def contrast(
        self, weights: Mapping[Any, Any] | Values | Frame, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Estimate and test sums and differences of the estimates, allowing for their covariances.

        Parameters
        ----------
        weights : mapping, Series, DataFrame or array
            One combination is a mapping from the estimates' labels to numbers, or a list with a
            number for each. A label may leave out the variable if there is only one. Several are a
            mapping from names to those, or a matrix with one in each row.
        {alpha}

        Returns
        -------
        DataFrame
            A row for each combination, with ``estimate``, ``std_error``, ``ci_low``, ``ci_high``,
            ``df`` and the two-sided ``pvalue`` for its being 0.

        Examples
        --------
        >>> import pandas as pd
        >>> from skcube import Design, Hajek
        >>> sample = pd.DataFrame({"before": [1, 5, 9, 4], "after": [2, 7, 9, 5], "w": 50})
        >>> means = Hajek().fit(sample, ["before", "after"], Design(weight="w"))
        >>> means.contrast({"change": {"after": 1, "before": -1}}).round(2)
                  estimate  std_error  ci_low  ci_high   df  pvalue
        contrast
        change         1.0        0.4   -0.29     2.29  3.0    0.09
        """
        check_is_fitted(self)
        return self._contrasts(*read_contrasts(self.estimate_.index, weights), alpha)

    def _contrasts(
        self, weights: sparse.csr_array, index: pd.Index, alpha: float, quantity: str = "contrast"
    ) -> pd.DataFrame:
        results, limits = self._kept()[0].contrasts(self._results(), self._limits, weights)
        columns = _columns(results, limits, alpha)
        return _table(columns | {"pvalue": results.pvalues(limits)}, index, quantity, alpha)

    def _differences(self, alpha: float) -> pd.DataFrame:
        """Each domain's estimates less the first domain's. With no domains, each variable's."""
        index = self.estimate_.index
        width = 1
        if isinstance(index, pd.MultiIndex):
            domains = np.array(index.codes[:-1])
            width = int((domains == domains[:, :1]).all(axis=0).sum())
        if len(index) == width:
            raise ValueError(
                "A difference needs two things to compare. Pass by= with two levels or more, or "
                "else several outcomes."
            )
        later = np.arange(width, len(index))
        rows, columns = np.append(later, later % width), np.tile(later - width, 2)
        entries = np.repeat([1.0, -1.0], len(later)), (rows, columns)
        first = ", ".join(map(str, index[0][:-1])) if index.nlevels > 1 else index[0]
        return self._contrasts(
            sparse.csr_array(entries), index[width:], alpha, f"difference from {first}"
        )
