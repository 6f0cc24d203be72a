"""The average effect of each arm of an experiment."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..._kernels import Floats
from ..._records import Trial, check_sample_ratio, effect_index
from ..._utils import Alternative, Columns, Frame, RowBounds, RowValues, Values, check_choice
from ...design import Design
from .._subpopulations import Domain, Subpopulations, one_after_another
from .._text import trial_text
from ..functions import FunctionEstimator
from ..inference import (
    Detail,
    Inference,
    IntervalEstimator,
    SideBySide,
    equality_test,
    read_contrasts,
)
from ..trials import check_first_release
from ._analysis import EffectAnalysis
from ._checks import attrition, check_extrapolation
from ._scales import NoEffect
from .arms import Measures

# Holm's method, and Benjamini and Hochberg's, under their names in statsmodels and in R too.
_ADJUSTMENTS = ("holm", "bh", "BH", "fdr_bh", "fdr", "benjamini-hochberg")


@trial_text
class TreatmentEffect(IntervalEstimator):
    """Each arm's average effect against the control, with a standard error that fits the design.

    The effect is the average over all the trial's rows, also when clusters were assigned. A
    factorial trial gets main effects and interactions, each averaged over the other factors.

    Parameters
    ----------
    estimator : {"hajek", "horvitz-thompson", "regression"}, default="hajek"
        "hajek" compares the arms' means, weighted by one over ``assignment_prob``.
        "horvitz-thompson" divides the weighted sums by the number of rows instead, and is unbiased.
        "regression" also adjusts for the covariates, with one regression for each arm (Lin, 2013).
    control : arm name, optional
        The arm with which the others are compared. By default it is the first. Naming one in a
        factorial trial compares its combinations, and not its factors.
    covariates : list of columns, optional
        Baseline columns for "regression". By default, those in the design record.
    missing : {"warn", "omit", "raise"}, default="warn"
        What to do if assigned rows have no outcome. The first two leave them out. Both warn if the
        arms lose clearly different shares.
    {interval}
    by : column name, list of names or Series, optional
        Subgroups that were known before the assignment, each of which gets its own effects. The
        index is then ``(level, arm)``.
    scale : {"difference", "ratio", "lift"}, default="difference"
        The arm's mean minus the control's, the arm's mean divided by the control's, or that
        difference divided by the absolute value of the control's mean.
    denominator : column name, Series or array, optional
        For a ratio metric, such as revenue per visit. The arms are then compared on their total of
        ``y`` divided by their total of this column.
    received : column name, Series or array, optional
        Whether each row got the treatment, in every arm, or else its dose or the name of the arm
        that it got. The effect is then that on the compliers, who take the treatment only if they
        are assigned to it. This assumes that the assignment acts through the treatment alone, and
        that nobody does the opposite of what they are told.
    {cluster}
    adjust : {"holm", "bh"}, optional
        Adjust the p-values for there being several rows. "holm" controls the chance of any false
        rejection, and "bh", Benjamini and Hochberg's method, the expected share of false ones.
    {bounds, alternative}
    population : bool, default=False
        If the trial's rows are a sample: estimate the effect in its frame, with the sample's
        weights, and with standard errors that also allow for its draw.
    {domain, overall}
    statistic : callable, or mapping from names to callables, optional
        Compare the arms on this function of their rows and weights, in the place of ``y``. It is as
        for ``FunctionEstimator``, and an unfitted one of those sets the replicates and the threads.

    Attributes
    ----------
    estimate_ : Series
        The effects, by arm, without the control. With several outcomes, by arm and variable.
    {std_error_, df_}
    pvalue_ : Series
        The p-values of no effect.
    control_ : arm name
        The arm with which the others were compared.
    attrition_ : DataFrame
        The share of each arm in which each variable is missing.

    See Also
    --------
    RandomizationTest : Exact p-values from the trial's own design.
    skcube.plotting.plot_effects : The forest plot of a trial.

    Notes
    -----
    The record of a cluster trial also takes other rows of its clusters: several waves in long form,
    with ``by="wave"``, or a sample of each school's pupils. The effect is then the average over
    those rows. Every cluster must keep a row, and the arm that it was given. You get a warning if
    one arm has kept clearly fewer rows than another. The balanced columns shorten the intervals
    only as far as they are still balanced in those rows, and not at all if the rows lack them. The
    randomization test of a balanced design needs the rows that were assigned.

    If every row of a trial from elsewhere had a chance of its own, name the column of arms ``arm``,
    and pass ``design=Design(inclusion_prob="p", strata=..., cluster=...)``. The column ``p`` must
    hold the probability of the row's *own* arm. If it holds the probability of treatment instead,
    and the weights show that, you get an error.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Sections 3.3 and 3.6.3.

    Lin, W. (2013). Agnostic notes on regression adjustments to experimental data. *Annals of
    Applied Statistics* 7, 295-318.

    Angrist, J. D., Imbens, G. W. and Rubin, D. B. (1996). Identification of causal effects using
    instrumental variables. *Journal of the American Statistical Association* 91, 444-455.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import TreatmentEffect
    >>> trial = pd.DataFrame({"age": range(20, 80)}).cube.assign(["control", "drug"])
    >>> trial["y"] = trial["age"] / 10 + 3 * (trial["arm"] == "drug")
    >>> TreatmentEffect("regression").fit(trial, "y").estimate_.round(6).to_dict()
    {'drug': 3.0}
    """

    # An estimator that release 0.1.0 pickled has none of these.
    by: Columns = None
    scale: Literal["difference", "ratio", "lift"] = "difference"
    denominator: RowValues = None
    received: RowValues = None
    cluster: Columns = None
    adjust: Literal["holm", "bh"] | None = None
    population = False
    statistic: Any = None
    _null = 0.0  # the estimate that stands for no effect

    def __init__(
        self,
        estimator: Literal["hajek", "horvitz-thompson", "regression"] = "hajek",
        *,
        control: Hashable = None,
        covariates: Columns = None,
        missing: Literal["warn", "omit", "raise"] = "warn",
        interval: Literal["auto", "t"] = "auto",
        by: Columns = None,
        scale: Literal["difference", "ratio", "lift"] = "difference",
        denominator: RowValues = None,
        received: RowValues = None,
        cluster: Columns = None,
        adjust: Literal["holm", "bh"] | None = None,
        bounds: RowBounds = None,
        alternative: Alternative = "two-sided",
        population: bool = False,
        domain: Domain = None,
        overall: bool = False,
        statistic: Callable[..., Any] | Mapping[Any, Any] | FunctionEstimator | None = None,
    ) -> None:
        self.estimator = estimator
        self.control = control
        self.covariates = covariates
        self.missing = missing
        self.interval = interval
        self.by = by
        self.scale = scale
        self.denominator = denominator
        self.received = received
        self.cluster = cluster
        self.adjust = adjust
        self.bounds = bounds
        self.alternative = alternative
        self.population = population
        self.domain = domain
        self.overall = overall
        self.statistic = statistic

    def _check_arguments(self) -> None:
        check_choice("estimator", self.estimator, ("hajek", "horvitz-thompson", "regression"))
        check_choice("scale", self.scale, ("difference", "ratio", "lift"))
        if self.adjust is not None:
            check_choice("adjust", self.adjust, _ADJUSTMENTS)
        check_choice("population", self.population, (True, False))
        if self.population and (self.received is not None or self.estimator != "hajek"):
            raise ValueError(
                "population=True compares the arms' weighted means. Leave out estimator= and "
                "received=."
            )
        others = self.denominator, self.received, self.bounds, self.covariates
        is_plain = self.estimator == "hajek" and not self.population
        if self.statistic is not None and not (
            is_plain and all(argument is None for argument in others)
        ):
            raise ValueError(
                "statistic= compares a function of each arm's rows. It takes none of estimator=, "
                "covariates=, denominator=, received=, bounds= and population=."
            )
        if self.received is not None and (
            self.scale != "difference" or self.denominator is not None
        ):
            raise ValueError(
                "The effect on compliers is a difference of means. Leave out scale= and "
                "denominator=, or else received=."
            )

    def fit(self, trial: Frame, y: Columns = None, design: Design | None = None) -> Self:
        """Estimate the effects.

        Parameters
        ----------
        trial : DataFrame
            Every assigned row, once, with its arm.
        {y, design}

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_arguments()
        # A regression on the recorded columns needs them all.
        is_free = self.estimator != "regression" or self.covariates is not None
        read = Trial.read(trial, design, self.cluster, is_free)
        control = read.control_position(self.control)
        if (y is None) == (self.statistic is None):
            raise ValueError(
                "Pass the outcomes as y, or else a function of the rows as statistic=."
            )
        parts = Subpopulations.read(self, read.frame)
        roles = self.by, self.denominator, self.received
        measures = Measures.read(read, y, *roles, control, self.missing, parts.asked)
        check_first_release(read.base or read)
        check_sample_ratio(read)
        every = [measures, measures.as_all()] if self.overall and parts.by else [measures]
        analysis = EffectAnalysis(
            read,
            control,
            names_control=self.control is not None,
            estimator=self.estimator,
            covariates=self.covariates,
            scale=self.scale,
            has_received=self.received is not None,
            bounds=self.bounds,
            population=self.population,
            statistic=self.statistic,
            is_symmetric=self._is_symmetric,
        )
        results = [analysis.of(subgroups) for subgroups in every]
        first = results[0]
        further = {
            name: np.concatenate([part.further[name] for part in results]) for name in first.further
        }
        names, values = first.measures[:2]
        if self.statistic is not None:
            absent = np.asarray(np.isnan(values).any(axis=0))
            read.check_missing(absent, self.missing, "A column of statistic=")
        self.attrition_ = attrition(read, first.rows, names, values, control)
        if self.estimator == "regression":
            check_extrapolation(first.rows, names, values)
        effects = (
            first.effects
            if len(results) == 1
            else SideBySide.of([part.effects for part in results])
        )
        self._set_results(one_after_another([part.labels for part in results]), effects, further)
        self._null, self.control_ = float(self.scale == "ratio"), read.arms.to_list()[control]
        self._index = effect_index(analysis.terms.index, names)
        self._overlap = first.overlap
        return self

    @property
    def _remedy(self) -> str | None:
        return None if self.statistic is None else FunctionEstimator(self.statistic)._remedy

    @property
    def pvalue_(self) -> pd.Series:
        """The p-values of no effect."""
        pvalues = self._kept().pvalue(self._null, self._side)
        return pd.Series(pvalues, self.estimate_.index, name="pvalue")

    def _tested(self, detail: Detail) -> dict[str, Floats]:
        return {"pvalue": self.pvalue_.to_numpy()} if detail or self.adjust is not None else {}

    def _families(self, columns: Mapping[str, Any], detail: Detail) -> dict[str, Floats]:
        tests = {}
        if self.adjust is not None:
            from statsmodels.stats.multitest import multipletests

            adjusted, known = np.array(columns["pvalue"]), ~np.isnan(columns["pvalue"])
            if known.any():
                method = "holm" if self.adjust == "holm" else "fdr_bh"
                adjusted[known] = multipletests(adjusted[known], method=method)[1]
            tests["pvalue_adjusted"] = adjusted
        if detail and self.by is not None:
            pvalues = self.interaction_test()["pvalue"]
            tests["pvalue_interaction"] = np.resize(pvalues, len(self.estimate_))
            tests["pvalue_interaction"][len(self._of_subgroups().estimate) :] = np.nan
        return tests

    def summary(
        self, alpha: float = 0.05, *, detail: Detail = False, exp: bool = False
    ) -> pd.DataFrame:
        """The effects as a table.

        Parameters
        ----------
        {alpha}
        detail : bool or "all", default=False
            Add the ``pvalue``, the arm's number of rows with an outcome ``n``, its ``mean``, and
            the ``control_mean``. With ``received`` there is also ``compliance``, the effect on what
            was received, and with ``by`` the ``pvalue_interaction`` of ``interaction_test``.
            "all" also adds the name of the ``interval``, and its ``interval_df``.
        {exp}

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``std_error``, ``ci_low``, ``ci_high`` and ``df``. With
            ``adjust`` there are always ``pvalue`` and ``pvalue_adjusted`` too.
        """
        if exp and self.scale != "difference":
            raise ValueError("exp=True is for a difference of logarithms, and not for this scale.")
        table = super().summary(alpha, detail=detail, exp=exp)
        table.attrs["no_effect"] = float(self.scale == "ratio" or exp)
        return table

    @property
    def _quantity(self) -> str:
        what = {"difference": "difference from", "ratio": "ratio to", "lift": "lift over"}
        against = getattr(self, "control_", "the control")  # release 0.1.0 did not keep it
        if "effect" in self.estimate_.index.names:
            against = "the reference"
        return f"{what[self.scale]} {against}"

    def _of_subgroups(self) -> Inference:
        """Without the effects of ``overall``."""
        effects = self._kept()
        return effects.members[0] if isinstance(effects, SideBySide) else effects

    def interaction_test(self) -> pd.DataFrame:
        """Test that an effect is the same in all the subgroups of ``by``, on its own scale.

        Returns
        -------
        DataFrame
            For each arm and outcome: the F ``statistic``, its degrees of freedom ``df_num`` and
            ``df_denom``, and ``pvalue``. They are NaN if under two subgroups have an interval, or
            if there are more subgroups than the clusters can tell apart.
        """
        effects = self._of_subgroups()
        if self.by is None:
            raise ValueError("This test compares subgroups. Name them in by=.")
        outputs = np.arange(len(effects.estimate)).reshape(-1, len(self._index)).T
        tests = equality_test(effects, outputs, self.scale != "difference", self._overlap)
        return pd.DataFrame(tests, self._index, ["statistic", "df_num", "df_denom", "pvalue"])

    def contrast(
        self,
        weights: Mapping[Any, Any] | Values | Frame | Callable[[pd.Series], Any],
        alpha: float = 0.05,
        *,
        detail: Detail = False,
        null: float | None = None,
    ) -> pd.DataFrame:
        """Estimate and test any comparison of the arms, or of their effects in the subgroups.

        Parameters
        ----------
        weights : mapping, Series, DataFrame, array or function
            One combination is a mapping from the effects' labels to numbers, such as
            ``{"call": 1, "letter": -1}``, or a list with a number for each effect. It may name the
            control too, if it adds up to 0. Several are a mapping from names to those, or a matrix
            with one in each row. A smooth function gets ``estimate_``.
        {alpha}
        detail : bool or "all", default=False
            "all" adds ``interval`` and ``interval_df``, as in ``summary``.
        {null}

        Returns
        -------
        DataFrame
            A row for each combination, with ``estimate``, ``std_error``, ``ci_low``, ``ci_high``,
            ``df`` and the ``pvalue`` for its being ``null``.
        """
        return super().contrast(weights, alpha, detail=detail, null=null)

    def _read_contrasts(self, index: pd.Index, weights: Any) -> tuple[sparse.csr_array, pd.Index]:
        """Effects by combinations. The control's own effect is none, so its weight only checks."""
        try:
            return read_contrasts(index, weights)
        except ValueError as error:
            if "arm" not in index.names:
                raise
            labels = index.to_frame(index=False)
            labels.isetitem(
                list(index.names).index("arm"), np.array([self.control_], object).repeat(len(index))
            )
            controls = (
                pd.MultiIndex.from_frame(labels) if index.nlevels > 1 else pd.Index(labels["arm"])
            )
            try:
                matrix, names = read_contrasts(index.append(controls.unique()), weights)
            except ValueError:
                raise error from None
        sums = matrix.sum(axis=0) * (abs(matrix[len(index) :]).sum(axis=0) > 0)
        if self._null or np.abs(sums).max() > 1e-9 * abs(matrix).max():
            raise ValueError(
                f"A contrast that names the control, {self.control_!r}, must add up to 0, and "
                "needs scale='difference' or 'lift'."
            )
        return matrix[: len(index)], names

    def _shown(self) -> tuple[Mapping[str, Any], pd.DataFrame | None]:
        if self._inference is None:
            return super()._shown()
        lost = self.attrition_.max()
        missing = [f"{share:.1%} of {arm}" for arm, share in lost.items()] if lost.any() else None
        facts = {"Control": self.control_, "Scale": self.scale, "Missing, at most": missing}
        return facts, self.summary().assign(pvalue=self.pvalue_.to_numpy())


def first_effect(
    analysis: TreatmentEffect, trial: Frame, y: Floats, design: Design, alpha: float
) -> list[float]:
    """Of the first arm: the estimate, its error, limits and df, and its mean and the control's.

    They are NaN if the analysis refuses this outcome, as it does a ratio to a mean of 0.
    """
    try:
        inference, further = analysis.fit(trial, y, design)._kept(), analysis._further
    except NoEffect:
        return [np.nan] * 7
    limits, means = (
        inference.interval(alpha, analysis._side),
        (further["mean"], further["control_mean"]),
    )
    figures = inference.estimate, inference.std_error, *limits, analysis.df_.to_numpy(), *means
    return [float(figure[0]) for figure in figures]
