"""Pearson's test of independence, corrected for the design."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from ..._frame import listed
from ..._kernels import Floats, Indices
from ..._records import Outcomes, Survey, indicator, read_site_sizes
from ..._utils import Columns, Estimator, Frame, RowValues, ShowsResult, check_memory, warn
from ...design import Design
from .._subpopulations import ALL, Domain, Subpopulations, index_of, within
from .._text import survey_text
from ..inference import RandomUnits, rao_scott_test
from ..statistics import Analysis, analyse_each, per_size
from ..variance import BaseVariance, choose_variance
from ._cross_table import CellShares, read_cells, read_classifications

# Below this mean number of rows that a cell is expected to have, no chi-squared law holds.
_FEWEST_EXPECTED = 2
_COLUMNS = ["statistic", "df_num", "df_denom", "pvalue"]


def _for_few_clusters(cells: Outcomes, level: Indices, units: RandomUnits) -> Floats:
    """By cell, what enlarges its error if whole clusters make up its ``level`` of one margin.

    The k clusters of such a level vary about its own shares, which takes 1 / k of their variance.
    """
    ones = np.ones(len(level))
    if len(units.random) == len(cells.values) or not len(units.prob):
        return ones
    in_cells = units.sum(cells.to_sparse(cells.values * cells.present))
    is_in = sparse.csr_array(in_cells @ indicator(level, level.max() + 1) > 0).astype(np.float64)
    if is_in.sum(axis=1).max() > 1:
        return ones
    # The design's variance allows for the strata's means itself.
    count, left = is_in.sum(axis=0), is_in.T @ (1 - 1 / np.bincount(units.stratum)[units.stratum])
    return np.asarray(np.sqrt(np.maximum(left / np.maximum(count - 1, 1), 1))[level])


def _checked(
    cells: Outcomes, rows: pd.Index, columns: pd.Index
) -> tuple[Outcomes, pd.Index, pd.Index]:
    for levels in (rows, columns):
        if len(levels) < 2:
            raise ValueError(
                f"{levels.name!r} has only the level {listed(levels)} in the rows that have "
                "both values, so there is nothing to test."
            )
    what = f"A test of {len(rows):,} by {len(columns):,} levels"
    check_memory(100.0 * len(cells.index) ** 2, what, "Group the levels first.")
    return cells, rows, columns


@survey_text
class RaoScottTest(ShowsResult, Estimator):
    """Test that two classifications are independent in the population.

    Pearson's statistic on the estimated shares is divided by their mean design effect, and referred
    to an F distribution whose degrees of freedom allow for how much the design effects vary. This
    is the second-order correction of Rao and Scott, and the default of R's ``svychisq``. If a
    classification is one of whole clusters, its levels' variances are corrected for their number.

    Parameters
    ----------
    {variance}
    missing : {"omit", "raise"}, default="omit"
        What to do with missing values. "omit" treats the rows that have both as a domain.
    by : column name, list of names or Series, optional
        The domains, each of which gets its own test. The attributes are then Series.
    {domain, overall}

    Attributes
    ----------
    statistic_ : float
        The F statistic.
    df_ : (float, float)
        Its degrees of freedom: the numerator's and the denominator's.
    pvalue_ : float
        The chance of a greater statistic under independence.

    See Also
    --------
    SurveyGLM : Regressions with the design's standard errors.

    References
    ----------
    Rao, J. N. K. and Scott, A. J. (1984). On chi-squared tests for multiway contingency tables with
    cell proportions estimated from survey data. *Annals of Statistics* 12, 46-60.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import Design, RaoScottTest
    >>> sample = pd.DataFrame({"sex": [*"ffffmmmm"] * 5, "vote": [*"aaabbbba"] * 5, "w": 100})
    >>> round(RaoScottTest().fit(sample, "sex", "vote", Design(weight="w")).pvalue_, 4)
    0.0032
    """

    # A test that an earlier release pickled has none of these.
    by: Columns = None
    domain: Domain = None
    overall = False

    def __init__(
        self,
        *,
        variance: Literal["auto"] | BaseVariance = "auto",
        missing: Literal["omit", "raise"] = "omit",
        by: Columns = None,
        domain: Domain = None,
        overall: bool = False,
    ) -> None:
        self.variance = variance
        self.missing = missing
        self.by = by
        self.domain = domain
        self.overall = overall

    def fit(self, sample: Frame, a: RowValues, b: RowValues, design: Design | None = None) -> Self:
        """Test a sample.

        Parameters
        ----------
        {sample}
        a : column name, Series or array
            The first classification.
        b : column name, Series or array
            The second.
        {design}

        Returns
        -------
        self
            The fitted test.
        """
        survey = Survey.read(sample, design)
        parts = Subpopulations.read(self, survey.frame, survey.inside)
        columns, size = (
            read_classifications(survey, a, b, self.missing),
            read_site_sizes(survey.frame, survey.design),
        )
        labels, tables = [], []
        for label, rows in parts.each():
            with within(label):
                tables.append(_checked(*read_cells(survey, columns, self.missing, rows)))
            labels.append(label)
        statistics = [per_size(CellShares(cells), size) for cells, *_ in tables]
        analyses = analyse_each(statistics, survey, choose_variance(self.variance, survey), True)[0]
        tests = []
        for label, table, analysis in zip(labels, tables, analyses, strict=True):
            with within(label):
                tests.append(self._test(*table, analysis))
        statistic, df_num, df_denom, pvalue = tests[0]
        if parts.by:
            results = pd.DataFrame(tests, index_of(labels), _COLUMNS)
            statistic, df_num, df_denom, pvalue = (results[name] for name in _COLUMNS)
        self.statistic_, self.df_, self.pvalue_ = statistic, (df_num, df_denom), pvalue
        return self

    def _test(self, cells: Outcomes, rows: pd.Index, columns: pd.Index, analysis: Analysis) -> Any:
        inference, units = analysis.inference, analysis.units
        shares = inference.estimate.reshape(len(rows), len(columns))
        expected = np.outer(shares.sum(axis=1), shares.sum(axis=0))
        if shares.min() < 0 or expected.min() <= 0:
            raise ValueError(
                "Negative weights give a cell a negative share. Calibrate with method='raking'."
            )
        if cells.present[:, 0].sum() < _FEWEST_EXPECTED * shares.size:
            warn(
                f"The table has {shares.size:,} cells for {cells.present[:, 0].sum():,} rows, so "
                "the p-value can't be trusted. Merge levels."
            )
        # The test has the degrees of freedom of all the table's rows.
        every = sparse.csr_array(np.ones((shares.size, 1)))
        df = inference.errors.combined(every, inference.error).design_df.item()
        margins = np.divmod(np.arange(shares.size), len(columns))
        factor = np.maximum(*(_for_few_clusters(cells, level, units) for level in margins))
        covariance = inference.covariance.matrix() * np.outer(factor, factor)
        statistic, *dfs, pvalue = rao_scott_test(shares, covariance, df)
        if np.isnan(statistic):
            raise ValueError(
                "The table has no sampling error: the sample is a census, or its design or its "
                "calibration fixes every cell. So there is nothing to test."
            )
        self._shares = pd.DataFrame(shares, rows, columns)
        return statistic, *dfs, pvalue

    def summary(self) -> pd.DataFrame:
        """The test as a table, with a row for each level of ``by``.

        Returns
        -------
        DataFrame
            The F ``statistic``, its degrees of freedom ``df_num`` and ``df_denom``, and ``pvalue``.
        """
        check_is_fitted(self)
        columns = dict(zip(_COLUMNS, (self.statistic_, *self.df_, self.pvalue_), strict=True))
        return pd.DataFrame(columns, None if np.ndim(self.pvalue_) else pd.Index([ALL]))

    def _shown(self) -> tuple[Mapping[str, Any], pd.DataFrame | None]:
        if np.ndim(self.pvalue_):
            return {}, self.summary()
        facts = {"F": self.statistic_, "Degrees of freedom": [f"{df:.4g}" for df in self.df_]}
        return facts | {"p-value": self.pvalue_}, self._shares
