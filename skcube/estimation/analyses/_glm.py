"""Generalized linear models for a sample of any design."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._frame import (
    as_frame,
    at_fault,
    is_values,
    listed,
    read_flags,
    read_numbers,
    values_of,
)
from ..._frame.formulas import bare_name
from ..._kernels import Flags, Floats, Indices
from ..._records import Outcomes, Survey, read_site_sizes, with_recorded_levels
from ..._utils import (
    Alternative,
    Frame,
    RowBounds,
    RowValues,
    check_choice,
    check_fraction,
    quadratic_forms,
    suggestion,
    warn,
)
from ...design import Design
from .._text import survey_text
from ..inference import (
    Detail,
    Inference,
    IntervalEstimator,
    UnitErrors,
    read_bounds,
    wald_test,
)
from ..statistics import analyse, per_size
from ..variance import BaseVariance, choose_variance
from ._coefficients import Coefficients, placed
from ._hidden_clusters import working_model
from ._model_frame import ModelFrame
from ._scoring import Equations, NoFit, is_of, read_family

if TYPE_CHECKING:
    from statsmodels.genmod.families import Family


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
    domain : column name, Series or array, optional
        True for the rows to fit the model on. Pass this, and never a filtered sample.
    {variance}
    missing : {"omit", "raise"}, default="omit"
        What to do with missing values. "omit" leaves their rows outside the domain.
    {interval}
    {bounds, alternative}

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
        domain: RowValues | None = None,
        variance: Literal["auto"] | BaseVariance = "auto",
        missing: Literal["omit", "raise"] = "omit",
        interval: Literal["auto", "t"] = "auto",
        bounds: RowBounds = None,
        alternative: Alternative = "two-sided",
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
        offset = _offset(survey.frame, family, self.exposure, self.offset)
        wanted, size = self._read_domain(survey), read_site_sizes(survey.frame, survey.design)
        weight = survey.weight if size is None else survey.weight * size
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
        y, success = placed(equations.y, used)[:, None], model.outcome()[2]
        outcomes = replace(
            Outcomes.of_rows(used),
            values=y,
            index=pd.Index([model.left.text]),
            is_level=success is not None,
            sources=(model.left.text,),
        )
        bounds = read_bounds(self.bounds, survey.frame, y, outcomes.present)
        statistic = Coefficients(outcomes, bounds, equations, trials, wanted, weight)
        analysis = analyse(per_size(statistic, size), survey, method, is_symmetric)
        units = analysis.units
        if (alone := statistic.alone(units)).any():
            warn(
                f"The coefficient of {listed(equations.names[alone])} rests on a single "
                f"{'row' if units.unit is None else 'cluster'}, whose error the fit absorbs, so it "
                "has no standard error. Merge that level with another."
            )
        inference = _less_the_terms(analysis.inference, alone)
        self._set_results(
            statistic.index, inference, analysis._replace(inference=inference).further()
        )
        self._working = partial(statistic.working_model, weight, units)
        if survey.design.replicate_weights and method is not self.variance:
            self._working = partial(working_model, statistic, survey, size)
        self.pvalue_ = pd.Series(inference.pvalue(0.0, self._side), statistic.index, name="pvalue")
        self.family_, self.success_, self._model = family, success, model
        self._fitted_offset = offset if isinstance(offset, float) else offset[rows]
        return self

    def _read_domain(self, survey: Survey) -> Flags:
        wanted = survey.weight != 0
        if self.domain is not None:
            values = values_of(survey.frame, self.domain, "domain")
            known = values.notna().to_numpy() | (wanted & (self.missing == "raise"))
            flags = np.zeros(len(wanted), bool)
            flags[known] = read_flags(values[known], "domain")
            wanted &= flags
        if not wanted.any():
            raise ValueError("domain is False in every row, so there is nothing to fit.")
        return np.asarray(wanted)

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
            "Rows": int(self._further["n"][0]),
        }
        return facts, self.summary()

    def wald_test(self, term: str | Sequence[str]) -> pd.Series:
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
        Series
            The F ``statistic``, its degrees of freedom ``df_num`` and ``df_denom``, and ``pvalue``.
        """
        check_is_fitted(self)
        terms = [term] if isinstance(term, str) else list(term)
        tested = np.unique(np.concatenate([np.empty(0, np.intp), *map(self._coefficients, terms)]))
        if not len(tested):
            raise ValueError("term is empty. Name a term of the formula.")
        test = wald_test(self._kept(), tested, self._working)
        if test is None:
            raise ValueError(
                f"The sample has too few clusters or replicates to test the {len(tested)} "
                f"coefficients of {listed(terms)} at once. Test fewer, or merge levels."
            )
        names = ["statistic", "df_num", "df_denom", "pvalue"]
        return pd.Series(test, names, name=" + ".join(terms), dtype=np.float64)

    def _coefficients(self, term: str) -> Indices:
        """The positions of a term's coefficients."""

        def factors(text: str) -> frozenset[str]:
            return frozenset("".join(str(text).split()).replace('"', "'").split(":"))

        information, every = self._model.evaluated.right.design_info, np.arange(len(self.estimate_))
        for spelled in (str, bare_name):
            matches = [
                part
                for known, part in information.term_slices.items()
                if factors(":".join(spelled(factor.code) for factor in known.factors))
                == factors(term)
            ]
            if len(matches) == 1:
                return np.asarray(every[matches[0]])
        if term in self.estimate_.index:
            return every[self.estimate_.index == term]
        raise ValueError(
            f"{term!r} is not a term of the formula, whose terms are "
            f"{listed(information.term_names, 10)}.{suggestion(term, information.term_names)}"
        )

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
        alpha, model = check_fraction("alpha", alpha, strict=True), self._model
        if X is None:
            if exposure is not None or offset is not None:
                raise ValueError("exposure= and offset= are those of the rows of X. Pass X too.")
            index, shift = model.frame.index[model.complete], self._fitted_offset
            terms, known = model.evaluated.right, np.arange(len(index))
        else:
            frame = as_frame(pd.DataFrame(X) if isinstance(X, Mapping) else with_recorded_levels(X))
            roles = [self._role(*own) for own in (("exposure", exposure), ("offset", offset))]
            index, shift = frame.index, _offset(frame, self.family_, *roles)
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
        df = np.full(len(eta), self.df_.iloc[0])
        predictor = Inference.of_student(eta, error, df)
        low, high = _limits_of_mean(link, predictor, alpha, self._side)
        error = error * np.abs(link.inverse_deriv(eta))
        columns = {
            "estimate": link.inverse(eta),
            "std_error": error,
            "ci_low": low,
            "ci_high": high,
        }
        described = predictor.described() if detail == "all" else {}
        return pd.DataFrame(columns | {"df": df} | described, index)

    def _role(self, argument: str, given: RowValues | None) -> RowValues | None:
        own = getattr(self, argument)
        if given is None and is_values(own):
            raise ValueError(
                f"The model was fitted with values for {argument}=, so pass these rows' too."
            )
        return own if given is None else given


