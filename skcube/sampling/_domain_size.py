"""Cluster sampling with planned domain sizes."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from .._core import Population, Reading, Traits
from .._details import Details, Target
from .._frame import (
    Block,
    Covariates,
    Layout,
    at_fault,
    column,
    describe,
    listed,
    name_role,
    read_numbers,
)
from .._kernels import Flags, Floats, Indices
from .._kernels.cube import plan_route, stratified_problem
from .._utils import Columns, Progress, RandomState, RowValues, Size, Workers, check_fraction
from ..design import Design, amended
from ..planning import (
    Programme,
    domain_counts,
    nearest_probabilities,
    proportional,
    read_targets,
    warn_undrawable,
)
from ._cube import CubePlan, CubeSampler
from ._probabilities import SIZES, drawn_sizes, read_measure, warn_of_no_size
from ._text import cube_text

# With min_prob="auto", the shares of its starting probability that a cluster keeps, tried in turn.
_FLOORS = (0.1, 0.001)
# A target counts as met within this, which is the solver's own precision.
_TOLERANCE = 1e-7
# In the landing, an imbalance in a column of ``balance`` counts this much of one in a domain.
_SECOND_RANK = 0.3


class _Domains(NamedTuple):
    targets: tuple[Target, ...]
    counts: Floats
    bounds: dict[str, Floats]  # by argument: one for each unit; "auto" has none


@cube_text
class DomainSizeSampler(CubeSampler):
    """A sample of clusters with planned sizes for domains that cut across the clusters.

    It finds the probabilities that are nearest to proportional, among those whose expected domain
    sizes are the targets. Then it draws with the cube, balanced on the domain counts, so that the
    realized sizes are close to the targets too.

    Parameters
    ----------
    targets : mapping or Series
        From a column of counts to its planned total in the sample: ``{"adults": 900}``. For a
        category, from each level to its planned number of rows: ``{"sex": {"f": 500, "m": 400}}``.
        The domains may overlap.
    n : int, mapping or Series, optional
        The number of clusters, or each stratum's. Without it or ``frac``, the targets decide the
        expected number, and the sample has that number, rounded up or down.
    frac : float, optional
        The share of the clusters to draw, instead of ``n``.
    cluster : column or list of columns, optional
        The clusters, in a frame of persons or other elements. Without it, each row is a cluster.
    {strata}
    proportional_to : column, Series or array, optional
        The size measure of the starting probabilities. By default it is the sum of a cluster's
        counts, and a cluster that has none counts as the smallest that has some.
    min_prob : float, column, Series or array, default="auto"
        The lower bound on each cluster's probability. "auto" keeps the clusters certain that start
        so, and leaves each other one a tenth of its starting probability. If the targets need it,
        it gives up the first rule, and then lowers the tenth to a thousandth. A bound of 0 is
        refused, since it would bias the estimates.
    max_prob : float, column, Series or array, default=1.0
        The upper bound on each cluster's probability.
    slack : float, default=0.0
        Let the targets be missed, so that the probabilities stay nearer to where they started. It
        is the paper's α, from 0 to below 1: the plan minimizes α times the squared changes in the
        probabilities plus 1 − α times the squared misses. ``domain_sizes_`` shows the result.
    balance : list of columns or "auto", optional
        Columns to balance on as well. The domain sizes come first.
    {order, landing}
    {random_state, n_jobs, progress, per_stratum, shuffle, key}

    Attributes
    ----------
    domain_sizes_ : DataFrame
        By domain: the ``target``, the ``expected`` size, and the ``initial`` one that the starting
        probabilities would give.
    {inclusion_prob_, design_, frame_, skipped_columns_, feature_names_in_, n_features_in_}

    See Also
    --------
    TwoStageSampler : Clusters first, and then rows within them.
    optimal_probabilities : The cheapest probabilities that meet a target in every domain.

    Notes
    -----
    ``DomainSizeSampler`` follows Zins and Burgard (2020), whose own study is repeated on Swiss
    municipalities. Its ``slack`` is their α.

    1. Among the probabilities whose expected domain sizes and number of clusters equal the targets,
       it finds those nearest to the starting ones, by least squares.
    2. It draws with the cube, balanced on the domains' counts.

    The programme is solved through its dual, which has one variable for each target. The memory
    grows with the clusters times the targets, and the time with the clusters times the square of
    the targets. Accepted targets are met to within 1e-7, or to 13 digits. With
    ``final_targets=True``, a cluster's counts are those that the second stage expects.

    ``min_prob="auto"`` uses the first of these rules under which the targets can be met:

    1. Clusters that start out certain stay so, and the others keep a tenth of their starting
       probability.
    2. All clusters keep a tenth.
    3. All clusters keep a thousandth.

    - The frame has a row for each cluster, with counts: ``targets={"young": 900, "old": 600},
      n=70``.
    - The frame has a row for each person: ``targets={"sex": {"f": 500, "m": 400}},
      cluster="town"``. Columns of counts are summed by cluster.
    - There are several sets of domains: Put them all in ``targets``. They may overlap. For crossed
      domains, make a column that joins them.
    - The number of clusters need not be fixed: Leave out ``n``. The sample has the expected number,
      rounded up or down.
    - The clusters lie in strata: ``strata=``, with one ``n``, or one for each stratum.
    - The probabilities should start from another measure of size: ``proportional_to=``. The default
      is the sum of a cluster's counts.
    - The probabilities need bounds: ``min_prob=`` and ``max_prob=``, each a number or a column.
    - The targets may be missed: ``slack=``, from 0 to 1. Near 0, the targets are met as nearly as
      possible, and near 1 the starting probabilities are kept. Misses are counted in rows, so
      values such as 0.9999 are usual.
    - You survey only some rows of each cluster: ``TwoStageSampler(first, second,
      final_targets=True)``, with this sampler as ``first``. The targets then apply to the final
      sample.
    - There is more to balance on: ``balance=``. The domain sizes take priority.

    References
    ----------
    Zins, S. and Burgard, J. P. (2020). Planning domain sizes in cluster sampling. *Research Papers
    in Economics* 6/20.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import DomainSizeSampler
    >>> towns = pd.DataFrame({"young": [10, 20, 30, 40] * 10, "old": [5, 30, 10, 20, 15] * 8})
    >>> sampler = DomainSizeSampler({"young": 200, "old": 200}, n=10).fit(towns)
    >>> sampler.domain_sizes_["expected"].round(6).to_list(), len(sampler.sample())
    ([200.0, 200.0], 10)
    """

    _method = "domain-size"
    _traits = Traits(any_probabilities=False)
    slack = 0.0  # a sampler that release 0.1.0 pickled has none
    # As a first stage that plans the final sample: each row's probability in the second.
    _second_prob: Floats | None = None

    def __init__(
        self,
        targets: Mapping[Any, Any] | pd.Series,
        *,
        n: Size | None = None,
        frac: float | None = None,
        cluster: Columns | None = None,
        strata: Columns | None = None,
        proportional_to: RowValues | None = None,
        min_prob: float | RowValues = "auto",
        max_prob: float | RowValues = 1.0,
        slack: float = 0.0,
        balance: Columns | None = None,
        order: Literal["auto", "random", "frame"] = "auto",
        landing: Literal["auto", "lp", "drop"] = "auto",
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        per_stratum: int | None = None,
        shuffle: bool = False,
        key: Columns = None,
    ) -> None:
        self.targets = targets
        self.n = n
        self.frac = frac
        self.cluster = cluster
        self.strata = strata
        self.proportional_to = proportional_to
        self.min_prob = min_prob
        self.max_prob = max_prob
        self.slack = slack
        self.balance = balance
        self.order = order
        self.landing = landing
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.per_stratum = per_stratum
        self.shuffle = shuffle
        self.key = key

    def _read(self, frame: pd.DataFrame) -> Reading:
        layout = self._read_layout(frame)
        domains, roles = self._read_domains(layout)
        prob, named = self._find_probabilities(layout, domains)
        return Reading(layout, prob, named | roles, self.balance, domains)

    def _read_domains(self, layout: Layout) -> tuple[_Domains, dict[str, Any]]:
        targets = read_targets(layout.frame, self.targets)
        roles: dict[str, Any] = {"counts": tuple(target.column for target in targets)}
        bounds: dict[str, Floats] = {}
        for argument, given in (("min_prob", self.min_prob), ("max_prob", self.max_prob)):
            if argument == "min_prob" and isinstance(given, str) and given == "auto":
                continue
            if isinstance(given, numbers.Real):
                bounds[argument] = np.full(layout.n_units, check_fraction(argument, given))
                continue
            roles[argument] = name_role(layout.frame, given, argument)
            values = column(layout.frame, roles[argument], argument)
            bound = read_numbers(values, argument, low=0, high=1)
            if layout.clusters is not None:
                remedy = "Give all rows their cluster's bound."
                bound = layout.clusters.shared(bound, describe(argument, values), remedy)
            bounds[argument] = bound
        counts = domain_counts(layout.frame, targets, layout.clusters, self._second_prob)
        return _Domains(targets, counts, bounds), roles

    def _measure(self, layout: Layout, counts: Floats) -> tuple[Floats, dict[str, Hashable]]:
        if self.proportional_to is None:
            measure = counts.sum(axis=1)
            return np.maximum(measure, measure[measure > 0].min() if measure.any() else 1.0), {}
        measure, name = read_measure(layout, self.proportional_to)
        warn_of_no_size(layout, measure, name)
        return measure, {"proportional_to": name}

    def _start(self, layout: Layout, domains: _Domains, measure: Floats) -> Programme:
        """The programme, with no lower bound yet."""
        counts = domains.counts
        totals = np.array([target.total for target in domains.targets])
        high = domains.bounds["max_prob"] * (measure > 0)
        given = {name: size for name in SIZES if (size := self._argument(name)) is not None}
        if len(given) > 1:
            first, second, *_ = given
            raise ValueError(
                f"Give the number of clusters with {first} or with {second}, not both."
            )
        if not given:
            if not len(totals):
                raise ValueError("targets is empty and n is not given. Give at least one of them.")
            start = np.minimum(measure * (totals.sum() / ((measure @ counts).sum() or 1.0)), 1.0)
            return Programme(counts, totals, start, 0 * high, high)
        sizes, groups = drawn_sizes(given, layout, measure > 0, "clusters", False)
        group = np.zeros(len(measure), np.int32) if groups is None else groups.codes
        start = proportional(measure, sizes, group)
        return Programme(counts, totals, start, 0 * high, high, group, sizes)

    def _find_probabilities(
        self, layout: Layout, domains: _Domains
    ) -> tuple[Floats, dict[str, Any]]:
        measure, named = self._measure(layout, domains.counts)
        if (alpha := check_fraction("slack", self.slack)) == 1:
            raise ValueError("slack=1 would ignore the targets. Use a number below 1.")
        programme = self._start(layout, domains, measure)._replace(slack=alpha / (1 - alpha))
        drawable = programme.start > 0
        capped = np.minimum(programme.start, programme.high)
        lows = [capped * floor for floor in _FLOORS]
        if (capped == 1).any():
            # No balancing can offset a cluster this large, once it is left to chance.
            lows.insert(0, np.where(capped == 1, 1.0, lows[0]))
        if "min_prob" in domains.bounds:
            lows = [domains.bounds["min_prob"] * drawable]
            _check_bounds(layout, lows[0], programme.high, drawable)
        for low in lows:
            programme = programme._replace(low=low)
            if unreachable := self._unreachable_size(layout, programme):
                continue
            prob = nearest_probabilities(programme)
            if not programme.missed(prob, _TOLERANCE).any():
                break
        else:
            raise ValueError(unreachable or _unreachable_targets(domains.targets, programme, prob))
        index = layout.frame.index
        warn_undrawable("max_prob", index, layout.to_rows(drawable & (programme.high == 0)))
        names = pd.Index([target.name for target in domains.targets], tupleize_cols=False)
        self.domain_sizes_ = pd.DataFrame(
            {
                "target": programme.totals,
                "expected": prob @ domains.counts,
                "initial": programme.start @ domains.counts,
            },
            names.rename("domain"),
        )
        return prob, named

    def _unreachable_size(self, layout: Layout, programme: Programme) -> str:
        """The message for a number of clusters that the bounds exclude, or nothing."""
        fewest, most = map(programme.group_sums, (programme.low, programme.high))
        faulty = (programme.sizes < fewest - 1e-9) | (programme.sizes > most + 1e-9)
        if not faulty.any():
            return ""
        first, where = int(faulty.argmax()), ""
        if layout.strata is not None and len(programme.sizes) > 1:
            where = f" in stratum {listed(layout.strata.labels[[first]])}"
        return (
            f"n={programme.sizes[first]:.0f} can't be met{where}: min_prob and max_prob allow from "
            f"{fewest[first]:.6g} to {most[first]:.6g} clusters. Change n, or widen the bounds."
        )

    def _plan(self, population: Population) -> CubePlan:
        prob, counts = population.prob, population.extra.counts
        terms = list(counts.T)
        if self.balance is not None:
            weight = np.divide(1.0, prob, out=np.zeros(len(prob)), where=prob > 0)
            terms += list(population.covariates.dense().T * weight)
        rows = np.empty((len(prob), 0))
        if terms and len(prob):
            blocks = tuple(Block(term, centre=float(term.mean())) for term in terms)
            covariates, run = Covariates(len(prob), (), blocks), Workers(self.n_jobs)
            n_second = len(terms) - counts.shape[1]
            rows = covariates.whitened_in_ranks(prob * (1 - prob), n_second, _SECOND_RANK, run)
        problem, prob = stratified_problem(rows, prob, population.stratum)
        route = plan_route(rows, prob, problem.stratum, problem.n_strata, self.order)
        return CubePlan(problem, prob, route)

    @property
    def _has_balance(self) -> bool:
        return self.balance is not None

    @property
    def _is_by_size(self) -> bool:
        # A row that is a cluster has its size in its counts.
        return self._layout.clusters is None or super()._is_by_size

    def _remedy_for_weights(self, units: Indices) -> str:
        return (
            "The targets force their probabilities down. Raise min_prob or n, or bring the "
            "targets nearer to the initial sizes in domain_sizes_."
        )

    def _record(self, roles: Mapping[str, Any]) -> Design:
        targets = self._population.extra.targets
        if self.slack:
            # The variance measures a sample's sizes against those that the plan expects.
            pairs = zip(targets, self.domain_sizes_["expected"], strict=True)
            targets = tuple(target._replace(total=float(size)) for target, size in pairs)
        return amended(super()._record(roles), Details(targets=targets))


def _check_bounds(layout: Layout, low: Floats, high: Floats, drawable: Flags) -> None:
    index = layout.frame.index
    if (low > high).any():
        rows = at_fault(index, layout.to_rows(low > high))
        raise ValueError(f"min_prob is above max_prob in {rows}. Lower it.")
    zero = (low == 0) & (high > 0) & drawable
    if zero.any():
        raise ValueError(
            f"min_prob is 0 in {at_fault(index, layout.to_rows(zero))}. A cluster of probability 0 "
            "would bias every estimate, so give a small positive bound, or min_prob='auto'."
        )


def _unreachable_targets(targets: tuple[Target, ...], programme: Programme, prob: Floats) -> str:
    """Name the targets that are missed, and say what can be reached."""
    reached = prob @ programme.counts
    miss = np.abs(reached - programme.totals) / np.maximum(programme.totals, 1.0)
    worst = np.argsort(-miss, kind="stable")[: np.sum(miss >= 0.01 * miss.max(initial=0))]
    lines = []
    for place in worst[:10]:
        counts = programme.counts[:, place]
        least, most = abs(programme.largest(-counts)), programme.largest(counts)
        lines.append(
            f"\n  {targets[place].name!r}: {targets[place].total:.10g} is planned and "
            f"{np.clip(reached[place], least, most):.8g} is reached; on its own it can be from "
            f"{least:.8g} to {most:.8g}"
        )
    more = f"\n  and {len(worst) - 10:,} more" if len(worst) > 10 else ""
    given = "" if programme.group is None else f" with {programme.sizes.sum():.0f} clusters"
    return (
        f"The targets can't all be met{given}. At the nearest plan:{''.join(lines)}{more}\n"
        "Change those targets or n, widen min_prob and max_prob, or let them be missed with "
        "slack=. Domains that cover the same rows need the same total."
    )
