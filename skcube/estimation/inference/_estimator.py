"""What every estimate with a standard error shares: its interval, its contrasts and its table."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from ..._frame import listed
from ..._kernels import Flags, Floats
from ..._utils import (
    Alternative,
    Estimator,
    Frame,
    ShowsResult,
    Values,
    check_choice,
    check_memory,
    warn,
)
from .._text import survey_text
from ._contrasts import differences, read_contrasts
from ._delta import is_function, of_function
from ._inference import Inference

Detail = bool | Literal["all"]


def table_of(inference: Inference, alpha: float, alternative: str) -> dict[str, Any]:
    """The columns that every table of estimates starts with."""
    low, high = inference.interval(alpha, alternative)
    figures = inference.estimate, inference.std_error, low, high, inference.errors.df
    return dict(zip(("estimate", "std_error", "ci_low", "ci_high", "df"), figures, strict=True))


def _warn_of_cut_limits(index: pd.Index, is_cut: Flags) -> None:
    if is_cut.any():
        warn(
            f"The sample is too small to bound the quantile for {listed(index[is_cut])}. The "
            "interval stops at the sample's most extreme value, and is too short. Pass bounds=, at "
            "which it then stops."
        )


def titled(columns: dict[str, Any], index: pd.Index, **facts: Any) -> pd.DataFrame:
    """A table of results, whose ``facts`` tell a plot what to write, and ``pool`` what it is."""
    table = pd.DataFrame(columns, index)
    label = f"{facts['quantity']}, with {100 * (1 - facts['alpha']):g}% interval"
    table.attrs = facts | {"label": label, "checksum": _checksum(columns)}
    return table


def _exponentiated(table: pd.DataFrame) -> pd.DataFrame:
    """A table of logarithms as one of ratios. Their standard errors are by the delta method."""
    columns: dict[Any, Any] = {name: values.to_numpy() for name, values in table.items()}
    with np.errstate(over="ignore", invalid="ignore"):
        columns |= {name: np.exp(columns[name]) for name in ("estimate", "ci_low", "ci_high")}
        columns |= {"cv": columns["std_error"]} if "cv" in columns else {}
        columns["std_error"] = columns["std_error"] * columns["estimate"]
    facts: dict[Any, Any] = {**table.attrs, "no_effect": 1.0, "ends": (0.0, np.inf)}
    return titled(columns, table.index, **facts | {"quantity": f"exp({facts['quantity']})"})


def _checksum(table: Mapping[str, Any] | pd.DataFrame) -> float:
    values = np.abs([np.asarray(table[name], float) for name in ("estimate", "ci_low", "ci_high")])
    return float(np.log1p(values[np.isfinite(values)]).sum())


def label_of(table: pd.DataFrame) -> str | None:
    """What a table's estimates are, unless they have changed since, as into odds ratios."""
    is_same = np.isclose(table.attrs.get("checksum", np.nan), _checksum(table), 1e-9, 0)
    return table.attrs.get("label") if is_same else None


