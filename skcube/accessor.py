"""``df.cube``: each method builds a class, fits it and returns its result.

Each imports what it needs, so that a first draw does not wait for the estimators.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal, TypeVar, cast

import pandas as pd

from . import sampling
from ._core import RandomDesign, lending, methods_of, with_arguments
from ._records import with_design, with_members
from ._utils import (
    Arms,
    Columns,
    Progress,
    RandomState,
    RowValues,
    Size,
    Values,
    check_choice,
    common_text,
)
from .design import Design, design_of
from .sampling import BaseSampler, ReplacementCubeSampler

if TYPE_CHECKING:
    from .assignment import BaseAssigner
    from .plotting import PlotAccessor

__all__ = ["CubeAccessor"]

Built = TypeVar("Built", bound=RandomDesign)


def _build(
    family: ModuleType, base: type[Built], method: str | Built, arguments: dict[str, Any]
) -> Built:
    """The design for ``method``: a name in the family, or an instance to copy."""
    if isinstance(method, base):
        return with_arguments(method, arguments)
    classes = methods_of(family)
    check_choice("method", method, classes)
    design: Built = classes[str(method)](**arguments)
    return design


@common_text
class CubeAccessor:
    """Draw from a frame, or estimate from a sample. Importing skcube adds it as ``df.cube``.

    See Also
    --------
    CubeSampler : A sample that is balanced on the columns you name.
    CubeAssigner : Arms that are balanced on the columns you name.
    Design : The record of how a sample was drawn.
    skcube.plotting.PlotAccessor : The plots, as ``df.cube.plot``.

    Examples
    --------
    >>> import pandas as pd
    >>> import skcube
    >>> frame = pd.DataFrame({"age": range(20, 80), "spend": [10, 20, 60] * 20})
    >>> sample = frame.cube.sample(20, balance=["age"], random_state=0)
    >>> sample.cube.mean("spend").columns.to_list()
    ['estimate', 'std_error', 'ci_low', 'ci_high', 'df']
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    def sample(
        self, n: Size | None = None, method: str | BaseSampler = "cube", **arguments: Any
    ) -> pd.DataFrame:
        """Draw a sample.

        If this frame is itself a sample, the draw is its next stage or phase. It is then balanced
        on the weighted totals, and the result's weights and record hold both draws.

        Parameters
        ----------
        n : int, mapping or Series, optional
            The sample size, or each stratum's.
        method : str or sampler, default="cube"
            The design. The balanced ones are "cube", "replacement-cube" and "domain-size". The
            classical ones are "srs", "poisson", "systematic", "pivotal", "sampford", "pareto",
            "max-entropy" and "multinomial". The spatial ones are "local-pivotal", "local-cube",
            "scps", "wave", "grts", "tour" and "spatiotemporal". "two-stage" and "mixture" combine
            two samplers, and "evaluation" chooses rows to label. A sampler is copied, with any
            other arguments in the place of its own. With "cube", ``spread=`` gives the local cube,
            ``replace=True`` the cube with replacement, and ``proba=`` the rows to label.
            For an ordinary bootstrap, use "multinomial" with ``frac=1``.
        **arguments
            The sampler's other arguments. The usual ones are ``frac`` (a share, instead of ``n``),
            ``per_stratum`` (a size for every stratum), ``balance`` (the columns to balance on),
            ``proportional_to`` (a size measure), ``inclusion_prob``, ``strata``, ``cluster``,
            ``spread`` (the coordinates), ``extend`` (a sample to add to), ``shuffle`` and
            ``random_state``. Each sampler's class, such as ``CubeSampler``, lists all of its own.
            ``weights`` is pandas' name for a size measure, and ``ignore_index`` numbers the rows
            from 0.

        Returns
        -------
        DataFrame
            The chosen rows, with ``inclusion_prob`` and ``sample_weight``.
        """
        if n is not None:
            arguments["n"] = n
        weights = arguments.pop("weights", None)
        if weights is not None and arguments.setdefault("proportional_to", weights) is not weights:
            raise ValueError("weights is another name for proportional_to. Pass one of them.")
        check_choice(
            "ignore_index", renumbers := arguments.pop("ignore_index", False), (True, False)
        )
        if arguments.pop("axis", None) not in (None, 0, "index", "rows"):
            raise ValueError("Only rows can be drawn. For columns, use DataFrame.sample.")
        replace = False
        if isinstance(method, str) and method == "cube":
            replace = arguments.pop("replace", False)
            check_choice("replace", replace, (True, False))
            if replace:
                method = "replacement-cube"
            elif arguments.get("spread") is not None:
                method = "local-cube"
            elif arguments.keys() & {"proba", "metric", "versus"}:
                method = "evaluation"
        sampler = _build(sampling, BaseSampler, method, arguments)
        with lending(self._frame):
            sampler.fit(self._frame)
        if replace and "algorithm" not in arguments:
            cast(ReplacementCubeSampler, sampler)._check_not_bootstrap()
        sample = sampler.sample()
        return sample.reset_index(drop=True) if renumbers else sample

    def split(
        self,
        n_parts: int,
        *,
        balance: Columns = "auto",
        strata: Columns = None,
        cluster: Columns = None,
        random_state: RandomState = None,
        progress: Progress = "auto",
        **arguments: Any,
    ) -> list[pd.DataFrame]:
        """Split a frame, or a sample, into disjoint samples of equal size that are each balanced.

        Each part stands for the whole population, and carries its own record. ``skcube.stack`` puts
        parts together, for changes and averages.

        Parameters
        ----------
        n_parts : int
            The number of parts, at least 2.
        balance : "auto" or list of columns, default="auto"
            The columns to balance on. "auto" takes those on which a sample was balanced, or else
            all that can be.
        strata : column or list of columns, optional
            Sets of rows that are each split evenly. By default, a sample's own.
        cluster : column or list of columns, optional
            Sets of rows that stay together. By default, a sample's own. An empty list gives none.
        {random_state, progress}
        **arguments
            How to draw the rows that the parts cover together, as for ``CubeSampler``: ``frac`` or
            ``n``, and ``proportional_to``. By default they cover all.

        Returns
        -------
        list of DataFrames
            The parts, with ``inclusion_prob``, ``sample_weight`` and each step's own probabilities.

        Examples
        --------
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"age": range(500)})
        >>> years = frame.cube.split(5, frac=0.4, balance=["age"], random_state=0)
        >>> [len(year) for year in years], years[0]["sample_weight"].sum().round().item()
        ([40, 40, 40, 40, 40], 500.0)
        """
        from ._waves import split

        options = random_state, progress, arguments
        return split(self._frame, n_parts, balance, strata, cluster, *options)

    def assign(
        self, arms: Arms | None = None, method: str | BaseAssigner = "cube", **arguments: Any
    ) -> pd.DataFrame:
        """Assign the rows to arms.

        Parameters
        ----------
        arms : int, list or mapping, default=2
            The number of arms, their names, or each name's size. The first arm is the control. For
            a factorial trial, a mapping from each factor to the list of its levels.
        method : str or assigner, default="cube"
            The design: "cube", "complete", "bernoulli", "matched", "cube-matched", "gram-schmidt",
            "rerandomized", "sequential" or "mixture". An assigner is copied, with any other
            arguments in the place of its own. With "cube", ``match=`` gives "cube-matched".
        **arguments
            The assigner's other arguments. The usual ones are ``prob`` (the arms' shares),
            ``balance`` (the baseline columns to balance on), ``strata`` (the blocks), ``cluster``
            and ``random_state``. Each assigner's class, such as ``CubeAssigner``, lists all of its
            own.

        Returns
        -------
        DataFrame
            The whole frame, with ``arm`` and ``assignment_prob``.
        """
        from . import assignment
        from .assignment import BaseAssigner

        if arms is not None:
            arguments["arms"] = arms
        if isinstance(method, str) and method == "cube" and arguments.get("match") is not None:
            method = "cube-matched"
        assigner = _build(assignment, BaseAssigner, method, arguments)
        with lending(self._frame):
            return assigner.fit(self._frame).assign()

    def effects(
        self,
        y: Columns = None,
        *,
        design: Design | None = None,
        alpha: float = 0.05,
        detail: bool | Literal["all"] = False,
        **arguments: Any,
    ) -> pd.DataFrame:
        """Estimate each arm's average effect against the control.

        Parameters
        ----------
        y : column, list of columns or Series, optional
            The outcomes. A categorical one gives a row for each level. ``statistic`` takes none.
        {design, alpha}
        detail : bool or "all", default=False
            Add the ``pvalue``, the arm's rows ``n``, its ``mean`` and the ``control_mean``.
            "all" also adds the name of the ``interval``, and its ``interval_df``.
        **arguments
            Those of ``TreatmentEffect``: ``by`` (the subgroups), ``scale`` ("difference", "ratio"
            or "lift"), ``denominator`` (for a ratio metric), ``received`` (for the effect on
            compliers), ``adjust`` ("holm" or "bh"), ``cluster`` (for the members of assigned rows),
            ``control`` (the arm to compare with), ``estimator`` ("hajek", "horvitz-thompson" or
            "regression"), ``covariates`` (the columns for "regression"), ``missing`` ("warn",
            "omit" or "raise"), ``interval`` ("auto", or "t" for a symmetric one), ``bounds`` (what
            a row can be), ``alternative``, ``population`` (for the frame that a sample is of),
            ``domain`` (true for the rows to analyse), ``overall`` (adds the level "All" to ``by``)
            and ``statistic`` (a function of an arm's rows and weights, in the place of ``y``).

        Returns
        -------
        DataFrame
            The effects, with their standard errors and confidence intervals.
        """
        from .estimation import TreatmentEffect

        effects = TreatmentEffect(**arguments).fit(self._frame, y, design)
        return effects.summary(alpha, detail=detail)

    def ratio(
        self,
        y: Columns,
        x: RowValues,
        *,
        design: Design | None = None,
        alpha: float = 0.05,
        detail: bool | Literal["all"] = False,
        **arguments: Any,
    ) -> pd.DataFrame:
        """Estimate the ratio of two totals.

        Parameters
        ----------
        y : column, list of columns or Series
            The numerators.
        x : column or Series
            The denominator.
        {design, alpha, detail}
        **arguments
            Those of ``Ratio``: ``by`` (the columns whose levels are the domains),
            ``standardize`` (a column, and its levels' shares in a standard population),
            ``variance`` (a variance estimator, or "auto" for the design's own), ``missing``
            ("raise", or "omit" to leave out the rows with a missing value), ``interval`` ("auto",
            or "t" for a symmetric one), ``bounds`` (what a row can be), ``alternative``, ``domain``
            (true for the rows to estimate for) and ``overall`` (adds the level "All" to ``by``).

        Returns
        -------
        DataFrame
            The estimates, with their standard errors and confidence intervals.
        """
        from .estimation import Ratio

        return Ratio(**arguments).fit(self._frame, y, x, design).summary(alpha, detail=detail)

    def quantile(
        self,
        y: Columns,
        q: float | Values = 0.5,
        *,
        design: Design | None = None,
        alpha: float = 0.05,
        detail: bool | Literal["all"] = False,
        **arguments: Any,
    ) -> pd.DataFrame:
        """Estimate quantiles.

        Parameters
        ----------
        y : column, list of columns or Series
            The outcomes, which are numbers.
        q : float or list of floats, default=0.5
            The quantiles to estimate, each between 0 and 1.
        {design, alpha, detail}
        **arguments
            Those of ``Quantile``: ``by`` (the columns whose levels are the domains),
            ``variance`` (a variance estimator, or "auto" for the design's own), ``missing``
            ("raise", or "omit" to leave out the rows with a missing value), ``interval`` ("auto",
            or "t" for a symmetric one), ``bounds`` (what a row can be), ``alternative``, ``domain``
            (true for the rows to estimate for) and ``overall`` (adds the level "All" to ``by``).

        Returns
        -------
        DataFrame
            The estimates, with their standard errors and confidence intervals.
        """
        from .estimation import Quantile

        return Quantile(q, **arguments).fit(self._frame, y, design).summary(alpha, detail=detail)

    @property
    def plot(self) -> PlotAccessor:
        """The plots of this sample or trial."""
        from .plotting import PlotAccessor

        return PlotAccessor(self._frame)

    @property
    def design(self) -> Design:
        """The design record that this sample carries."""
        design = design_of(self._frame)
        if design is None:
            raise ValueError(
                "This frame carries no design record. Files, merge and join lose it: store "
                "sample.cube.design.to_json() when you draw, and read it with Design.from_json."
            )
        return design

    def balance(
        self,
        frame: pd.DataFrame | None = None,
        *,
        columns: Columns = "auto",
        design: Design | None = None,
        detail: bool | Literal["all"] = False,
    ) -> pd.DataFrame:
        """How well a sample matches its frame, or a trial's arms each other.

        Parameters
        ----------
        frame : DataFrame, optional
            The frame of a sample. With it, columns that were not balanced can be compared too.
        columns : "auto" or list of columns, default="auto"
            The columns to compare, of a trial or of ``frame``. "auto" takes the balanced ones. With
            ``frame`` it takes all, except identifiers, and text and categories with many levels.
        {design}
        detail : bool or "all", default=False
            Add ``by_chance``, the standardized difference that 95% of the draws would stay within
            if they had no balance and no strata. A sample also gets its own ``std_diff``: its
            weighted mean minus the frame's, in standard deviations. For a trial's baseline table,
            "all" also adds each arm's ``n``, ``std`` and ``median``. ``n`` counts the rows that
            have a value, or for a level those that have it.

        Returns
        -------
        DataFrame
            For a sample, it has the frame's ``total`` of each balancing term, the sample's
            ``estimate`` of it, and the ``relative_error``. The row "const" counts the rows that
            could be drawn. For a trial, it has each arm's means, and in ``std_diff[arm]`` their
            differences from the control's, in standard deviations.
        """
        from .diagnostics import balance_table

        return balance_table(self._frame, frame, columns, design, detail)

    def total(
        self,
        y: Columns,
        *,
        design: Design | None = None,
        alpha: float = 0.05,
        detail: bool | Literal["all"] = False,
        **arguments: Any,
    ) -> pd.DataFrame:
        """Estimate population totals.

        Parameters
        ----------
        y : column, list of columns or Series
            The outcomes. A categorical one gives a row for each level.
        {design, alpha, detail}
        **arguments
            Those of ``HorvitzThompson``: ``by`` (the columns whose levels are the domains),
            ``variance`` (a variance estimator, or "auto" for the design's own), ``missing``
            ("raise", or "omit" to leave out the rows with a missing value), ``interval`` ("auto",
            or "t" for a symmetric one), ``bounds`` (what a row can be), ``alternative``, ``domain``
            (true for the rows to estimate for) and ``overall`` (adds the level "All" to ``by``).

        Returns
        -------
        DataFrame
            The estimates, with their standard errors and confidence intervals.
        """
        from .estimation import HorvitzThompson

        return (
            HorvitzThompson("total", **arguments)
            .fit(self._frame, y, design)
            .summary(alpha, detail=detail)
        )

    def mean(
        self,
        y: Columns,
        *,
        design: Design | None = None,
        alpha: float = 0.05,
        detail: bool | Literal["all"] = False,
        **arguments: Any,
    ) -> pd.DataFrame:
        """Estimate population means or shares.

        Parameters
        ----------
        y : column, list of columns or Series
            The outcomes. A categorical one gives a row for each level.
        {design, alpha, detail}
        **arguments
            Those of ``Hajek``: ``by`` (the columns whose levels are the domains),
            ``standardize`` (a column, and its levels' shares in a standard population),
            ``variance`` (a variance estimator, or "auto" for the design's own), ``missing``
            ("raise", or "omit" to leave out the rows with a missing value), ``interval`` ("auto",
            or "t" for a symmetric one), ``bounds`` (what a row can be), ``alternative``, ``domain``
            (true for the rows to estimate for) and ``overall`` (adds the level "All" to ``by``).

        Returns
        -------
        DataFrame
            The estimates, with their standard errors and confidence intervals.
        """
        from .estimation import Hajek

        return Hajek("mean", **arguments).fit(self._frame, y, design).summary(alpha, detail=detail)

    def difference(
        self,
        y: Columns,
        by: Columns = None,
        *,
        statistic: Literal["mean", "total"] = "mean",
        within: Columns = None,
        design: Design | None = None,
        alpha: float = 0.05,
        detail: bool | Literal["all"] = False,
        **arguments: Any,
    ) -> pd.DataFrame:
        """Estimate and test the differences between means, shares or totals.

        For any other comparison, fit an estimator and call its ``contrast``.

        Parameters
        ----------
        y : column, list of columns or Series
            The outcomes. A categorical one gives a row for each level.
        by : column, list of columns or Series, optional
            The domains. Each level's mean is compared with the first's, in sorted order or that of
            a categorical. Without ``by``, each outcome's is compared with the first outcome's, in
            the rows that have them all.
        statistic : {"mean", "total"}, default="mean"
            What to compare: the estimates of ``mean``, or those of ``total``.
        within : column, list of columns or Series, optional
            Give the differences in each level of this, such as the change in each region.
            ``overall=True`` then adds those in all of them together.
        {design, alpha}
        detail : bool or "all", default=False
            "all" adds the name of the ``interval``, and its ``interval_df``.
        **arguments
            Those of ``Hajek``: ``variance``, ``missing``, ``interval``, ``bounds``,
            ``alternative``, ``domain``, ``overall`` and ``standardize``.

        Returns
        -------
        DataFrame
            The differences, with their standard errors, confidence intervals and p-values.
        """
        from .estimation import Hajek, HorvitzThompson

        check_choice("statistic", statistic, ("mean", "total"))
        estimator = Hajek if statistic == "mean" else HorvitzThompson
        compared = estimator(statistic, by=by, **arguments)
        return compared._compare(self._frame, y, within, design, alpha, detail)

    def crosstab(
        self,
        a: RowValues,
        b: RowValues,
        *,
        normalize: bool | Literal["index", "columns", "all"] = False,
        design: Design | None = None,
        alpha: float = 0.05,
        detail: bool | Literal["all"] = False,
        **arguments: Any,
    ) -> pd.DataFrame:
        """Estimate a cross-table. ``RaoScottTest`` tests its independence.

        Parameters
        ----------
        a : column or Series
            The classification of the table's rows.
        b : column or Series
            That of its columns.
        normalize : bool or {"index", "columns", "all"}, default=False
            False gives the population's count in each cell. "index" gives shares that add up to 1
            for each level of ``a``, "columns" for each of ``b``, and "all" or True for the table.
        {design, alpha}
        detail : bool or "all", default=False
            Add ``n``, the unweighted number of rows in each cell, with ``cv`` and ``deff``.
            "all" also adds the name of the ``interval``, and its ``interval_df``.
        **arguments
            ``variance``, ``interval``, ``alternative`` and ``domain``, as for the mean, ``missing``
            ("omit" to leave out the rows that lack either value, or "raise"), ``by`` (each level of
            which gets its own table) and ``overall`` (adds the margins, as the level "All").

        Returns
        -------
        DataFrame
            A row for each cell, indexed by ``(a, b)``. ``table["estimate"].unstack()`` lays it out.
        """
        from .estimation import CrossTable

        table = CrossTable(normalize, **arguments).fit(self._frame, a, b, design)
        return table.table(alpha, detail)

    def glm(
        self,
        formula: str,
        *,
        design: Design | None = None,
        alpha: float = 0.05,
        detail: bool | Literal["all"] = False,
        exp: bool = False,
        **arguments: Any,
    ) -> pd.DataFrame:
        """Fit a linear, logistic or other regression.

        Parameters
        ----------
        formula : str
            The model, as in statsmodels: ``"y ~ x + C(g)"``.
        {design, alpha, detail}
        exp : bool, default=False
            Give the coefficients' exponentials, such as odds ratios and rate ratios.
        **arguments
            Those of ``SurveyGLM``: ``family`` ("gaussian", "binomial", "poisson" or statsmodels'
            own), ``exposure``, ``offset``, ``domain`` (true for the rows to fit it on),
            ``by``, ``overall``, ``variance``, ``missing``, ``interval``, ``bounds`` and
            ``alternative``.

        Returns
        -------
        DataFrame
            The coefficients, with their standard errors, confidence intervals and p-values.
        """
        from .estimation import SurveyGLM

        model = SurveyGLM(formula, **arguments).fit(self._frame, design)
        return model.summary(alpha, detail=detail, exp=exp)

    def estimate(
        self,
        function: Callable[..., Any] | Mapping[Any, Callable[..., Any]],
        *,
        design: Design | None = None,
        alpha: float = 0.05,
        detail: bool | Literal["all"] = False,
        **arguments: Any,
    ) -> pd.DataFrame:
        """Estimate any function of the rows and their weights, such as a Gini index or an AUC.

        Parameters
        ----------
        function : callable, or mapping from names to callables
            One of ``skcube.statistics``, or any ``function(rows, weights)`` that returns a number,
            a Series or a mapping.
        {design, alpha, detail}
        **arguments
            Those of ``FunctionEstimator``: ``by``, ``domain``, ``overall``, ``missing``,
            ``interval``, ``bounds``, ``alternative``, ``n_replicates``, ``variance``,
            ``random_state``, ``n_jobs`` and ``progress``.

        Returns
        -------
        DataFrame
            The estimates, with their standard errors and confidence intervals.

        Examples
        --------
        >>> import pandas as pd
        >>> from skcube.statistics import gini, poverty_rate
        >>> frame = pd.DataFrame({"income": range(1, 401)})
        >>> sample = frame.cube.sample(100, balance=["income"], random_state=0)
        >>> sample.cube.estimate({"gini": gini("income"), "poor": poverty_rate("income")}).shape
        (2, 5)
        """
        from .estimation import FunctionEstimator

        estimator = FunctionEstimator(function, **arguments).fit(self._frame, design)
        return estimator.summary(alpha, detail=detail)

    def respondents(
        self,
        answered: RowValues,
        *,
        by: Columns = None,
        model: Columns = None,
        unit: Columns = None,
        eligible: RowValues = None,
        design: Design | None = None,
    ) -> pd.DataFrame:
        """Keep the rows that answered, and raise their weights to stand for those that did not.

        Each weight is divided by an estimated probability of responding. That is right if, among
        rows that are alike in ``by`` and ``model``, responding has nothing to do with the outcome.
        Take-all rows form classes of their own. Standard errors allow for all of this.

        Parameters
        ----------
        answered : column name, Series or array
            True for the rows that answered. The frame must have all the drawn rows.
        by : column name or list of names, optional
            The classes, each of which has its own weighted rate. By default they are the sample's
            strata, unless those are tiny. An empty list gives one rate for all.
        model : column name or list of names, optional
            The columns of a weighted logistic model, beside the classes. They must be known for the
            rows that did not answer too.
        unit : column name or list of names, optional
            The groups of rows that answer or refuse as one, such as households. By default they are
            the largest clusters of the design that did so, or else the rows.
        eligible : column name, Series or array, optional
            False for the rows that were found to be out of scope, such as empty homes. They are
            dropped, and nobody stands for them. Where it is missing, a row that did not answer is
            in scope as often as the others of its class.
        {design}

        Returns
        -------
        DataFrame
            The respondents, with new ``inclusion_prob`` and ``sample_weight``, a column for each
            step's own probabilities, and one more step in their record.

        Examples
        --------
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"town": [*"ab"] * 50, "answered": [True] * 3 * 25 + [False] * 25})
        >>> sample = frame.cube.sample(20, "srs", strata="town", random_state=0)
        >>> answers = sample.cube.respondents("answered")
        >>> answers.groupby("town")["sample_weight"].sum().round().to_list()
        [50.0, 50.0]
        """
        from .estimation import respondents

        return respondents(self._frame, answered, by, model, unit, eligible, design)

    def with_design(self, design: Design, *, unit: Columns = None) -> pd.DataFrame:
        """A copy of this sample or trial that carries a design record.

        Parameters
        ----------
        design : Design
            How the rows were drawn. The columns that it names must be there.
        unit : column name or list of names, optional
            If these rows are all the members of the drawn ones, as after a merge of households with
            their persons: what tells the drawn rows apart. The record then gets one more step.

        Returns
        -------
        DataFrame
            The same rows, on which no estimator needs ``design=``.
        """
        if unit is not None:
            return with_members(self._frame, design, unit)
        return with_design(self._frame, design)

    def with_replicates(
        self,
        method: Literal["jackknife", "bootstrap"] = "jackknife",
        n_replicates: int | None = None,
        *,
        design: Design | None = None,
        random_state: RandomState = 0,
        progress: Progress = "auto",
    ) -> pd.DataFrame:
        """A copy of this sample with replicate weights, for a public file or for other software.

        The replicates reflect the strata, the clusters, any balance or spread, the nonresponse and
        the calibration. So the file needs only the weight and the replicates beside its answers.

        Parameters
        ----------
        method : {"jackknife", "bootstrap"}, default="jackknife"
            "jackknife" drops one cluster, or else one row, at a time.
        n_replicates : int, optional
            The number of replicates. For the bootstrap it is 500 by default. The jackknife makes
            one for each unit, or two after nonresponse. If that is more than this number, or by
            default more than 1,000, it takes the units in random groups: 500 by default.
        {design}
        random_state : int, Generator, RandomState or None, default=0
            The source of randomness for the bootstrap and for the groups.
        {progress}

        Returns
        -------
        DataFrame
            The same rows, with the columns ``replicate_1``, ``replicate_2`` and so on. Its record
            names them, and has their factors in ``replicate_scale``.
        """
        from .estimation import with_replicates

        return with_replicates(self._frame, method, n_replicates, design, random_state, progress)
