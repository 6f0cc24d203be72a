"""The exact tests for Poisson and for logistic regression."""

from collections.abc import Hashable
from typing import Any

from .._utils import Progress, RandomState
from ._base import ExactTest


class ExactPoissonTest(ExactTest):
    """The exact conditional test of a term in a Poisson regression.

    Parameters
    ----------
    term : str or list of str
        A term of the formula, or a column. Several columns are tested jointly.
    formula : str, optional
        Such as ``"events ~ dose + C(site)"``, or ``"events / exposure ~ dose"``. Without one, call
        ``fit(X, y)``.
    exposure : column, Series or array, optional
        Each row's time or size at risk. Rows with none, and no events, are left out.
    offset : column, Series or array, optional
        A known part of the linear predictor.
    method : {"auto", "enumerate", "cube"}, default="auto"
        "enumerate" is exact, and refuses at once what would take too long. "cube" simulates, and
        allows continuous nuisance covariates. "auto" enumerates when that is cheap and the
        conditional law is not degenerate.
    alternative : {"two-sided", "less", "greater"}, default="two-sided"
        The sign of the coefficient under the alternative.
    two_sided : {"double", "probability"}, default="double"
        Twice the smaller tail, or the chance of a value no more likely than the observed one. For
        several columns, "double" gives the conditional score test.
    n_draws : int, default=9999
        How many accepted draws the cube makes.
    tol : "auto" or float, default="auto"
        How far a draw's nuisance statistics may be from the observed ones, in standard deviations.
        "auto" is 0 where they can be matched exactly, and else at least 0.2.
    random_state : int, Generator, RandomState or None
    n_jobs : int, optional
        The number of threads for the cube; -1 for all. The result does not depend on it.
    progress : "auto" or bool, default="auto"
        "auto" shows a bar after two seconds, in a terminal or a notebook.

    Attributes
    ----------
    pvalue_, mid_pvalue_ : float
        The mid-p counts only half of the ties with the observed statistic.
    mc_error_ : float
        The Monte Carlo standard error of ``pvalue_``; 0 after enumeration.
    method_ : {"enumerate", "cube"}
    statistic_ : float
        The sum of the term over the events; for several columns, the conditional score.
    null_distribution_ : Series
        The probabilities of the statistic's values, which are its index.
    coef_ : float or Series
        The conditional maximum likelihood estimate, or the median-unbiased one where that is
        infinite. It is NaN if the data say nothing about the term.
    tol_, acceptance_rate_ : float
        The cube's tolerance, and the share of its draws that were within it.
    n_rows_ : int
        The number of rows used.
    null_fit_, full_fit_ : statsmodels GLMResults
        The fits without the term and with it.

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
        term: Any,
        *,
        formula: str | None = None,
        exposure: Any = None,
        offset: Any = None,
        method: str = "auto",
        alternative: str = "two-sided",
        two_sided: str = "double",
        n_draws: int = 9999,
        tol: float | str = "auto",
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


class ExactLogisticTest(ExactTest):
    """The exact conditional test of a term in a logistic regression.

    Parameters
    ----------
    term : str or list of str
        A term of the formula, or a column. Several columns are tested jointly.
    formula : str, optional
        Such as ``"cured ~ dose + C(site)"``. The left side can also be ``successes / trials`` or
        ``successes + failures``. Without a formula, call ``fit(X, y)``.
    success : level, optional
        The level of the outcome whose odds are modelled, such as ``"case"``. The default is the
        later of the two, in a categorical's order or else sorted: ``True`` or ``"yes"``.
    trials : column, Series or array, optional
        Each row's number of trials, if the outcome counts successes. Rows with none are left out.
    offset : column, Series or array, optional
        A known part of the linear predictor.
    method : {"auto", "enumerate", "cube"}, default="auto"
        "enumerate" is exact, and refuses at once what would take too long. "cube" simulates, and
        allows continuous nuisance covariates. "auto" enumerates when that is cheap and the
        conditional law is not degenerate.
    alternative : {"two-sided", "less", "greater"}, default="two-sided"
        The sign of the coefficient under the alternative.
    two_sided : {"double", "probability"}, default="double"
        Twice the smaller tail, or the chance of a value no more likely than the observed one. For
        several columns, "double" gives the conditional score test.
    n_draws : int, default=9999
        How many accepted draws the cube makes.
    tol : "auto" or float, default="auto"
        How far a draw's nuisance statistics may be from the observed ones, in standard deviations.
        "auto" is 0 where they can be matched exactly, and else at least 0.2.
    random_state : int, Generator, RandomState or None
    n_jobs : int, optional
        The number of threads for the cube; -1 for all. The result does not depend on it.
    progress : "auto" or bool, default="auto"
        "auto" shows a bar after two seconds, in a terminal or a notebook.

    Attributes
    ----------
    pvalue_, mid_pvalue_ : float
        The mid-p counts only half of the ties with the observed statistic.
    mc_error_ : float
        The Monte Carlo standard error of ``pvalue_``; 0 after enumeration.
    method_ : {"enumerate", "cube"}
    statistic_ : float
        The sum of the term over the events; for several columns, the conditional score.
    null_distribution_ : Series
        The probabilities of the statistic's values, which are its index.
    coef_ : float or Series
        The conditional maximum likelihood estimate, or the median-unbiased one where that is
        infinite. It is NaN if the data say nothing about the term.
    tol_, acceptance_rate_ : float
        The cube's tolerance, and the share of its draws that were within it.
    n_rows_ : int
        The number of rows used.
    success_ : level or None
        The level whose odds are modelled; None if the outcome counts successes.
    null_fit_, full_fit_ : statsmodels GLMResults
        The fits without the term and with it.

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
        term: Any,
        *,
        formula: str | None = None,
        success: Hashable = None,
        trials: Any = None,
        offset: Any = None,
        method: str = "auto",
        alternative: str = "two-sided",
        two_sided: str = "double",
        n_draws: int = 9999,
        tol: float | str = "auto",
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
