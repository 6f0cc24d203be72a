"""The exact tests for Poisson and for logistic regression."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal

from .._utils import Progress, RandomState, RowValues
from ._base import Alternative, ExactTest, Method, TwoSided, exact_text
from ._input import Term


@exact_text
class ExactPoissonTest(ExactTest):
    """The exact conditional test of a term in a Poisson regression.

    Parameters
    ----------
    {term}
    formula : str, optional
        Such as ``"events ~ dose + C(site)"``, or ``"events / exposure ~ dose"``. Without one, call
        ``fit(X, y)``.
    exposure : column, Series or array, optional
        Each row's time or size at risk. Rows with none, and no events, are left out.
    {offset, method, alternative, two_sided, n_draws, tol, random_state, n_jobs, progress}

    Attributes
    ----------
    {pvalue_, mid_pvalue_, mc_error_, method_, statistic_, null_distribution_, coef_}
    {tol_, acceptance_rate_, n_rows_, null_fit_, full_fit_}

    See Also
    --------
    ExactLogisticTest : The exact test for a yes/no outcome.
    skcube.plotting.plot_null_distribution : A test's null distribution.

    Notes
    -----
    The results, which are the same for the logistic test:

    - ``statistic_``, ``null_distribution_``: The sum of the tested term over the events, and the
      probability of each value that it could have.
    - ``pvalue_``: By default, twice the smaller tail. With ``two_sided="probability"``, the chance
      of a value that is no more likely than the observed one. With ``alternative="less"`` or
      ``"greater"``, one tail.
    - ``mid_pvalue_``: The same, with ties counted half. A discrete statistic makes ``pvalue_``
      conservative. The mid-p is nearer to its nominal level, but has no guarantee.
    - ``coef_``: The conditional maximum likelihood estimate. If the statistic is at an end of its
      range, as in separated data, it is the median-unbiased estimate.
    - ``conf_int(alpha)``: The coefficients that neither tail rejects at ``alpha / 2``, whatever
      ``two_sided`` is. A one-sided test uses one tail at ``alpha``. In separated data, one limit is
      infinite.
    - ``mc_error_``, ``acceptance_rate_``, ``tol_``: For the cube: the simulation's standard error
      of ``pvalue_``, the share of its draws that were accepted, and its tolerance.
    - ``null_fit_``, ``full_fit_``: The statsmodels fits without the term and with it.

    If the data say nothing about the term, as when there are no events, the p-value is 1, ``coef_``
    is NaN, and the interval is the whole line.

    A factor, or a list of terms, is tested jointly. The test uses the conditional score statistic,
    or with ``two_sided="probability"`` the ordering of the Fisher-Freeman-Halton test. ``coef_``
    and the limits are then Series, in which each column is conditioned on all the others.

    The benchmark of answers has the measured size and coverage of these tests.

    ``method="enumerate"`` checks its work before it starts. It refuses a continuous nuisance
    covariate, more than 2 × 10⁹ additions, or more than 10⁷ stored values. The default,
    ``method="auto"``, enumerates if that takes up to 10⁸ additions. It simulates instead if the
    enumerated distribution would be too coarse to use. That is so if it has a single value, or if a
    covariate with more than ten values leaves no value with a probability under 2.5%.

    References
    ----------
    Talovic (2025). *Survey Sampling Methods Applied to Experiments*, chapter 4. PhD thesis,
    University of Neuchâtel.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import ExactPoissonTest
    >>> wards = pd.DataFrame({"falls": [9, 1], "rails": [0, 1], "nights": [400, 400]})
    >>> test = ExactPoissonTest("rails", formula="falls ~ rails", exposure="nights").fit(wards)
    >>> test.method_, round(test.pvalue_, 4), round(test.coef_, 3)
    ('enumerate', 0.0215, -2.197)
    """

    _roles = ("exposure", "offset")
    _ratio = "rate_ratio"

    def __init__(
        self,
        term: Term,
        *,
        formula: str | None = None,
        exposure: RowValues | None = None,
        offset: RowValues | None = None,
        method: Method = "auto",
        alternative: Alternative = "two-sided",
        two_sided: TwoSided = "double",
        n_draws: int = 9999,
        tol: float | Literal["auto"] = "auto",
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.term = term
        self.formula = formula
        self.exposure = exposure
        self.offset = offset
        self.method = method
        self.alternative = alternative
        self.two_sided = two_sided
        self.n_draws = n_draws
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress


@exact_text
class ExactLogisticTest(ExactTest):
    """The exact conditional test of a term in a logistic regression.

    Parameters
    ----------
    {term}
    formula : str, optional
        Such as ``"cured ~ dose + C(site)"``. The left side can also be ``successes / trials`` or
        ``successes + failures``. Without a formula, call ``fit(X, y)``.
    success : level, optional
        The level of the outcome whose odds are modelled, such as ``"case"``. The default is the
        later of the two, in a categorical's order or else sorted: ``True`` or ``"yes"``.
    trials : column, Series or array, optional
        Each row's number of trials, if the outcome counts successes. Rows with none are left out.
    {offset, method, alternative, two_sided, n_draws, tol, random_state, n_jobs, progress}

    Attributes
    ----------
    {pvalue_, mid_pvalue_, mc_error_, method_, statistic_, null_distribution_, coef_}
    {tol_, acceptance_rate_, n_rows_, null_fit_, full_fit_}
    success_ : level or None
        The level whose odds are modelled; None if the outcome counts successes.

    See Also
    --------
    ExactPoissonTest : The exact test for counts.
    skcube.plotting.plot_null_distribution : A test's null distribution.

    Notes
    -----
    A formula can use pandas' accessors, as in ``C(t.dt.quarter)``, and your own variables and
    functions. A Series is aligned on the index, and an array is matched by position. The formula's
    arithmetic turns integers that would overflow into floats. A bare column of dates is a trend in
    days. statsmodels would make it a factor, for which you write ``C(t)``. R's spellings, such as
    ``offset(log(n))``, ``cbind(c, n - c)``, ``factor(g)`` and ``I(x^2)``, get an error that shows
    the spelling to use.

    If some columns of a factor are empty or collinear in your rows, the test is of its other
    columns. Collinear ones give a warning, since the coefficients are then relative to them.

    ``from_glm`` treats what a fitted model has as follows.

    - Constraints, from ``fit_constrained``: It tests the constrained model. It raises an error if
      the constraints fix the tested term.
    - ``freq_weights`` or ``var_weights``: It takes them as counts of rows, or as the denominators
      of a share or a rate. It raises an error if they don't give whole counts.
    - A penalty, a ``scale`` or a robust ``cov_type``: It tests the plain model, with a warning.
    - A left side such as ``c / n``, which statsmodels does not read as arithmetic: It raises an
      error.
    - Another family, link or class, such as ``GEE`` or ``GLMGam``: It raises an error.

    References
    ----------
    Rivest and Gaye (2023), as set out in Talovic (2025). *Survey Sampling Methods Applied to
    Experiments*, section 4.3. PhD thesis, University of Neuchâtel.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import ExactLogisticTest
    >>> arms = pd.DataFrame({"cured": [0, 5], "drug": [0, 1], "patients": [6, 6]})
    >>> test = ExactLogisticTest("drug", formula="cured ~ drug", trials="patients").fit(arms)
    >>> round(test.pvalue_, 4), test.conf_int()[1]
    (0.0152, inf)
    """

    _roles = ("trials", "offset")
    _ratio = "odds_ratio"

    def __init__(
        self,
        term: Term,
        *,
        formula: str | None = None,
        success: Hashable = None,
        trials: RowValues | None = None,
        offset: RowValues | None = None,
        method: Method = "auto",
        alternative: Alternative = "two-sided",
        two_sided: TwoSided = "double",
        n_draws: int = 9999,
        tol: float | Literal["auto"] = "auto",
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.term = term
        self.formula = formula
        self.success = success
        self.trials = trials
        self.offset = offset
        self.method = method
        self.alternative = alternative
        self.two_sided = two_sided
        self.n_draws = n_draws
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