@survey_text
class IntervalEstimator(ShowsResult, Estimator):
    """An estimator whose results are one ``Inference``, with a label for each output."""

    estimate_: pd.Series
    std_error_: pd.Series
    df_: pd.Series
    _result = "estimate_"
    # An estimator that an earlier release pickled lacks some of these.
    interval: Literal["auto", "t"] = "auto"
    bounds: Any = None
    by: Any = None
    domain: Any = None
    overall: bool = False
    alternative: Alternative = "two-sided"
    _inference: Inference | None = None
    _further: Mapping[str, NDArray[Any]] = MappingProxyType({})

    @property
    def _is_symmetric(self) -> bool:
        check_choice("interval", self.interval, ("auto", "t"))
        return self.interval == "t"

    @property
    def _remedy(self) -> str | None:
        """For an estimate whose rows show no variation, if that is not ``bounds``."""
        return None

    @property
    def _side(self) -> str:
        check_choice("alternative", self.alternative, ("two-sided", "less", "greater"))
        return self.alternative

    def _set_results(
        self, index: pd.Index, inference: Inference, further: Mapping[str, NDArray[Any]]
    ) -> None:
        """``further`` are the columns that ``detail=True`` adds."""
        _warn_of_cut_limits(index, inference.is_cut(0.05, self._side))
        inference.check(index, self._remedy)
        if self.bounds is not None and inference.is_symmetric and not inference.special:
            warn(
                "A symmetric interval makes no use of bounds=. Leave out interval='t' to use them."
            )
        self.estimate_ = pd.Series(inference.estimate, index, name="estimate", copy=True)
        self.std_error_ = pd.Series(inference.std_error, index, name="std_error", copy=True)
        self.df_ = pd.Series(inference.errors.df, index, name="df", dtype=np.float64, copy=True)
        self._inference, self._further = inference, further

    def _kept(self, *, or_student: bool = False) -> Inference:
        """The fitted inference. Student's intervals need only the public attributes."""
        check_is_fitted(self)
        if self._inference is not None:
            return self._inference
        if not or_student:
            raise ValueError(
                "An earlier release fitted this estimator. Fit it again to use this method."
            )
        figures = (each.to_numpy() for each in (self.estimate_, self.std_error_, self.df_))
        return Inference.of_student(*figures)

    def _check_level(self, inference: Inference, alpha: float) -> None:
        """Warn of the limits that are cut at this level, and were not at the fit's."""
        cut, before = (inference.is_cut(level, self._side) for level in (alpha, 0.05))
        _warn_of_cut_limits(self.estimate_.index, cut & ~before)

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
        inference = self._kept(or_student=True)
        low, high = inference.interval(alpha, self._side)
        self._check_level(inference, alpha)
        return pd.DataFrame({"ci_low": low, "ci_high": high}, self.estimate_.index)

    def _tested(self, detail: Detail) -> dict[str, Floats]:
        """The columns that follow ``df``."""
        return {}

    def _families(self, columns: Mapping[str, Any], detail: Detail) -> dict[str, Floats]:
        """The columns that follow those of ``detail=True``, from tests over several rows."""
        return {}

    def summary(
        self, alpha: float = 0.05, *, detail: Detail = False, exp: bool = False
    ) -> pd.DataFrame:
        """The results as a table, with a row for each estimate.

        Parameters
        ----------
        {alpha, detail, exp}

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``std_error``, ``ci_low``, ``ci_high`` and ``df``. A
            regression also has ``pvalue``.
        """
        check_choice("detail", detail, (True, False, "all"))
        check_choice("exp", exp, (True, False))
        inference = self._kept(or_student=not detail)
        columns = table_of(inference, alpha, self._side) | self._tested(detail)
        self._check_level(inference, alpha)
        columns |= dict(self._further if detail else {}) | self._families(columns, detail)
        columns |= inference.described() if detail == "all" else {}
        table = self._table(columns, self.estimate_.index, inference, self._quantity, alpha)
        return _exponentiated(table) if exp else table

    def _table(
        self,
        columns: dict[str, Any],
        index: pd.Index,
        inference: Inference,
        quantity: str,
        alpha: float,
    ) -> pd.DataFrame:
        low, high = inference.support.ends
        facts = {"ends": (float(low.min()), float(high.max())), "alternative": self._side}
        return titled(columns, index, quantity=quantity, alpha=float(alpha), **facts)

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
        covariance, index = self._kept().covariance, self.estimate_.index
        what = f"The covariances of {len(index):,} estimates"
        check_memory(48.0 * len(index) ** 2, what, "Use contrast() for those that you need.")
        matrix = covariance.without(self.std_error_.isna().to_numpy()).matrix()
        return pd.DataFrame(matrix, index, index)

    def contrast(
        self,
        weights: Mapping[Any, Any] | Values | Frame | Callable[[pd.Series], Any],
        alpha: float = 0.05,
        *,
        detail: Detail = False,
        null: float | None = None,
    ) -> pd.DataFrame:
        """Estimate and test sums and differences of the estimates, allowing for their covariances.

        Parameters
        ----------
        weights : mapping, Series, DataFrame, array or function
            One combination is a mapping from the estimates' labels to numbers, or a list with a
            number for each. A label may leave out the variable if there is only one. Several are a
            mapping from names to those, or a matrix with one in each row. A smooth function gets
            ``estimate_``, and returns a number, a Series or a mapping. Its error is by the delta
            method.
        {alpha}
        detail : bool or "all", default=False
            "all" adds ``interval`` and ``interval_df``, as in ``summary``.
        {null}

        Returns
        -------
        DataFrame
            A row for each combination, with ``estimate``, ``std_error``, ``ci_low``, ``ci_high``,
            ``df`` and the ``pvalue`` for its being ``null``.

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
        inference, index = self._kept(), self.estimate_.index
        return self._contrasted(inference, index, weights, null, alpha, detail)

    def _contrasted(
        self,
        inference: Inference,
        index: pd.Index,
        weights: Any,
        null: float | None,
        alpha: float,
        detail: Detail,
    ) -> pd.DataFrame:
        if null is not None and not (isinstance(null, numbers.Real) and np.isfinite(float(null))):
            raise ValueError(f"null must be a number, such as 1 for a ratio, and not {null!r:.40}.")
        if is_function(weights):
            inference, labels, is_ratio = of_function(inference, index, weights)
        else:
            matrix, labels = self._read_contrasts(index, weights)
            inference, is_ratio = inference.contrast(matrix), np.zeros(len(labels), bool)
        table = self._contrasts(inference, labels, alpha, detail, null=null or 0.0)
        if null is None:
            table["pvalue"] = table["pvalue"].mask(is_ratio)
        if null is not None or is_ratio.all():
            table.attrs["no_effect"] = 1.0 if null is None else float(null)
        return table

    def _read_contrasts(self, index: pd.Index, weights: Any) -> tuple[sparse.csr_array, pd.Index]:
        return read_contrasts(index, weights)

    def _contrasts(
        self,
        inference: Inference,
        index: pd.Index,
        alpha: float,
        detail: Detail,
        quantity: str = "contrast",
        null: float = 0.0,
    ) -> pd.DataFrame:
        check_choice("detail", detail, (True, False, "all"))
        inference.check(index, self._remedy)
        columns = table_of(inference, alpha, self._side)
        columns["pvalue"] = inference.pvalue(null, self._side)
        columns |= inference.described() if detail == "all" else {}
        return self._table(columns, index, inference, quantity, alpha)

    def _differences(
        self, inference: Inference, index: pd.Index, n_within: int, alpha: float, detail: Detail
    ) -> pd.DataFrame:
        matrix, labels, first = differences(index, n_within)
        quantity = f"difference from {first}"
        return self._contrasts(inference.contrast(matrix), labels, alpha, detail, quantity)
