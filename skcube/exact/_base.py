"""What the exact Poisson and logistic tests share: everything but their family."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable
from sklearn.utils.validation import check_is_fitted

from .._frame import as_frame, listed
from .._records import with_recorded_levels
from .._utils import (
    Estimator,
    Frame,
    Progress,
    RandomState,
    RowValues,
    SharedText,
    ShowsResult,
    Workers,
    check_choice,
    check_count,
    check_fraction,
    check_memory,
    common_text,
    resolve_seed,
    warn,
)
from ._input import (
    Model,
    SuccessTable,
    Term,
    from_columns,
    from_formula,
    from_results,
    warn_of_design,
)
from ._laws import (
    CHEAP_BUDGET,
    FULL_BUDGET,
    Enumeration,
    Inversion,
    Law,
    Ordering,
    OutOfReach,
    Simulation,
    Table,
    configure,
    independent,
    redundant,
    single_value,
    tabulate,
    tail_levels,
    wald_and_likelihood_ratio,
)

if TYPE_CHECKING:
    from statsmodels.base.wrapper import ResultsWrapper
    from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper

Method: TypeAlias = Literal["auto", "enumerate", "cube"]
Alternative: TypeAlias = Literal["two-sided", "less", "greater"]
TwoSided: TypeAlias = Literal["double", "probability"]

exact_text = SharedText(
    """
    term : str or list of str
        A term of the formula, or a column. Several columns are tested jointly.
    offset : column, Series or array, optional
        A known part of the linear predictor.
    method : {"auto", "enumerate", "cube"}, default="auto"
        "enumerate" is exact, and refuses at once what would take too long. "cube" simulates, and
        allows continuous nuisance covariates. "auto" enumerates when that is cheap and the
        conditional distribution is not degenerate.
    alternative : {"two-sided", "less", "greater"}, default="two-sided"
        The sign of the coefficient under the alternative.
    two_sided : {"double", "probability"}, default="double"
        Twice the smaller tail, or the chance of a value no more likely than the observed one. For
        several columns, "double" gives the conditional score test.
    n_draws : int, default=9999
        How many accepted draws the cube makes.
    tol : "auto" or float, default="auto"
        How far the sufficient statistics of the other terms may be, in a simulated draw, from their
        observed values. It is in standard deviations. "auto" is 0 where they can be matched
        exactly, and else at least 0.2.
    alpha : float, default=0.05
        One minus the confidence level: 0.05 gives 95% intervals.
    pvalue_ : float
        The p-value, given the sufficient statistics of the other terms.
    mid_pvalue_ : float
        The p-value that counts only half of the ties with the observed statistic.
    mc_error_ : float
        The Monte Carlo standard error of ``pvalue_``; 0 after enumeration.
    method_ : {"enumerate", "cube"}
        How the conditional distribution was found.
    statistic_ : float
        The sum of the term over the events; for several columns, the conditional score.
    null_distribution_ : Series
        The probabilities of the statistic's values, which are its index.
    coef_ : float or Series
        The conditional maximum likelihood estimate, or the median-unbiased one where that is
        infinite. It is NaN if the data say nothing about the term.
    tol_ : float
        The tolerance that the cube used; 0 after enumeration.
    acceptance_rate_ : float
        The share of the cube's draws that were within the tolerance; 1 after enumeration.
    n_rows_ : int
        The number of rows used.
    null_fit_ : statsmodels GLMResults
        The maximum likelihood fit without the term.
    full_fit_ : statsmodels GLMResults
        The maximum likelihood fit with the term.
    """,
    parent=common_text,
)


def _too_coarse(law: Law, table: Table) -> bool:
    """Whether a covariate of many values leaves no outcome rare enough to be rejected at 5%.

    Rounding a continuous covariate does that. The observed statistic plays no part in the answer,
    so the choice of method can't bias the test.
    """
    return law.prob.min() > 0.025 and any(len(np.unique(x)) > 10 for x in table.nuisance.T)


@exact_text
class ExactTest(ShowsResult, Estimator):
    """A test of one term, given the sufficient statistics of all the others."""

    _statistic_name = "Test statistic"  # for a test that release 0.1.0 pickled

    _roles: ClassVar[tuple[str, ...]]  # the arguments that give one value a row
    _ratio: ClassVar[str]  # what the exponential of the coefficient is

    term: Term
    formula: str | None
    method: Method
    alternative: Alternative
    two_sided: TwoSided
    n_draws: int
    tol: float | Literal["auto"]
    random_state: RandomState
    n_jobs: int | None
    progress: Progress
    success: Hashable = None  # only the logistic test takes it

    def fit(self, X: Frame | Mapping[str, Any], y: RowValues | None = None) -> Self:
        """Find the conditional distribution and the p-value.

        Parameters
        ----------
        X : DataFrame or 2-D array
            With a formula, its data. Without one, the covariates, to which an intercept is added.
        y : column, Series or array, optional
            The outcome, when there is no formula.
        """
        self._check_arguments()
        roles = {name: getattr(self, name) for name in self._roles}
        data = with_recorded_levels(X)
        if self.formula is None:
            model = from_columns(data, y, roles, self.success)
        elif y is not None:
            raise ValueError("The formula names the outcome, so call fit(data) without y.")
        else:
            # As in statsmodels, a formula can use the caller's variables and functions.
            caller = sys._getframe(1)
            scope = {**caller.f_globals, **caller.f_locals}
            model = from_formula(self.formula, data, roles, scope, self.success)
        warn_of_design([X, y], model, columns := model.columns_of(self.term))
        self._fit(model, columns)
        if self.formula is None or isinstance(X, pd.DataFrame):
            self.feature_names_in_ = as_frame(X).columns.to_numpy(object, copy=True)
            self.n_features_in_ = len(self.feature_names_in_)
        return self

    @classmethod
    def from_glm(cls, results: ResultsWrapper, term: Term, **arguments: Any) -> Self:
        """The fitted test of a term in a fitted statsmodels model.

        Parameters
        ----------
        results : statsmodels results
            Of a ``GLM``, a ``Poisson`` or a ``Logit``. Its exposure, offset, trials, weights and
            constraints are kept, and the rows that it dropped stay out. A penalty, a scale or a
            robust covariance has no exact test, and is ignored with a warning.
        {term}
        **arguments
            The test's other arguments, such as ``method`` and ``random_state``. Without
            ``success``, the success is statsmodels' own: a formula's *first* level.
        """
        test = cls(term, **arguments)  # type: ignore[call-arg]
        test._check_arguments()
        for name in ("formula", *cls._roles):
            if arguments.get(name) is not None:
                raise ValueError(f"from_glm takes the {name} from the model. Leave out {name}=.")
        model = from_results(results, term, "trials" in cls._roles, test.success)
        data = [
            getattr(results.model.data, name, None) for name in ("frame", "orig_exog", "orig_endog")
        ]
        warn_of_design(data, model, columns := model.columns_of(term))
        return test._fit(model, columns)

    def _check_arguments(self) -> None:
        check_choice("method", self.method, ("auto", "enumerate", "cube"))
        check_choice("alternative", self.alternative, ("two-sided", "less", "greater"))
        check_choice("two_sided", self.two_sided, ("double", "probability"))
        n_draws = check_count("n_draws", self.n_draws, 1)
        check_memory(64.0 * n_draws, f"n_draws={n_draws:,}", "Ask for fewer.")
        Workers(self.n_jobs, self.progress)
        if not is_hashable(self.success) or self.success is pd.NA:
            raise TypeError(f"success must be one level of the outcome, not {self.success!r}.")
        number = isinstance(self.tol, numbers.Real) and not isinstance(self.tol, bool)
        if not (
            float(self.tol) >= 0 if number else isinstance(self.tol, str) and self.tol == "auto"
        ):
            raise ValueError(f"tol must be 'auto' or a number of at least 0, not {self.tol!r}.")

    def _tabulate(self, model: Model, columns: list[int]) -> tuple[Model, list[int], Table]:
        """The model and the term's columns, less those that the rows can't estimate; its table."""
        term, events = model.design.pick(columns).to_numpy(), model.events.to_numpy()
        others = model.without(columns)
        nuisance, categories = others.design.values, list(others.terms.values())
        table = tabulate(events, model.trials, model.offset, nuisance, term, categories)
        if columns and independent(table.term, table.basis):
            return model, columns, table
        spare = np.array(columns, int)[redundant(table.term, table.basis)]
        if len(spare) in (0, len(columns)):
            raise ValueError(
                f"term {self.term!r} is constant or collinear with the other terms, so its effect "
                "can't be told from theirs. Remove the terms that repeat it, or add rows."
            )
        # A column of zeros is a level that no row has, and the others mean the same without it.
        if len(
            repeats := model.design.columns[spare[model.design.pick(spare).to_numpy().any(axis=0)]]
        ):
            warn(
                f"In the rows used, other columns repeat {listed(repeats)} of term {self.term!r}. "
                "The test is of its remaining columns, whose coefficients are relative to that."
            )
        columns = [int(j - (spare < j).sum()) for j in columns if j not in spare]
        return self._tabulate(model.without(spare.tolist()), columns)

    def _fit(self, model: Model, columns: list[int]) -> Self:
        seed = resolve_seed(self.random_state)
        model, columns, table = self._tabulate(model, columns)
        if len(columns) > 1 and self.alternative != "two-sided":
            raise ValueError(
                f"term {self.term!r} has {len(columns)} columns, so its test has no direction. Use "
                f"alternative='two-sided', or name one of {listed(model.design.columns[columns])}."
            )
        for name in [name for name in vars(self) if name.endswith("_") or name == "_by_column"]:
            delattr(self, name)
        self._model, self._columns, self._table, self._seed = model, columns, table, seed
        self._parameters = self.get_params(deep=False)

        law, simulation = self._find_law()
        self._inversion = Inversion(law, simulation)
        order = Ordering(law, simulation)
        if len(columns) > 1:
            shown, self.statistic_ = order.scores()
            result = order.by_probability() if self.two_sided == "probability" else shown.tail(1)
            values = shown.values[:, 0]
        else:
            term = model.design.pick(columns).to_numpy()[:, 0]
            shown, self.statistic_ = law, float(model.events.to_numpy() @ term)
            if self.alternative != "two-sided":
                result = law.tail(1 if self.alternative == "greater" else -1)
            else:
                result = law.doubled() if self.two_sided == "double" else order.by_probability()
            values = law.values[:, 0] * table.unit[0]
        self.pvalue_, self.mid_pvalue_, self.mc_error_ = result
        self._statistic_name = (
            "Conditional score statistic" if len(columns) > 1 else "Sum of the term over the events"
        )
        index = pd.Index(self.statistic_ + values, name="statistic")
        self.null_distribution_ = pd.Series(shown.prob, index, name="probability")
        self.n_rows_ = len(model.events)
        if model.trials is not None:
            self.success_ = model.success
        return self

    def _find_law(self) -> tuple[Law, Simulation | None]:
        law, table = None, self._table
        if self.method != "cube":
            budget = CHEAP_BUDGET if self.method == "auto" else FULL_BUDGET
            try:
                law = Enumeration(table, budget).law(self.progress)
            except OutOfReach:
                if self.method == "enumerate" and configure(table) is not None:
                    raise
        coarse = law is not None and self.method == "auto" and _too_coarse(law, table)
        configurations = configure(table) if law is None or len(law.values) == 1 or coarse else None
        if configurations is not None and self.method != "enumerate":
            arguments = self.tol, self._seed, self.n_jobs, self.progress
            simulation = Simulation(configurations, *arguments, may_match=not coarse)
            law, self.acceptance_rate_ = simulation.draw(int(self.n_draws))
            self.method_, self.tol_ = "cube", simulation.tol
            return law, simulation
        if configurations is not None:
            warn(
                "The conditional distribution is degenerate: the other terms' statistics "
                "determine this one's, so the p-value is 1. Use method='cube'."
            )
        self.method_ = "cube" if self.method == "cube" else "enumerate"
        self.tol_, self.acceptance_rate_ = 0.0, 1.0
        return law or single_value(len(self._columns)), None

    @cached_property
    def _by_column(self) -> dict[Hashable, Self]:
        """The test of each column of the term, given the others too."""
        tests: dict[Hashable, Self] = {}
        for j in self._columns:
            name = self._model.design.columns[j]
            arguments = self._parameters | {"term": name, "random_state": self._seed}
            tests[name] = type(self)(**arguments)._fit(self._model, [j])
        return tests

    @property
    def coef_(self) -> Any:
        """The conditional maximum likelihood estimate, or the median-unbiased one."""
        check_is_fitted(self)
        if len(self._columns) > 1:
            return pd.Series({name: test.coef_ for name, test in self._by_column.items()})
        return float(self._inversion.estimate() / self._table.unit[0])

    @cached_property
    def null_fit_(self) -> GLMResultsWrapper:
        """The statsmodels fit without the term."""
        check_is_fitted(self)
        return self._model.glm(self._columns)

    @cached_property
    def full_fit_(self) -> GLMResultsWrapper:
        """The statsmodels fit with the term."""
        check_is_fitted(self)
        return self._model.glm([])

    def conf_int(self, alpha: float = 0.05) -> tuple[Any, Any]:
        """The coefficients that the test does not reject, as ``(low, high)``.

        Each tail has ``alpha / 2``, or one has ``alpha`` if the alternative is one-sided. For a
        term of several columns, ``low`` and ``high`` are Series.

        Parameters
        ----------
        {alpha}
        """
        check_is_fitted(self)
        alpha = check_fraction("alpha", alpha, strict=True)
        if len(self._columns) > 1:
            limits = pd.DataFrame(
                {name: test.conf_int(alpha) for name, test in self._by_column.items()},
                ["ci_low", "ci_high"],
            ).T
            return limits["ci_low"], limits["ci_high"]
        above, below = tail_levels(self._parameters["alternative"], alpha)
        unit = float(self._table.unit[0])
        return self._inversion.limit(1, above) / unit, self._inversion.limit(-1, below) / unit

    @property
    def _level(self) -> Hashable:
        """The coefficient's name, such as ``arm[T.placebo]``, if it says more than its term's."""
        name, *others = self._model.design.columns[self._columns]
        return None if others or name in self._model.terms else name

    def _shown(self) -> tuple[dict[str, Any], pd.DataFrame | None]:
        simulated = self.method_ == "cube"
        facts = {
            "Term": self._parameters["term"],
            "Coefficient": self._level,
            "Formula": self._parameters["formula"],
            "Success": self._model.success,
            "Rows": self.n_rows_,
            "Method": self.method_,
            "Alternative": self._parameters["alternative"],
            "p-value": self.pvalue_,
            "Mid-p": self.mid_pvalue_,
            "Monte Carlo error": self.mc_error_ if simulated else None,
        }
        # The cube's interval may draw again, and showing a result should start no long work.
        return facts, None if simulated else self.summary().drop(columns=["method", "mc_error"])

    def summary(self, alpha: float = 0.05) -> pd.DataFrame:
        """The exact, Wald and likelihood-ratio tests, with a row for each.

        The columns are ``method``, ``pvalue``, ``mid_pvalue`` and ``mc_error``. A term of one
        column also has ``coef``, ``ci_low`` and ``ci_high``, and their exponentials ``rate_ratio``
        or ``odds_ratio``, ``ratio_low`` and ``ratio_high``. The table prints in its corner the
        level that they are for, such as ``arm[T.placebo]``, and the outcome's success, if those
        have levels. It holds them as ``attrs["coefficient"]`` and ``attrs["success"]``.

        Parameters
        ----------
        {alpha}
        """
        check_is_fitted(self)
        alpha = check_fraction("alpha", alpha, strict=True)
        others = wald_and_likelihood_ratio(self._table, self._parameters["alternative"], alpha)
        table = pd.DataFrame(
            {
                "method": [self.method_, "asymptotic", "asymptotic"],
                "pvalue": [self.pvalue_, *(other.pvalue for other in others)],
                "mid_pvalue": [self.mid_pvalue_, np.nan, np.nan],
                "mc_error": [self.mc_error_, 0.0, 0.0],
            },
            pd.Index(["exact", "wald", "likelihood_ratio"], name="test"),
        )
        if len(self._columns) == 1:
            scaled = np.array([other[:3] for other in others]) / self._table.unit[0]
            estimates = np.vstack([(self.coef_, *self.conf_int(alpha)), scaled])
            table[["coef", "ci_low", "ci_high"]] = estimates
            with np.errstate(over="ignore"):
                table[[self._ratio, "ratio_low", "ratio_high"]] = np.exp(estimates)
        if self._model.trials is not None or self._level is not None:
            table = SuccessTable(table)
        if self._level is not None:
            table.attrs["coefficient"] = self._level
        if self._model.success is not None:
            table.attrs["success"] = self._model.success
        return table
