"""Generalized linear models for a sample of any design."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._frame import as_frame, at_fault, is_values, listed
from ..._kernels import Flags, Floats, Indices
from ..._records import Outcomes, Survey, read_site_sizes, with_recorded_levels
from ..._utils import (
    Alternative,
    Column,
    Columns,
    Frame,
    RowBounds,
    RowValues,
    Values,
    check_choice,
    check_fraction,
    check_memory,
    quadratic_forms,
    warn,
)
from ...design import Design
from .._subpopulations import Domain, Subpopulations, index_of, within
from .._text import survey_text
from ..inference import (
    Detail,
    Inference,
    IntervalEstimator,
    RandomUnits,
    Working,
    read_bounds,
    table_of,
    wald_test,
)
from ..statistics import analyse, per_size
from ..variance import BaseVariance, ReplicateVariance, choose_variance
from ._coefficients import Coefficients, placed
from ._hidden_clusters import working_model
from ._margins import Margins
from ._model_frame import ModelFrame, check_references
from ._prediction import mean_table, read_offset
from ._scoring import Equations, NoFit, read_family

if TYPE_CHECKING:
    from statsmodels.genmod.families import Family


class _Fitted(NamedTuple):
    """What a fit keeps for its joint tests and its margins."""

    survey: Survey
    method: BaseVariance
    size: Floats | None  # of an area's sites
    units: RandomUnits
    parts: list[tuple[Coefficients, ModelFrame]]


@survey_text
class SurveyGLM(IntervalEstimator):
    """A linear, logistic, Poisson or other regression, with the design's standard errors.

    The coefficients estimate those that the same model would have in the whole population. Their
    standard errors come from the design, and hold whether or not the model is right. So they allow
    for strata, clusters, balance, spread, calibration, replicate weights and overdispersion.

    Parameters
    ----------
    formula : str
        The model, as in statsmodels: ``"y ~ x + C(g)"``. Write a name that has spaces or signs as
        ``Q("a name")``. The left side is one expression. If it has two levels, the later one counts
        as 1. A binomial's may also be ``events + others`` or ``events / trials``, and that of a
        Poisson, a negative binomial or a Tweedie ``events / exposure``. Such a model predicts
        shares or rates.
    family : str or statsmodels family, default="gaussian"
        "gaussian", "binomial", "poisson", "gamma" or "inverse_gaussian", with its usual link. For
        another link or family, pass statsmodels' own.
    exposure : column name, Series or array, optional
        The time or size that each count is in proportion to. It needs the log link.
    offset : column name, Series or array, optional
        A term whose coefficient is 1.
    {domain}
    {variance}
    missing : {"omit", "raise"}, default="omit"
        What to do with missing values. "omit" leaves their rows outside the domain.
    {interval}
    {bounds, alternative}
    by : column name, list of names or Series, optional
        The domains, each of which gets its own model. The index is then ``(level, term)``.
    {overall}

    Attributes
    ----------
    estimate_ : Series
        The coefficients, named as statsmodels names them.
    {std_error_, df_}
    pvalue_ : Series
        The p-values for their being 0.
    family_ : statsmodels family
        The family and its link.
    success_ : label or None
        The level of the outcome that counts as 1, if it has levels.

    See Also
    --------
    RaoScottTest : The test of independence in a cross-table.
    Hajek : The weighted mean.

    Notes
    -----
    - You want the model for a subgroup: Pass ``domain=``, a column that is true for its rows, or
      ``by=`` for a model in each level. Do not filter the sample.
    - The counts are over unequal times or sizes: Pass ``exposure=``, or any ``offset=``. A Poisson,
      negative binomial or Tweedie model also takes ``events / time ~ ...``, and then predicts
      rates. A number, as in ``events / time * 1000``, sets their unit. ``I(a / b)`` is always a
      plain quotient.
    - The counts are overdispersed: The standard errors allow for that, so there is no need for a
      quasi-family.
    - Some values are missing: Their rows are left out of the fit, also if the formula only compares
      them, as in ``y == 2``. ``missing="raise"`` refuses them instead.
    - You predict from ``x.mean()``, ``center``, a spline, ``pd.cut`` or ``pd.qcut``: The fit's
      values and bins are used. Bins that were made to span its values are open at both ends. A term
      that depends on the other rows in another way, such as ``x.rank()``, is an error.
    - A column's name has spaces or signs: Write ``Q("a name")``.
    - A term is collinear with the others: You get an error that names it.
    - The data are separated, so that a coefficient grows without end: You get an error that names
      the coefficient.
    - A level occurs in only one row or one cluster: Its coefficient has no standard error, with a
      warning.

    References
    ----------
    Binder, D. A. (1983). On the variances of asymptotically normal estimators from complex surveys.
    *International Statistical Review* 51, 279-292.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import Design, SurveyGLM
    >>> sample = pd.DataFrame({"y": [1, 4, 4, 7, 9, 10], "x": range(6), "w": [20, 40] * 3})
    >>> model = SurveyGLM("y ~ x").fit(sample, Design(weight="w"))
    >>> model.estimate_.round(2).to_dict()
    {'Intercept': 1.64, 'x': 1.72}
    >>> model.predict(pd.DataFrame({"x": [10]})).round(1).to_list()
    [18.8]
    """

    def __init__(
        self,
        formula: str,
        *,
        family: str | Family = "gaussian",
        exposure: RowValues | None = None,
        offset: RowValues | None = None,
        domain: Domain = None,
        variance: Literal["auto"] | BaseVariance = "auto",
        missing: Literal["omit", "raise"] = "omit",
        interval: Literal["auto", "t"] = "auto",
        bounds: RowBounds = None,
        alternative: Alternative = "two-sided",
        by: Columns = None,
        overall: bool = False,
    ) -> None:
        self.formula = formula
        self.family = family
        self.exposure = exposure
        self.offset = offset
        self.domain = domain
        self.variance = variance
        self.missing = missing
        self.interval = interval
        self.bounds = bounds
        self.alternative = alternative
        self.by = by
        self.overall = overall

    @property
    def _quantity(self) -> str:
        return "coefficient"

    def fit(self, sample: Frame, design: Design | None = None) -> Self:
        """Fit the model to a sample.

        Parameters
        ----------
        {sample, design}

        Returns
        -------
        self
            The fitted estimator.
        """
        check_choice("missing", self.missing, ("omit", "raise"))
        survey, family = Survey.read(sample, design), read_family(self.family)
        method, is_symmetric = choose_variance(self.variance, survey), self._is_symmetric
        offset = read_offset(survey.frame, family, self.exposure, self.offset)
        size, parts = (
            read_site_sizes(survey.frame, survey.design),
            Subpopulations.read(self, survey.frame, survey.inside),
        )
        weight = survey.weight if size is None else survey.weight * size
        fits: list[tuple[Coefficients, ModelFrame]] = []
        for labels, wanted in parts.each():
            with within(labels):
                fits.append(self._fit_part(survey, family, weight, offset, wanted, labels))
            what = f"Models for {len(fits):,} levels of by="
            check_memory(
                24.0 * len(weight) * len(fits) * len(fits[-1][0].index) * bool(labels),
                what,
                "Merge some.",
            )
        if len({model.outcome()[2] for _, model in fits}) > 1:
            raise ValueError(
                "The outcome has other levels in some parts of by=. Make it true or false."
            )
        check_references([model for _, model in fits])
        statistics, model = [fit for fit, _ in fits], fits[0][1]
        analysis = analyse(
            [per_size(statistic, size) for statistic in statistics], survey, method, is_symmetric
        )
        self._set_results(analysis.labels, analysis.inference, analysis.further())
        pvalues = analysis.inference.pvalue(0.0, self._side)
        self.pvalue_ = pd.Series(pvalues, analysis.labels, name="pvalue")
        self.family_, self.success_, self._model = family, model.outcome()[2], model
        self._fitted_offset = statistics[0].equations.offset
        self._fitted = _Fitted(survey, method, size, analysis.units, fits)
        return self

    def _fit_part(
        self,
        survey: Survey,
        family: Any,
        weight: Floats,
        offset: Floats | float,
        wanted: Flags,
        labels: list[pd.Index],
    ) -> tuple[Coefficients, ModelFrame]:
        model = ModelFrame.read(
            self.formula, family, survey.frame, self._rows(survey, wanted, offset)
        )
        try:
            rows, trials, equations = self._equations(weight, model, offset)
        except NoFit:
            if len(model.complete) == len(model.rows):
                raise
            # A level may have gone with the rows that lack a value.
            model = model.take(model.complete)
            rows, trials, equations = self._equations(weight, model, offset)
        used = np.zeros(len(wanted), bool)
        used[rows] = True
        if self.missing == "raise" and (absent := wanted & ~used).any():
            raise ValueError(
                f"A variable of the model is missing in {at_fault(survey.frame.index, absent)}. "
                "Fill those values, or pass missing='omit' to fit it on the other rows."
            )
        y = placed(equations.y, used)[:, None]
        outcomes = replace(
            Outcomes.of_rows(used),
            values=y,
            index=pd.Index([model.left.text]),
            is_level=model.outcome()[2] is not None,
            sources=(model.left.text,),
        )
        bounds = read_bounds(self.bounds, survey.frame, y, outcomes.present)
        return Coefficients(outcomes, bounds, equations, trials, wanted, weight, labels), model

    def _rows(self, survey: Survey, wanted: Flags, offset: Floats | float) -> Indices:
        if (faulty := wanted & np.isinf(offset)).any():
            raise ValueError(
                f"The exposure is not positive in {at_fault(survey.frame.index, faulty)}. Leave "
                "those rows out with domain=."
            )
        return np.flatnonzero(wanted & ~np.isnan(offset))

    def _equations(
        self, weight: Floats, model: ModelFrame, offset: Floats | float
    ) -> tuple[Indices, Floats | float, Equations]:
        rows, (y, trials, _) = model.rows[model.complete], model.outcome()
        offset = offset if isinstance(offset, float) else offset[rows]
        if self.exposure is not None and model.left.is_ratio and np.ptp(trials):
            raise model.left.given_twice()
        weight = weight[rows] * trials
        equations = Equations.of(model.family, model.evaluated.right, y, offset, weight)
        if model.left.is_ratio and model.left.denominator == "exposure":
            equations = replace(equations, exposure=np.where(trials > 0, trials, 1.0))
        return rows, trials, equations

    def _tested(self, detail: Detail) -> dict[str, Floats]:
        return {"pvalue": np.asarray(self.pvalue_, np.float64)}

    def _shown(self) -> tuple[Mapping[str, Any], pd.DataFrame | None]:
        facts = {
            "Formula": self._model.formula,
            "Family": type(self.family_).__name__,
            "Link": type(self.family_.link).__name__,
            "Success": self.success_,
            "Rows": int(self._further["n"][0]) if self.by is None else None,
        }
        return facts, self.summary()

    def wald_test(self, term: str | Sequence[str]) -> Any:
        """Test that all the coefficients of a term, or of several terms, are 0.

        The test keeps its level on few clusters (Tipton and Pustejovsky, 2015). With
        ``interval="t"`` it is the plain Wald test, which rejects too often there.

        Parameters
        ----------
        term : str or list of str
            A term of the formula, such as ``"C(race)"``, ``"race"`` or ``"age:sex"``, or the name
            of one coefficient.

        Returns
        -------
        Series or DataFrame
            The F ``statistic``, its degrees of freedom ``df_num`` and ``df_denom``, and ``pvalue``.
            With ``by``, each level has a row of those.
        """
        check_is_fitted(self)
        terms = [term] if isinstance(term, str) else list(term)
        if not terms:
            raise ValueError("term is empty. Name a term of the formula.")
        inference, start, tests = self._kept(), 0, []
        for statistic, model in self._fitted.parts:
            names = statistic.equations.names
            with within(statistic.labels):
                tested = np.unique(
                    np.concatenate([model.coefficients_of(term, names) for term in terms])
                )
                working = partial(self._working_model, statistic, start)
                if (test := wald_test(inference, start + tested, working)) is None:
                    raise ValueError(
                        f"The sample has too few clusters or replicates to test the {len(tested)} "
                        f"coefficients of {listed(terms)} at once. Test fewer, or merge levels."
                    )
            tests.append(test)
            start += len(names)
        columns, labels = (
            ["statistic", "df_num", "df_denom", "pvalue"],
            [part.labels for part, _ in self._fitted.parts],
        )
        if labels[0]:
            return pd.DataFrame(tests, index_of(labels), columns, np.float64)
        return pd.Series(tests[0], columns, name=" + ".join(terms), dtype=np.float64)

    def _working_model(self, statistic: Coefficients, start: int, outputs: Indices) -> Working:
        survey, method, size, units, _ = self._fitted
        if isinstance(method, ReplicateVariance):
            return working_model(statistic, survey, size, outputs - start)
        weight = survey.weight if size is None else survey.weight * size
        return statistic.working_model(weight, units, outputs - start)

    def margins(
        self,
        of: Column | Sequence[Column] | Mapping[Any, Any],
        alpha: float = 0.05,
        *,
        contrast: Mapping[Any, Any] | Values | Frame | Callable[[pd.Series], Any] | None = None,
        null: float | None = None,
        detail: Detail = False,
    ) -> pd.DataFrame:
        """The mean prediction for the model's rows, if they all had one level of a column.

        These *predictive margins* are shares, rates or means that are adjusted for the other terms.
        Each row keeps its exposure and its offset.

        Parameters
        ----------
        of : column name, list of names or mapping
            The column whose levels are compared. Several are crossed. A mapping gives each one's
            values, as in ``{"age": [30, 50, 70]}``.
        {alpha}
        contrast : mapping, array or function, optional
            Give this comparison of the margins instead, such as a difference or a ratio of risks.
            It is as the argument of the method ``contrast``.
        {null, detail}

        Returns
        -------
        DataFrame
            A row for each level, with ``estimate``, ``std_error``, ``ci_low``, ``ci_high`` and
            ``df``.

        References
        ----------
        Graubard, B. I. and Korn, E. L. (1999). Predictive margins with survey data. *Biometrics*
        55, 652-659.

        Examples
        --------
        >>> import pandas as pd
        >>> from skcube import Design, SurveyGLM
        >>> sample = pd.DataFrame({"y": [1, 4, 4, 7, 9, 10], "x": range(6), "g": [*"ab"] * 3})
        >>> model = SurveyGLM("y ~ x + g").fit(sample.assign(w=50), Design(weight="w"))
        >>> model.margins("g")["estimate"].round(2).to_dict()
        {'a': 5.54, 'b': 6.12}
        """
        check_choice("detail", detail, (True, False, "all"))
        self._kept()
        survey, method, size, _, parts = self._fitted
        statistics = [per_size(Margins(statistic, model, of), size) for statistic, model in parts]
        analysis = analyse(statistics, survey, method, self._is_symmetric)
        inference, index = analysis.inference, analysis.labels
        if contrast is not None:
            return self._contrasted(inference, index, contrast, null, alpha, detail)
        inference.check(index)
        columns = table_of(inference, alpha, self._side) | (analysis.further() if detail else {})
        columns |= inference.described() if detail == "all" else {}
        return self._table(columns, index, inference, "predictive margin", alpha)

    def predict(
        self,
        X: Frame | None = None,
        *,
        exposure: RowValues | None = None,
        offset: RowValues | None = None,
        detail: Detail = False,
        alpha: float = 0.05,
    ) -> Any:
        """The model's mean for some rows, such as a probability or an expected count.

        Parameters
        ----------
        X : DataFrame, optional
            The rows, with the columns of the formula's right side. By default they are those that
            the model was fitted on.
        exposure : column name, number, Series or array, optional
            The exposure of these rows. By default it is the column that the fit used. 1 gives
            rates.
        offset : column name, number, Series or array, optional
            The offset of these rows. By default it is the column that the fit used.
        detail : bool or "all", default=False
            Give a table with each mean's standard error and interval. "all" also names that.
        {alpha}

        Returns
        -------
        Series or DataFrame
            The means, which are NaN where a value is missing. With ``detail``, the columns
            ``estimate``, ``std_error``, ``ci_low``, ``ci_high`` and ``df``. The interval is
            symmetric on the scale of the link.
        """
        check_is_fitted(self)
        if self.estimate_.index.nlevels > 1:
            raise ValueError(
                "With by= there are several models. To predict, fit one, with domain=."
            )
        alpha, model = check_fraction("alpha", alpha, strict=True), self._model
        if X is None:
            if exposure is not None or offset is not None:
                raise ValueError("exposure= and offset= are those of the rows of X. Pass X too.")
            index, shift = model.frame.index[model.complete], self._fitted_offset
            terms, known = model.evaluated.right, np.arange(len(index))
        else:
            frame = as_frame(pd.DataFrame(X) if isinstance(X, Mapping) else with_recorded_levels(X))
            roles = [self._role(*pair) for pair in (("exposure", exposure), ("offset", offset))]
            index, shift = frame.index, read_offset(frame, self.family_, *roles)
            with np.errstate(all="ignore"):
                terms = model.evaluated.on(frame)
            known = terms.index.to_numpy()
        link, (eta, error) = self.family_.link, np.full((2, len(index)), np.nan)
        eta[known] = terms.values @ self.estimate_.to_numpy()
        eta += shift
        if not detail:
            return pd.Series(link.inverse(eta), index, name="estimate")
        error[known] = np.sqrt(np.abs(quadratic_forms(terms.values, self.cov_params().to_numpy())))
        if not self.std_error_.any() and not self._is_symmetric:
            warn("The outcome shows no variation about the fit, so predictions have no interval.")
            error[:] = np.nan
        predictor = Inference.of_student(eta, error, np.full(len(eta), self.df_.iloc[0]))
        described = predictor.described() if detail == "all" else {}
        return pd.DataFrame(
            mean_table(link, predictor, error, alpha, self._side) | described, index
        )

    def _role(self, argument: str, given: RowValues | None) -> RowValues | None:
        value = getattr(self, argument)
        if given is None and is_values(value):
            raise ValueError(
                f"The model was fitted with values for {argument}=, so pass these rows' too."
            )
        return value if given is None else given
