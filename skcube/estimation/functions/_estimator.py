"""The estimator of any function of the rows and their weights."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np

from ..._frame import listed, positions, recorded_name
from ..._records import Survey, picking, read_site_sizes
from ..._utils import (
    Alternative,
    Columns,
    Frame,
    Progress,
    RandomState,
    Workers,
    check_choice,
    check_count,
    progress_bar,
    resolve_seed,
)
from ...design import Design
from .._arguments import is_auto
from .._results import name_of
from .._subpopulations import Domain, Subpopulations
from .._text import survey_text
from ..inference import IntervalEstimator
from ..replicates import USUAL_REPLICATES, BootstrapVariance
from ..statistics import Analysis, analyse, per_size
from ..variance import ReplicateVariance, choose_variance
from ._called import Called, Function
from ._cells import Cells
from ._indicator import BuiltIn, OfCells
from ._variance import OfFunctions

# A function's skewness is found from at most so many groups of units.
_GROUPS = 100


@survey_text
class FunctionEstimator(IntervalEstimator):
    """Any function of the rows and their weights, with a standard error from replicates.

    The replicates are those of a public file, or else the design's bootstrap. They allow for the
    strata, the clusters, the balance, the nonresponse and the calibration, and suit statistics that
    are not smooth, such as medians.

    Parameters
    ----------
    function : callable, or mapping from names to callables
        ``function(rows, weights)`` gets a DataFrame and an array, and returns a number, a Series or
        a mapping. No weight is negative, but some are 0. It must count each row by its weight,
        which the rows' column of weights holds too. ``skcube.statistics`` has some functions.
    {by, domain, overall}
    n_replicates : int, optional
        By default, a file's own, or else 500. A standard error has a relative error of about
        ``1 / sqrt(2 * n_replicates)``. With a number, a jackknife file's replicates are added up
        into at least so many half-samples, which suit a function that is not smooth.
    variance : "auto" or BootstrapVariance, default="auto"
        A bootstrap to use instead, with its own replicates and seed.
    missing : {"raise", "omit"}, default="raise"
        What to do with missing values in ``by``, in ``domain`` and in the columns of a built-in
        statistic. Any other function gets its rows as they are.
    interval : {"auto", "t"}, default="auto"
        "auto" gives Kott and Liu's interval, which allows for a long tail, and a poverty rate Korn
        and Graubard's. For any other share, use ``cube.mean``. "t" is the symmetric one.
    bounds : (low, high), optional
        What a function of your own can be, such as (0, 1) for an AUC. No limit then lies beyond.
    {alternative}
    random_state : int, Generator, RandomState or None, default=0
        The source of randomness for the replicates.
    {n_jobs, progress}

    Attributes
    ----------
    {estimate_, std_error_, df_}

    See Also
    --------
    skcube.statistics.gini : The Gini index.
    BootstrapVariance : The replicates.

    Notes
    -----
    - The weights: None is negative, and a replicate makes some 0. The rows' column of weights holds
      them too. On an area frame they add up to the area.
    - The time: It is called about 600 times for each part. ``n_jobs`` uses threads, and
      ``n_replicates`` sets the number of replicates.
    - Repeating it: The result is the same each time, unless you change ``random_state``.
    - Missing values: The function gets them as they are. Those of a built-in statistic follow
      ``missing=``.
    - Failures: If it raises an error or gives NaN in some replicates, a warning says in how many.
    - Its limits: They allow for a long tail. ``bounds=(0, 1)`` says what the function can be. For a
      rare share, ``mean`` has better ones.
    - A public file: Its own replicates are used. A jackknife does not suit a function such as a
      median, which gets a warning. ``n_replicates=500`` then makes half-samples of them.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skcube import FunctionEstimator
    >>> frame = pd.DataFrame({"y": np.arange(1.0, 201)})
    >>> sample = frame.cube.sample(50, balance=["y"], random_state=0)
    >>> def geometric_mean(rows, weights):
    ...     return np.exp(np.average(np.log(rows["y"]), weights=weights))
    >>> FunctionEstimator(geometric_mean).fit(sample).summary().index.to_list()
    ['geometric_mean']
    """

    def __init__(
        self,
        function: Function | Mapping[Any, Function],
        *,
        by: Columns = None,
        domain: Domain = None,
        overall: bool = False,
        n_replicates: int | None = None,
        variance: Literal["auto"] | BootstrapVariance = "auto",
        missing: Literal["raise", "omit"] = "raise",
        interval: Literal["auto", "t"] = "auto",
        bounds: tuple[float | None, float | None] | None = None,
        alternative: Alternative = "two-sided",
        random_state: RandomState = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.function = function
        self.by = by
        self.domain = domain
        self.overall = overall
        self.n_replicates = n_replicates
        self.variance = variance
        self.missing = missing
        self.interval = interval
        self.bounds = bounds
        self.alternative = alternative
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, sample: Frame, design: Design | None = None) -> Self:
        """Estimate from a sample.

        Parameters
        ----------
        {sample, design}

        Returns
        -------
        self
            The fitted estimator.
        """
        check_choice("missing", self.missing, ("raise", "omit"))
        survey = Survey.read(sample, design).in_groups(self.by)
        if survey.weight.min() < 0:
            raise ValueError(
                "Some weights are negative, and a function gets none that are. Calibrate with "
                "method='raking' or 'logit'."
            )
        analysis = self._analyse(survey, self._cells(survey), self._source(survey))[0]
        self._set_results(analysis.labels, analysis.inference, analysis.further())
        return self

    @property
    def _remedy(self) -> str:
        return (
            "No replicate changes it, as with tied values, a share with no events, or a function "
            "that ignores its weights. For a share or a quantile, use the built-in estimates."
        )

    @property
    def _ends(self) -> tuple[float, float]:
        given: Any = (None, None) if self.bounds is None else self.bounds
        is_pair = isinstance(given, tuple | list) and len(given) == 2
        if not is_pair or not all(
            bound is None or isinstance(bound, numbers.Real) for bound in given
        ):
            raise ValueError(
                f"bounds must be two numbers or None, such as (0, 1), not {given!r:.80}."
            )
        return -np.inf if given[0] is None else given[0], np.inf if given[1] is None else given[1]

    def _cells(self, survey: Survey) -> list[Cells]:
        """Those of ``by``, and for ``overall`` one more."""
        frame, inside = survey.frame, survey.weight > 0
        parts = Subpopulations.read(self, frame, survey.inside)
        population = np.zeros(len(frame), np.int32)
        for k, (rows, _) in enumerate(survey.waves):
            population[rows] = k
        population[~inside] = -1
        names = [recorded_name(frame, name) for name in survey.design.replicate_weights]
        frame = frame.drop(columns=names) if names else frame.copy(deep=False)
        frame.attrs = {}
        named = {"sample_weight", survey.design.weight} - {None}
        copies, places = [], [int(k) for name in named for k in positions(frame, name)]
        for cell, labels in parts.domains():
            asked = inside if parts.asked is None else parts.asked
            copies.append(Cells(frame, cell, labels, asked, population, self.missing, places))
        return copies

    def _bootstrap_arguments(self) -> dict[str, Any]:
        count = USUAL_REPLICATES if self.n_replicates is None else self.n_replicates
        options = {"n_jobs": self.n_jobs, "progress": self.progress}
        return {"n_replicates": count, "random_state": self.random_state, **options}

    def _source(self, survey: Survey) -> BootstrapVariance | ReplicateVariance:
        """What makes or reads the replicates."""
        if isinstance(self.variance, BootstrapVariance):
            choose_variance(self.variance, survey)
            return self.variance
        if not is_auto(self.variance):
            raise ValueError(
                "A function's standard error comes from replicates, so variance must be 'auto' or "
                f"a BootstrapVariance, and not {self.variance!r}."
            )
        if survey.design.replicate_weights:
            return ReplicateVariance(self.n_jobs, self.progress)
        return BootstrapVariance(**self._bootstrap_arguments())

    def _functions(self) -> dict[Hashable, Function]:
        given = self.function
        if isinstance(given, Mapping):
            named = list(given.items())
        else:
            every = given if isinstance(given, list | tuple) else [given]
            named = [
                (
                    function.name
                    if isinstance(function, BuiltIn)
                    else name_of(function, "statistic"),
                    function,
                )
                for function in every
            ]
        if not named or not all(callable(function) for _, function in named):
            raise TypeError(
                "function must be a function of the rows and their weights, such as "
                f"skcube.statistics.gini('income'), or map names to those, and not {given!r:.80}."
            )
        for name, called in named:
            if getattr(called, "__module__", None) == "skcube.statistics":
                raise TypeError(
                    f"{name!r} needs its column. Pass it as {called.__name__}('income')."
                )
        if len(dict(named)) < len(named):
            raise ValueError("Two functions have one name. Pass a mapping from names to them.")
        return dict(named)

    def _run(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterable[Any]:
        with progress_bar(len(tasks), self.progress and "auto", "call") as advance:  # type: ignore[arg-type]
            for result in Workers(self.n_jobs)(function, tasks):
                advance(1)
                yield result

    def _analyse(
        self, survey: Survey, groupings: Sequence[Cells], source: Any
    ) -> tuple[Analysis, list[OfCells]]:
        """By cell and then by variable, and the statistics behind it."""
        size, seed = read_site_sizes(survey.frame, survey.design), resolve_seed(self.random_state)
        weight = survey.weight if size is None else survey.weight * size
        group = survey.to_rows(np.random.default_rng(seed).permutation(survey.n_units) % _GROUPS)
        statistics: list[OfCells] = []
        places, n_before = [], 0
        for cells in groupings:
            for name, function in self._functions().items():
                if isinstance(function, BuiltIn):
                    statistics.append(indicator := function.on(cells, name))
                    with np.errstate(all="ignore"):
                        indicator.check(weight)
                else:
                    named = name, not callable(self.function)
                    statistics.append(Called(function, *named, cells, weight, group, self._run))
                    statistics[-1].ends = self._ends
                places.append(n_before + statistics[-1].pool)
            n_before += cells.n_cells
        n_halves = self.n_replicates and check_count("n_replicates", self.n_replicates, 2)
        method = OfFunctions(source, statistics, n_halves, seed)
        analysis = analyse(
            [per_size(statistic, size) for statistic in statistics],
            survey,
            method,
            self._is_symmetric,
        )
        order = np.argsort(np.concatenate(places), kind="stable")
        if analysis.labels.has_duplicates:
            labels = analysis.labels[analysis.labels.duplicated()].get_level_values(-1)
            raise ValueError(
                f"Two functions return the label {listed(labels.unique())}. Rename one."
            )
        if (np.diff(order) < 0).any():
            analysis = analysis.combined(picking(order, len(order)), analysis.labels.take(order))
        return analysis, statistics
