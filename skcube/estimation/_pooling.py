"""One table from the analyses of several imputed files."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._frame import listed
from .._kernels import Floats
from .._utils import check_choice, check_fraction, warn
from .inference import IntervalEstimator, label_of, t_quantile, titled

_FIGURES = ["estimate", "std_error", "ci_low", "ci_high", "df"]
# No rule's intervals are mostly shorter than this part of Student's.
_SHORTEST = 0.88


def _tables(results: Any, alpha: float | None) -> list[pd.DataFrame]:
    """The results as tables that have the same rows, in the same order."""
    given = results.values() if isinstance(results, Mapping) else results
    is_many = isinstance(given, Iterable) and not isinstance(given, pd.DataFrame | str)
    tables = [
        entry.summary(alpha or 0.05) if isinstance(entry, IntervalEstimator) else entry
        for entry in (given if is_many else [])
    ]
    if len(tables) < 2 or not all(
        isinstance(table, pd.DataFrame) and set(_FIGURES) <= set(table.columns) for table in tables
    ):
        raise TypeError(
            "results must be a list of two or more fitted estimators, or of tables that have "
            f"{', '.join(_FIGURES)}: one for each imputed file."
        )
    first = tables[0]
    for later in tables[1:]:
        is_same = later.index.equals(first.index)
        if not is_same and (
            len(later) != len(first)
            or not later.index.isin(first.index).all()
            or later.index.has_duplicates
        ):
            odd = sorted(set(later.index) ^ set(first.index), key=str)
            raise ValueError(
                f"The tables must have the same rows, but not all have {listed(odd)}. "
                "Run one analysis on every file, and merge any level that some of them lack."
            )
        for fact in ("quantity", "alpha", "alternative"):
            if (
                later.attrs.get(fact) != first.attrs.get(fact)
                and fact in later.attrs
                and fact in first.attrs
            ):
                raise ValueError(
                    f"The tables differ in their {fact}: {first.attrs[fact]!r} and "
                    f"{later.attrs[fact]!r}. Run one analysis on every file."
                )
    if alpha is not None and first.attrs.get("alpha", alpha) != alpha:
        raise ValueError(
            f"The tables were made with alpha={first.attrs['alpha']:g}. Make them with "
            f"alpha={alpha:g}, or pass the fitted estimators."
        )
    return [
        table if table.index.equals(first.index) else table.loc[first.index] for table in tables
    ]


def _check_read_rightly(
    tables: list[pd.DataFrame], gap: Floats, error: Floats, reach: list[Floats], tail: float
) -> None:
    """A table that has been through a file no longer says what its level and its null are."""
    df = np.array([table["df"].to_numpy(np.float64, na_value=np.nan) for table in tables])
    t, is_two_sided = t_quantile(df, tail), np.isfinite(reach[0] + reach[1])
    lengths = ((reach[0] + reach[1]) / (2 * t * error))[is_two_sided & (error > 0)]
    if "alpha" not in tables[0].attrs and len(lengths) and np.median(lengths) < _SHORTEST:
        warn(
            "The tables' intervals are shorter than their standard errors give at this level. If "
            "they were made with another alpha=, pass it to pool too."
        )
    if not all("pvalue" in table for table in tables) or "no_effect" in tables[0].attrs:
        return
    pvalue = np.array([table["pvalue"].to_numpy(np.float64, na_value=np.nan) for table in tables])
    scores = (
        np.abs(gap) / np.where(gap > 0, *reach) * t,
        t_quantile(df, np.maximum(pvalue, 1e-4) / 2),
    )
    if (is_two_sided & (np.minimum(scores[0], 3) > 1.5 * scores[1] + 0.75)).any():
        raise ValueError(
            "The tables' p-values are not those of tests against 0, as if they held ratios. Pool "
            "the fitted estimators or their own tables, or else tables of logarithms."
        )


def pool(
    results: Iterable[Any], *, alpha: float | None = None, detail: bool = False
) -> pd.DataFrame:
    """Combine the analyses of several imputed files by Rubin's rules.

    The estimate is the files' mean. Its variance is the mean of theirs, plus 1 + 1 / m times the
    variance between the m estimates. The degrees of freedom are Barnard and Rubin's, which never
    exceed the design's. No limit is nearer than the files' own are on average, so a rare share
    keeps its room. Ratios of effects, and tables with ``exp=True``, are pooled as logarithms.

    Parameters
    ----------
    results : list of DataFrames, or of fitted estimators
        One analysis of each file, such as the tables of ``cube.mean`` or ``cube.glm``.
    alpha : float, optional
        One minus the confidence level. By default it is the tables' own, or else 0.05.
    detail : bool, default=False
        Add ``missing_information``, the fraction of the variance that the imputation causes.

    Returns
    -------
    DataFrame
        The columns ``estimate``, ``std_error``, ``ci_low``, ``ci_high`` and ``df``, and ``pvalue``
        if the tables have it.

    See Also
    --------
    Hajek : The weighted mean.

    References
    ----------
    Rubin, D. B. (1987). *Multiple Imputation for Nonresponse in Surveys*. Wiley.

    Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation.
    *Biometrika* 86, 948-955.

    Examples
    --------
    >>> import pandas as pd
    >>> import skcube
    >>> files = [pd.DataFrame({"y": [3, 5, 4, 8, last], "w": 100}) for last in (4, 5, 6)]
    >>> design = skcube.Design(weight="w", fpc=False)
    >>> table = skcube.pool([file.cube.mean("y", design=design) for file in files])
    >>> table[["estimate", "std_error", "df"]].round(2)
              estimate  std_error    df
    variable
    y              5.0       0.88  2.65
    """
    check_choice("detail", detail, (True, False))
    tables = _tables(results, alpha and check_fraction("alpha", alpha, strict=True))
    first, m = tables[0], len(tables)
    facts: dict[Any, Any] = dict(first.attrs) if label_of(first) else {}
    alpha = alpha or first.attrs.get("alpha", 0.05)
    alternative, null = (
        first.attrs.get("alternative", "two-sided"),
        first.attrs.get("no_effect", 0.0),
    )
    tail = alpha / 2 if alternative == "two-sided" else alpha
    figures = np.array([table[_FIGURES].to_numpy(np.float64, na_value=np.nan) for table in tables])
    estimate: Any
    estimate, error, low, high, design_df = figures.transpose(2, 0, 1)
    if (lacks := np.isnan(estimate + error)).any():
        warn(
            f"{listed(first.index[lacks.any(axis=0)])} lacks an estimate or a standard error in "
            "some of the files, so it can't be pooled."
        )
    is_logged = (null == 1) & (estimate > 0).all(axis=0)
    with np.errstate(all="ignore"):
        error = np.where(is_logged, error / estimate, error)
        estimate, low, high = (
            np.where(is_logged, np.log(np.maximum(figure, 0)), figure)
            for figure in (estimate, low, high)
        )
        _check_read_rightly(
            tables, estimate - null * ~is_logged, error, [estimate - low, high - estimate], tail
        )
        mean, between = estimate.mean(axis=0), (1 + 1 / m) * estimate.var(axis=0, ddof=1)
        variance = np.square(error).mean(axis=0) + between
        share, complete = np.where(variance > 0, between / variance, 0.0), design_df.mean(axis=0)
        observed = np.where(np.isinf(complete), np.inf, (complete + 1) / (complete + 3) * complete)
        df = np.maximum(1 / (np.square(share) / (m - 1) + 1 / (observed * (1 - share))), 1.0)
        # A census has no degrees of freedom to limit those of the imputations.
        df = np.where(error.any(axis=0), df, np.where(share > 0, m - 1.0, complete))
        t = t_quantile(df, tail)
        reach = np.array([estimate - low, high - estimate]).mean(axis=1)
        spread = np.maximum(np.sqrt(variance), reach / t)
        limits = mean + np.array([[-1], [1]]) * t * spread
        gap = mean - null * ~is_logged
        side = gap < 0 if alternative == "two-sided" else np.full(len(gap), alternative == "less")
        score = np.where(gap == 0, 0.0, np.where(side, -gap / spread[1], gap / spread[0]))
        pvalue = special.stdtr(df, -score) * (2 if alternative == "two-sided" else 1)
        mean, limits = (np.where(is_logged, np.exp(each), each) for each in (mean, limits))
        information = (share * (df + 1) + 2) / (df + 3) * (share > 0)
    ends: list[Any] = [table.attrs.get("ends", (-np.inf, np.inf)) for table in tables]
    # Tables that have been rescaled no longer lie within what they remember.
    if not (figures[..., 2] < np.min(ends)).any() and not (figures[..., 3] > np.max(ends)).any():
        limits = np.clip(limits, np.fmin(np.min(ends), mean), np.fmax(np.max(ends), mean))
    std_error = np.sqrt(variance) * np.where(is_logged, mean, 1.0)
    columns = dict(zip(_FIGURES, (mean, std_error, *limits, df), strict=True))
    columns |= {"pvalue": np.where(np.isnan(variance), np.nan, pvalue)} if "pvalue" in first else {}
    columns |= {"missing_information": information} if detail else {}
    facts |= {"alpha": alpha, "alternative": alternative}
    facts |= {"no_effect": null} if "no_effect" in first.attrs else {}
    return titled(columns, first.index, **{"quantity": "estimate"} | facts)