def _offset(
    frame: pd.DataFrame, family: Any, exposure: RowValues | None, offset: RowValues | None
) -> Floats | float:
    """By row; NaN where it is missing, and infinite where the exposure is not positive."""

    def read(given: RowValues, argument: str) -> Floats:
        if isinstance(given, numbers.Real) and given not in frame.columns:
            return np.full(len(frame), float(given))
        values, found = values_of(frame, given, argument), np.full(len(frame), np.nan)
        found[values.notna()] = read_numbers(values.dropna(), argument)
        return found

    total: Floats | float = 0.0 if offset is None else read(offset, "offset")
    if exposure is None:
        return total
    if not is_of(family.link, "log"):
        raise ValueError("exposure= needs the log link, as of family='poisson'. Or pass offset=.")
    with np.errstate(divide="ignore"):
        return np.asarray(total + np.log(np.maximum(read(exposure, "exposure"), 0.0)))


def _less_the_terms(inference: Inference, alone: Flags) -> Inference:
    """With the table's degrees of freedom: the design's, less the terms beside a constant.

    A unit's own effect takes none of them, and has no standard error. The default interval allows
    for the terms by their leverage instead.
    """
    errors = inference.errors
    assert isinstance(errors, UnitErrors) and errors.presence is not None
    design = min(errors.ceilings[0], errors.presence.freedom()[0])
    n_terms = int(np.count_nonzero(~alone))
    df = max(design - max(n_terms - 1, 0), min(design, 1.0))
    if inference.is_symmetric and 0 < design < n_terms:
        warn(
            f"The model has {n_terms} coefficients, and the design only {design:g} degrees of "
            "freedom. The intervals take 1, so they are very long. Use fewer terms, or "
            "interval='auto'."
        )
    errors = replace(errors, df=np.full(len(alone), df), ceilings=(df, errors.ceilings[1]))
    variance, covariance = np.where(alone, np.nan, inference.variance), inference.covariance
    return replace(
        inference, variance=variance, covariance=covariance.without(alone), errors=errors
    )


def _limits_of_mean(link: Any, predictor: Inference, alpha: float, alternative: str) -> Floats:
    """The limits of the linear predictor, taken through the inverse link."""
    eta, opposite = predictor.estimate, {"less": "greater", "greater": "less"}
    rising = predictor.interval(alpha, alternative)
    falling = predictor.interval(alpha, opposite.get(alternative, alternative))[::-1]
    with np.errstate(all="ignore"):
        limits = np.where(link.inverse_deriv(eta) < 0, falling, rising)
        if getattr(link, "power", 1) != 1:
            # A power turns, or has a pole, at 0.
            limits = np.where(limits * eta < 0, np.copysign(0.0, eta), limits)
        return np.asarray(link.inverse(limits))
