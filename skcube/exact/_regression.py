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
