"""Pearson's test of independence, corrected for the design."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import special

from ..._frame import listed
from ..._kernels import Floats
from ..._records import Survey
from ..._utils import Estimator, Frame, RowValues, ShowsResult, check_memory, warn
from ...design import Design
from .._text import survey_text
from ..variance import BaseVariance
from ._cross_table import CrossTable, read_cells

# Below this mean number of rows that a cell is expected to have, no chi-squared law holds.
_FEWEST_EXPECTED = 2


def _design_effects(shares: Floats, covariance: Floats) -> Floats:
    """The matrix whose eigenvalues weigh the squares that Pearson's statistic for one row sums."""
    n_rows, n_columns = shares.shape
    # These span the interactions, which are all 0 under independence.
    contrasts = np.kron(*(np.eye(size)[:, 1:] - 1 / size for size in (n_rows, n_columns)))
    inverse = np.divide(1.0, shares, out=np.zeros(shares.shape), where=shares > 0).ravel()
    scaled = inverse[:, None] * contrasts
    simple = np.linalg.pinv(contrasts.T @ scaled, 1e-12, hermitian=True)
    return np.asarray(simple @ (scaled.T @ covariance @ scaled))


@survey_text
class RaoScottTest(ShowsResult, Estimator):
    """Test that two classifications are independent in the population.

    Pearson's statistic on the estimated shares is divided by their mean design effect, and referred
    to an F distribution whose degrees of freedom allow for how much the design effects vary. This
    is the second-order correction of Rao and Scott, and the default of R's ``svychisq``.

    Parameters
    ----------
    {variance}
    missing : {"omit", "raise"}, default="omit"
        What to do with missing values. "omit" treats the rows that have both as a domain.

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

    def __init__(
        self,
        *,
        variance: Literal["auto"] | BaseVariance = "auto",
        missing: Literal["omit", "raise"] = "omit",
    ) -> None:
        self.variance = variance
        self.missing = missing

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
        cells, rows, columns = read_cells(survey, a, b, self.missing)
        for levels in (rows, columns):
            if len(levels) < 2:
                raise ValueError(
                    f"{levels.name!r} has only the level {listed(levels)} in the rows that have "
                    "both values, so there is nothing to test."
                )
        what = f"A test of {len(rows):,} by {len(columns):,} levels"
        check_memory(100.0 * len(cells.index) ** 2, what, "Group the levels first.")
        table = CrossTable("all", variance=self.variance, interval="t")._fit(survey, cells)
        shares = table.estimate_.to_numpy().reshape(len(rows), len(columns))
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
        effects = _design_effects(shares, table.cov_params().to_numpy())
        trace, squares = np.trace(effects), np.sum(effects * effects.T)
        pearson = float((np.square(shares - expected) / expected).sum())
        if trace < 1e-18:
            raise ValueError(
                "The table has no sampling error: the sample is a census, or its design or its "
                "calibration fixes every cell. So there is nothing to test."
            )
        presence = table._kept()[0].presence
        df = table._kept()[0].df
        if presence is not None and not cells.present.all():
            df = min(df, presence.of_all().freedom()[0])
        self.statistic_ = pearson / float(trace)
        self.df_ = (float(trace**2 / squares), float(trace**2 / squares * df))
        self.pvalue_ = float(special.fdtrc(*self.df_, self.statistic_))
        self._shares = pd.DataFrame(shares, rows, columns)
        return self

    def _shown(self) -> tuple[Mapping[str, Any], pd.DataFrame | None]:
        facts = {"F": self.statistic_, "Degrees of freedom": [f"{own:.4g}" for own in self.df_]}
        return facts | {"p-value": self.pvalue_}, self._shares
