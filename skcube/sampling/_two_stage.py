"""Sampling in two stages: clusters, and then units within each."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._core import DesignState, Draws, Population, Reading, Traits, adopt_columns
from .._details import Stages
from .._frame import (
    COPY_COLUMN,
    Groups,
    Layout,
    check_free,
    is_values,
    listed,
    name_roles,
    name_strata,
    set_column,
)
from .._kernels import Codes, Floats, Indices, Seeds
from .._kernels.cube import shortfall, stratum_sums
from .._utils import (
    Columns,
    Progress,
    RandomState,
    Workers,
    check_choice,
    check_count,
    check_fraction,
    draw_seeds,
)
from ..design import Design, details_of
from ..planning import bounded_shares, proportional
from ._base import BaseSampler
from ._domain_size import DomainSizeSampler
from ._probabilities import SIZES, read_probabilities, stratum_sizes
from ._text import sampler_text
from .classical import MultinomialSampler, SampfordSampler, SimpleRandomSampler


class _FittedStages(NamedTuple):
    first: BaseSampler
    second: BaseSampler  # fitted to the whole frame, with the clusters as strata


def _copy(sampler: BaseSampler, **changes: Any) -> BaseSampler:
    # The stages draw with the seeds of the whole, so a Generator of their own is left alone.
    copied: BaseSampler = clone(sampler).set_params(random_state=0, **changes)
    return copied


def _fit_on(sampler: BaseSampler, frame: pd.DataFrame) -> BaseSampler:
    """Fit a stage, and add to ``frame`` the columns of the roles that it was given as values."""
    adopt_columns(frame, sampler.fit(frame))
    return sampler


def _draw(stage: BaseSampler, seeds: Seeds, stream: int) -> Draws:
    """Draws by units, from a random stream of their own."""
    stage_seeds = seeds ^ draw_seeds(stream, 1)
    return DesignState(stage).draw_units(stage_seeds, Workers())


def _clusters(first: BaseSampler) -> Groups:
    clusters = DesignState(first).layout.clusters
    assert clusters is not None
    return clusters


def _fitted_prob(stage: BaseSampler) -> Floats:
    return np.asarray(stage.inclusion_prob_.to_numpy())


@sampler_text
class TwoStageSampler(BaseSampler):
    """Draw clusters with one sampler, and then rows within each drawn cluster with another.

    The sample also has the column ``cluster_prob``, each row's first-stage probability. The
    stages' own ``random_state``, ``n_jobs`` and ``progress`` play no part in the draws.

    Parameters
    ----------
    first : sampler
        The design that draws the clusters. It has ``cluster=``, and may have strata, probabilities
        and balance.
    second : sampler
        The design within each cluster. Its ``n`` is the size in each, or all of a smaller one; a
        mapping gives it by cluster, or by the second sampler's own strata if it has any. Its
        ``per_stratum`` is the size of each of those strata in each cluster. Its ``frac`` takes at
        least one unit. Its ``inclusion_prob`` is conditional on the cluster being drawn. With a
        ``cluster`` of its own, such as households, it draws those whole.
    self_weighted : bool, default=False
        Give every row the same overall probability. The second ``n`` is then the mean size in a
        cluster. If ``first`` can take unequal probabilities and has none, they are set in
        proportion to the clusters' sizes, which keeps the sizes in the clusters nearly equal.
    final_targets : bool, default=False
        With a ``DomainSizeSampler`` as ``first``, plan its targets for the rows of the final
        sample, and not for all the rows of the drawn clusters. Give ``second`` the domains as
        strata, so that it keeps their counts too.
    {random_state, n_jobs, progress, shuffle, key}

    Attributes
    ----------
    inclusion_prob_ : Series
        Each row's overall probability.
    cluster_prob_ : Series
        The probability of each row's cluster.
    domain_sizes_ : DataFrame
        With ``final_targets``, the first stage's table of the domains' sizes.
    {design_, frame_, feature_names_in_, n_features_in_}

    See Also
    --------
    DomainSizeSampler : A cluster sample with planned sizes for its domains.
    TwoStageVariance : The variance of a two-stage sample.

    Notes
    -----
    ``self_weighted=True`` gives every row the same probability. To do so, it draws the clusters in
    proportion to their sizes, unless the first sampler is simple random or has probabilities of its
    own. The number of rows from a cluster is then near ``n``. It is larger in a cluster that is
    certain to be drawn, and smaller in a tiny one, so the total can vary.

    Prefer a self-weighted design where the clusters differ much in size. Equal probabilities would
    give intervals that are far too short, and a warning.

    If the second sampler has strata and an int ``n``, each stratum of a cluster gets its share,
    rounded up or down. The cluster's total is then ``n`` on average.

    References
    ----------
    Särndal, C.-E., Swensson, B. and Wretman, J. (1992). *Model Assisted Survey Sampling*,
    chapter 4. Springer.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import SampfordSampler, SimpleRandomSampler, TwoStageSampler
    >>> frame = pd.DataFrame({"school": [*"aaaa", *"bbbbbb", *"cccc", *"dddddd"]})
    >>> stages = SampfordSampler(2, cluster="school"), SimpleRandomSampler(2)
    >>> sample = TwoStageSampler(*stages, self_weighted=True).fit(frame).sample()
    >>> sample["sample_weight"].round(6).to_list()
    [5.0, 5.0, 5.0, 5.0]
    """

    _method = "two-stage"
    _traits = Traits(single_sample=False, any_probabilities=False)
    final_targets = False  # a sampler that release 0.1.0 pickled has none

    def __init__(
        self,
        first: BaseSampler | None = None,
        second: BaseSampler | None = None,
        *,
        self_weighted: bool = False,
        final_targets: bool = False,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        shuffle: bool = False,
        key: Columns = None,
    ) -> None:
        # None is refused by fit, so no other method meets it.
        self.first = cast(BaseSampler, first)
        self.second = cast(BaseSampler, second)
        self.self_weighted = self_weighted
        self.final_targets = final_targets
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.shuffle = shuffle
        self.key = key

    @property
    def _replace(self) -> bool:
        return self.first._replace or self.second._replace

    def _check_arguments(self) -> None:
        check_choice("self_weighted", self.self_weighted, (True, False))
        check_choice("final_targets", self.final_targets, (True, False))
        if self.final_targets and (
            self.self_weighted or not isinstance(self.first, DomainSizeSampler)
        ):
            raise ValueError(
                "final_targets=True needs a DomainSizeSampler as the first stage, and can't be "
                "self-weighted, since the targets decide the probabilities."
            )
        for name, stage in (("first", self.first), ("second", self.second)):
            if not isinstance(stage, BaseSampler) or isinstance(stage, TwoStageSampler):
                raise TypeError(
                    f"{name} must be a sampler of one stage, such as SimpleRandomSampler(5), and "
                    f"not {stage!r}."
                )
        if not {"n", "strata"} <= self.second.get_params(deep=False).keys():
            raise TypeError(
                f"A {type(self.second).__name__} can't be the second stage, which needs a sampler "
                "that takes n and strata."
            )

    def _read(self, frame: pd.DataFrame) -> Reading:
        first = self.first
        if self.final_targets:
            # Its probabilities depend on the second stage's, which need only the clusters.
            first = SimpleRandomSampler(0, cluster=DesignState(first).argument("cluster"))
        first = _fit_on(_copy(first), frame)
        if DesignState(first).layout.clusters is None:
            raise ValueError("The first stage draws clusters, so that sampler needs cluster=.")
        params = self.second.get_params(deep=False)
        names = DesignState(first).layout.cluster_names
        strata = name_strata(frame, params["strata"], "strata")
        units = name_roles(frame, params.get("cluster"), "cluster")
        roles = {"strata": [*names, *strata], "cluster": [*names, *units] if units else None}
        within = Layout.read(frame, roles["strata"], roles["cluster"])
        cluster = _clusters(first).codes
        cluster = cluster if within.clusters is None else cluster[within.clusters.first]
        if self.self_weighted:
            first, prob = self._equalize(first, within, cluster)
        else:
            prob = self._conditional(first, within, cluster, strata)
        if self.final_targets:
            planned = cast(DomainSizeSampler, _copy(self.first))
            planned._second_prob = within.to_rows(prob)
            first = _fit_on(planned, frame)

        second = self.second
        if isinstance(second, SimpleRandomSampler):
            # With equal probabilities in each stratum, these are simple random sampling.
            second = MultinomialSampler() if second.replace else SampfordSampler()
        changes = dict.fromkeys((*SIZES, "proportional_to")) | roles
        changes = {name: value for name, value in changes.items() if name in second.get_params()}
        second = _fit_on(_copy(second, **changes, inclusion_prob=within.to_rows(prob)), frame)
        overall = _fitted_prob(first) * _fitted_prob(second)
        return Reading(self._read_layout(frame), overall, {}, extra=_FittedStages(first, second))

    def _conditional(
        self, first: BaseSampler, within: Layout, cluster: Codes, strata: tuple[Hashable, ...]
    ) -> Floats:
        """Each second-stage unit's probability, given that its cluster is drawn."""
        params, replace = self.second.get_params(deep=False), self.second._replace
        n, frac = params["n"], params.get("frac")
        if isinstance(params.get("inclusion_prob"), float):
            params["inclusion_prob"] = np.full(len(within.frame), params["inclusion_prob"])
        is_by_cluster = all(params.get(name) is None for name in ("inclusion_prob", "per_stratum"))
        if not is_by_cluster or (n is None) == (frac is None):
            return read_probabilities(within, params, replace)[0]
        # One pick with replacement has probabilities in proportion to the size measure.
        measure = np.ones(within.n_units)
        if params.get("proportional_to") is not None and within.n_units:
            one_pick = {"n": 1, "proportional_to": params["proportional_to"]}
            measure = read_probabilities(within, one_pick, True)[0]
        group = cluster
        if isinstance(n, Mapping | pd.Series) and strata:
            assert within.strata is not None
            by_own, group = Layout.read(within.frame, list(strata), None), within.strata.codes
            assert by_own.strata is not None
            of_unit = by_own.strata.codes[
                slice(None) if within.clusters is None else within.clusters.first
            ]
            sizes = stratum_sizes(n, by_own)[of_unit[within.strata.first]]
        elif isinstance(n, Mapping | pd.Series):
            sizes = stratum_sizes(n, dataclasses.replace(within, strata=_clusters(first)))
        elif frac is None:
            sizes = np.full(len(_clusters(first)), float(check_count("n", n)))
        else:
            sizes = np.rint(check_fraction("frac", frac) * np.bincount(group))
            sizes = np.maximum(sizes, float(frac > 0))
        if not replace:
            sizes = np.minimum(sizes, np.bincount(group, measure > 0, len(sizes)))
        return proportional(measure, sizes, group, cap=not replace)

    def _equalize(
        self, first: BaseSampler, within: Layout, cluster: Codes
    ) -> tuple[BaseSampler, Floats]:
        """The first stage and the conditional probabilities that make all overall ones equal."""
        params, of_first = self.second.get_params(deep=False), first.get_params(deep=False)
        n, frac = params["n"], params.get("frac")
        refused = ("proportional_to", "inclusion_prob", "per_stratum")
        unequal = any(params.get(name) is not None for name in refused)
        if unequal or isinstance(n, Mapping | pd.Series) or (n is None) == (frac is None):
            raise ValueError(
                "self_weighted=True sets the second stage's probabilities, so give that sampler "
                "one int n or a frac, and no proportional_to, inclusion_prob or per_stratum."
            )
        prob, stratum = DesignState(first).population.prob, DesignState(first).population.stratum
        if not prob.any():
            return first, np.zeros(len(cluster))
        size = np.bincount(cluster).astype(np.float64)
        expected = (
            check_count("n", n) * prob.sum()
            if frac is None
            else check_fraction("frac", frac) * (prob @ size)
        )
        overall = expected / size.sum()
        least = 0.0 if self.second._replace else overall
        free = all(of_first.get(name, 0) is None for name in ("proportional_to", "inclusion_prob"))
        if free and frac is None:
            by_stratum = isinstance(of_first.get("n"), Mapping | pd.Series) or first.per_stratum
            by_stratum = by_stratum and stratum is not None
            group = np.asarray(stratum if by_stratum else np.zeros(len(prob), np.int32))
            total, count = np.rint(np.bincount(group, prob)), np.bincount(group)
            # A small cluster is taken whole, so it needs at least the overall probability.
            if (least * count <= total * (1 + 1e-9)).all():
                prob = bounded_shares(size, least, np.inf if first._replace else 1.0, total, group)
                changes = {name: None for name in SIZES if name in of_first}
                by_row = DesignState(first).layout.to_rows(prob)
                first = _fit_on(_copy(first, **changes, inclusion_prob=by_row), within.frame)
        short = (prob * (1 + 1e-9) < least) | (prob == 0)
        if short.any():
            raise ValueError(
                f"self_weighted=True needs the overall probability {overall:.3g} for every row, "
                f"but that of cluster {listed(_clusters(first).labels[short])} is lower. Lower the "
                "second stage's size, merge small clusters, or raise their probabilities."
            )
        conditional = overall / prob[cluster]
        whole = (conditional > 1 - 1e-9) & (not self.second._replace)
        return first, np.where(whole, 1.0, conditional)

    def _plan(self, population: Population) -> _FittedStages:
        stages: _FittedStages = population.extra
        self._covariates = DesignState(stages.first).covariates
        return stages

    def _publish(self) -> None:
        super()._publish()
        if self.final_targets:
            self.domain_sizes_ = self._prepared.first.domain_sizes_
        self.cluster_prob_ = self._prepared.first.inclusion_prob_.rename("cluster_prob")

    def _check_coverage(self) -> None:
        self._prepared.first._check_coverage()

    def _record(self, roles: Mapping[str, Any]) -> Design:
        first, second = self._prepared
        clusters = _clusters(first)
        outer, inner = DesignState(first), DesignState(second)
        cells, units = inner.layout.strata, inner.layout.clusters
        assert cells is not None
        cluster = clusters.codes if units is None else clusters.codes[units.first]
        sums = stratum_sums(inner.population.prob, cells.codes)
        gap, mass = shortfall(sums), outer.population.prob[cluster[cells.first]] ** 2
        surely = np.bincount(cluster[cells.first], np.floor(sums + 1e-8), len(clusters)) > 0
        n_own = len(outer.layout.cluster_names)
        stages = Stages(
            first_replace=first._replace,
            replace=second._replace,
            fixed_size=second.design_.fixed_size,
            strata=inner.layout.strata_names[n_own:],
            cluster=inner.layout.cluster_names[n_own:],
            rounding=float(mass @ (gap * (1 - gap)) / mass.sum()) if mass.any() else 0.0,
            empty=not (second.design_.fixed_size and surely.all()),
        )
        own_roles = {"strata": stages.strata, "cluster": stages.cluster}
        recorded = {
            "first": _stage_arguments(self.first, first, {}),
            "second": _stage_arguments(self.second, second, own_roles),
            "self_weighted": self.self_weighted,
            "final_targets": self.final_targets,
        }
        drawable = self._population.prob > 0
        self._prob_column = None
        of_clusters: Design = first.design_
        details = details_of(of_clusters)
        if self.final_targets:
            # The counts that it kept are not those of the clusters' rows.
            details = dataclasses.replace(details, targets=None)
        return dataclasses.replace(
            of_clusters,
            cluster_prob="cluster_prob",
            totals=dict(
                zip(
                    outer.covariates.names,
                    outer.covariates.totals(drawable.astype(np.float64)),
                    strict=True,
                )
            ),
            replace=self._replace,
            method=self._method,
            arguments=recorded,
            seed=self._fit_seed(),
            details=dataclasses.replace(details, stages=stages).written(),
        )

    def _copies(self, seeds: Seeds, counts: Draws) -> Iterator[Draws]:
        """Draws by rows, for the first copy of each drawn cluster, the second copy, and so on."""
        first, second = self._prepared
        for copy in range(max(int(counts.max(initial=0)), 1)):
            within = DesignState(second).layout.to_rows(_draw(second, seeds, copy + 1))
            yield DesignState(first).layout.to_rows(counts > copy) * within

    def _select(self, plan: _FittedStages, seeds: Seeds, workers: Workers) -> Draws:
        total = np.zeros((len(seeds), len(self.frame_)), np.int32)
        for counts in self._copies(seeds, _draw(plan.first, seeds, 0)):
            total += counts
        return total

    def _joint_prob(self, units: Indices) -> Floats | None:
        if self.first._replace:
            return None
        joint = np.ones((len(units), len(units)))
        for stage in self._prepared:
            clusters = DesignState(stage).layout.clusters
            of_row = units if clusters is None else clusters.codes[units].astype(np.intp)
            drawn_clusters, place = np.unique(of_row, return_inverse=True)
            factor = stage._joint_prob(drawn_clusters)
            if factor is None:
                return None
            joint *= factor[np.ix_(place, place)]
        return joint

    def sample(self, random_state: RandomState = None) -> pd.DataFrame:
        """Draw a sample.

        Parameters
        ----------
        random_state : int, Generator, RandomState or None, default=None
            The source of randomness for this call, instead of the sampler's own.

        Returns
        -------
        DataFrame
            The chosen rows in frame order, with ``inclusion_prob``, ``sample_weight`` and
            ``cluster_prob``. If the first stage is with replacement, each copy of a cluster has
            a second stage of its own, and ``cluster_copy`` tells them apart.
        """
        return super().sample(random_state)

    def _sample_of(self, seed: int) -> pd.DataFrame:
        first, seeds = self._prepared.first, draw_seeds(seed, 1)
        counts = _draw(first, seeds, 0)
        copies = [
            np.repeat(np.arange(within.shape[1]), within[0])
            for within in self._copies(seeds, counts)
        ]
        rows = np.concatenate(copies)
        order = np.argsort(rows, kind="stable")
        rows = rows[order]
        sample, drawn = self._weighted(rows, self._row_prob(rows)), self._drawn(rows)
        check_free(sample, "cluster_prob", *[COPY_COLUMN] * first._replace)
        set_column(sample, "cluster_prob", first._row_prob(rows))
        if first._replace:
            copy = np.repeat(np.arange(len(copies)), [len(rows) for rows in copies])
            set_column(sample, COPY_COLUMN, copy[order])
        outer = DesignState(first)
        picks = np.repeat(np.arange(len(self.frame_)), outer.layout.to_rows(counts[0]))
        drawn = dataclasses.replace(drawn, dispersion=first._dispersion(picks))
        drawn = first._displaced(drawn, picks)
        if first.design_.balance is not None:
            weight = outer.layout.to_rows(counts[0]) / np.maximum(_fitted_prob(first), 1e-300)
            estimates = tuple(outer.covariates.totals(weight).tolist())
            drawn = dataclasses.replace(drawn, cluster_estimates=estimates)
        return self._with_record(sample, seed, drawn)


def _stage_arguments(
    given: BaseSampler, fitted: BaseSampler, roles: Mapping[str, Any]
) -> dict[str, Any]:
    """A stage as the record holds it: with names for its roles, and never their values."""
    arguments = given._recorded_arguments(roles)
    for name, value in arguments.items():
        if name not in ("n", *roles) and (is_values(value) or isinstance(value, pd.DataFrame)):
            # Probabilities that were given as values are in the sample's own columns.
            arguments[name] = (
                None if name == "inclusion_prob" else fitted.design_.arguments.get(name)
            )
    return {"method": given._method, "arguments": arguments}
