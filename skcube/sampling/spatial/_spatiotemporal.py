"""Samples that are spread over space in each period, and over time for each unit."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_hashable

from ..._core import Draws, Population, Traits
from ..._details import Details, Drawn, Kept
from ..._frame import Layout, is_values, name_role, plain, split
from ..._kernels import Flags, Floats, Seeds
from ..._kernels.classical import Strata, plan_strata
from ..._kernels.cube import shortfall, stratum_sums
from ..._kernels.spatial import empty_span, spot
from ..._utils import (
    Columns,
    Metric,
    Progress,
    RandomState,
    RowValues,
    Size,
    Values,
    Workers,
    check_count,
    check_memory,
    draw_seeds,
    in_batches,
)
from ...design import Design, amended
from .._probabilities import kept_totals, read_probabilities
from ._base import SpatialSampler, spatial_text
from ._spreading import run_in_strata

# It guards against a draw with no end: the time grows as up to the fourth power of this.
_MOST_PERIODS = 400


class SpotPlan(NamedTuple):
    """What all draws share. The strata hold the units that have a choice of schedules."""

    points: Floats
    strata: Strata
    schedules: spot.Schedules


@spatial_text
class SpatiotemporalSampler(SpatialSampler):
    """SPOT: a spread sample for each period, with each unit's visits spread over time.

    Every probability of a visit is kept exactly. Each period's size is its expected size rounded up
    or down, in every stratum and overall. So is each unit's number of visits. A unit's visits are a
    systematic sample of the periods, so it is not visited again before its probabilities have added
    up to 1. To keep the sizes, up to one unit per period in each stratum is exempt from that last
    rule.

    Parameters
    ----------
    n : int, mapping or Series, optional
        The sample size of every period. A mapping or a Series gives each stratum's.
    frac : float, optional
        The share of the frame to draw in every period, instead of ``n``.
    {spread, metric}
    periods : int or list, optional
        The number of periods, or their labels. By default they are the names of the columns in
        ``inclusion_prob``; with ``n`` or ``frac`` there is one.
    {proportional_to}
    inclusion_prob : list of columns, DataFrame or 2-D array, optional
        The probabilities of a visit, instead of ``n`` or ``frac``: a column for each period, in
        order of time.
    {strata, cluster}
    keep : boolean column, Series or array, optional
        Permanent sites, which are visited in every period and count towards ``n``.
    {random_state, n_jobs, progress, per_stratum, shuffle, key}

    Attributes
    ----------
    period_prob_ : DataFrame
        The probability of a visit, rows by periods.
    inclusion_prob_ : Series
        Each row's expected number of visits. ``draw`` counts visits too.
    periods_ : Index
        The periods' labels, in order of time.
    {metric_, design_, frame_, feature_names_in_, n_features_in_}

    See Also
    --------
    LocalPivotalSampler : The default design for spreading a sample over a map.
    GRTSSampler : A spread sample with a list of reserve sites.

    Notes
    -----
    - For probabilities that differ by period, pass a column for each, as in
      ``inclusion_prob=["2030", "2031"]``. There can be up to 400 periods.
    - Each period gets its expected size, rounded up or down, in every stratum and overall. The same
      holds for each site's number of visits.
    - A site's visits are a systematic sample of the periods, so a site with probability 1/5 is
      visited in every fifth period. To keep the sizes, a few sites in each stratum are exempt from
      this rule, at most one for each period.
    - The fitted sampler has each row's probability in each period as ``period_prob_``, and
      ``draw_periods`` draws many panels. Its ``inclusion_prob_`` and ``draw`` count the visits over
      all periods.

    References
    ----------
    Eustache, E., Jauslin, R. and Tillé, Y. (2022). Spatiotemporal sampling with spatial spreading
    and rotation of units in time. *Spatial Statistics* 47, 100613.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import SpatiotemporalSampler
    >>> frame = pd.DataFrame({"km": range(12), "spring": 0.25, "autumn": 0.5})
    >>> sampler = SpatiotemporalSampler(inclusion_prob=["spring", "autumn"], spread=["km"])
    >>> visits = sampler.fit(frame).sample()
    >>> visits["period"].value_counts(sort=False).to_dict(), visits.index.is_unique
    ({'spring': 3, 'autumn': 6}, True)
    """

    _method = "spatiotemporal"
    _traits = Traits(single_sample=False)
    inclusion_prob: Any  # it takes several columns, where the other samplers take one

    def __init__(
        self,
        n: Size | None = None,
        *,
        frac: float | None = None,
        spread: Columns | None = None,
        metric: Metric = "auto",
        periods: int | Values | None = None,
        proportional_to: RowValues | None = None,
        inclusion_prob: Columns | None = None,
        strata: Columns | None = None,
        cluster: Columns | None = None,
        keep: RowValues | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        per_stratum: int | None = None,
        shuffle: bool = False,
        key: Columns = None,
    ) -> None:
        super().__init__(
            n,
            frac=frac,
            spread=spread,
            metric=metric,
            proportional_to=proportional_to,
            strata=strata,
            cluster=cluster,
            keep=keep,
            random_state=random_state,
            n_jobs=n_jobs,
            progress=progress,
            per_stratum=per_stratum,
            shuffle=shuffle,
        )
        self.periods = periods
        self.inclusion_prob = inclusion_prob
        self.key = key

    @property
    def _replace(self) -> bool:
        # A row can be visited in several periods. The record is of the visits, which don't repeat.
        return len(self.periods_) > 1

    def _period_columns(self, frame: pd.DataFrame) -> list[Any]:
        """The argument ``inclusion_prob`` of each period."""
        given = self.inclusion_prob
        if isinstance(given, list) and len(given) == len(frame) > 0 and isinstance(given[0], list):
            given = np.asarray(given)
        one = isinstance(given, np.ndarray) and given.ndim == 1 and given.dtype.kind in "biuf"
        return [given] if given is None or one else split(frame, given)

    def _read_periods(self, columns: list[Any]) -> pd.Index:
        given: Any = self.periods
        if given is None:
            labels = [
                getattr(entry, "name", None) if is_values(entry) else entry for entry in columns
            ]
            named = all(is_hashable(label) and label is not None for label in labels)
            named = named and len(set(labels)) == len(labels)
            periods = pd.Index(labels if named else range(len(columns)), tupleize_cols=False)
        elif is_values(given) or isinstance(given, tuple):
            if not all(map(is_hashable, given)):
                raise TypeError(
                    "periods must be a count, or a flat list with a label for each period."
                )
            periods = pd.Index(list(given), tupleize_cols=False)
        else:
            periods = pd.RangeIndex(check_count("periods", given, 1))
        if not 0 < len(periods) <= _MOST_PERIODS or not periods.is_unique or periods.hasnans:
            raise ValueError(
                f"There must be from 1 to {_MOST_PERIODS} periods, each with a label of its own. "
                "Check periods and inclusion_prob."
            )
        if len(columns) not in (1, len(periods)):
            raise ValueError(
                f"inclusion_prob has {len(columns)} columns, but there are {len(periods)} periods. "
                "Give a column for each period."
            )
        return periods.rename("period")

    def _read_probabilities(
        self, layout: Layout, kept: Flags | None
    ) -> tuple[Floats, dict[str, Hashable]]:
        columns, arguments = self._period_columns(layout.frame), self.get_params(deep=False)
        self.periods_ = self._read_periods(columns)
        shape = layout.n_units, len(self.periods_)
        check_memory(
            64.0 * shape[0] * (shape[1] + 1),
            f"{shape[0]:,} {layout.noun} in {shape[1]} periods",
            "Draw for fewer periods at a time.",
            limit=None,
        )
        read = [
            read_probabilities(layout, arguments | {"inclusion_prob": entry}, False, kept)
            for entry in columns
        ]
        self._period_prob = np.broadcast_to(np.column_stack([prob for prob, _ in read]), shape)
        by_row = layout.to_rows(self._period_prob.T).T
        self.period_prob_ = pd.DataFrame(by_row, layout.frame.index, self.periods_, copy=True)
        named = read[0][1]
        if self.inclusion_prob is not None and shape[1] > 1:
            # The sample's own inclusion_prob is that of the visit, so each period needs a column.
            names = [
                name_role(layout.frame, entry, f"inclusion_prob_{t}")
                for t, entry in enumerate(columns)
            ]
            named = {"inclusion_prob": tuple(names)}
        return self._period_prob.sum(axis=1), named

    @property
    def _prob_of_one_sample(self) -> Floats:
        return self._period_prob[:, 0]

    def _draws_of(self) -> list[tuple[tuple[Hashable, ...], Floats]]:
        return [((label,), self._period_prob[:, t]) for t, label in enumerate(self.periods_)]

    def _record(self, roles: Mapping[str, Any]) -> Design:
        design, prob = super()._record(roles), self._period_prob
        stratum = self._prepared.strata.stratum
        gaps = np.concatenate([shortfall(stratum_sums(period, stratum)) for period in prob.T])
        # Each period keeps the total of a measure of size, if all rows can be drawn in it.
        if roles.get("proportional_to") is not None and prob.all():
            kept = kept_totals(self._layout, prob[:, 0], roles, False)
            periods = tuple(map(plain, self.periods_))
            total = (sum(kept[0].totals),) * len(periods)
            by_period = Kept(kept[0].column, ("period",), (periods,), total)
            design = amended(design, Details(kept=(by_period,)))
        return dataclasses.replace(
            design,
            strata=("period", *design.strata),
            replace=False,
            totals={"const": int(np.count_nonzero(self.period_prob_))},
            size=None if shortfall(prob.sum(axis=0)).any() else design.size,
            population_size=self.period_prob_.size,
            rounding=float(gaps @ (1 - gaps)),
        )

    def _plan(self, population: Population) -> SpotPlan:
        schedules = spot.list_schedules(self._period_prob)
        undecided = np.count_nonzero(schedules.chance, axis=1) > 1
        strata = plan_strata(undecided / 2, population.stratum)
        return SpotPlan(population.extra.points, strata, schedules)

    def _visits(self, seeds: Seeds, workers: Workers) -> NDArray[np.int8]:
        """Draws by units by periods."""
        points, strata, schedules = self._prepared
        chances = np.tile(schedules.chance.ravel(), (len(seeds), 1))
        span = empty_span(len(self.periods_))
        run_in_strata(
            lambda job, tree: spot.fly(job, tree, schedules, span, chances),
            points,
            strata,
            seeds,
            workers.progress,
        )
        visits = np.zeros((len(seeds), *self._period_prob.shape))
        spot.expected_visits(schedules, chances, visits)
        for draw in np.flatnonzero((visits % 1).any(axis=(1, 2))):
            spot.land(visits[draw], strata.stratum, seeds[draw : draw + 1])
        return visits.astype(np.int8)

    def _select(self, plan: SpotPlan, seeds: Seeds, workers: Workers) -> Draws:
        return np.asarray(self._visits(seeds, workers).sum(axis=2, dtype=np.int16))

    def draw_periods(self, n_draws: int, random_state: RandomState = None) -> NDArray[np.int8]:
        """Draw many independent samples, and keep their periods apart.

        Parameters
        ----------
        n_draws : int
            The number of draws.
        random_state : int, Generator, RandomState or None, default=None
            The source of randomness for this call, instead of the sampler's own.

        Returns
        -------
        ndarray of shape (n_draws, N, n_periods)
            1 where a row is visited in a period. ``draw`` gives its sum over the periods.
        """
        self._check_can_draw()
        shape = check_count("n_draws", n_draws), *self.period_prob_.shape
        check_memory(
            float(shape[0]) * max(self.period_prob_.size, 8),
            f"{shape[0]:,} draws of {shape[1]:,} rows in {shape[2]} periods",
            "Ask for fewer draws at a time.",
        )
        if self._twin is not None:
            return self._in_frame_order(self._twin.draw_periods(n_draws, random_state), 1)  # type: ignore[no-any-return]
        seeds = draw_seeds(self._next_seed(random_state), shape[0])
        visits, done = np.empty(shape, np.int8), 0
        for batch in in_batches(
            self._visits, seeds, self._period_prob.size, self.n_jobs, self.progress
        ):
            by_row = self._layout.to_rows(batch.swapaxes(1, 2))
            visits[done : done + len(batch)] = by_row.swapaxes(1, 2)
            done += len(batch)
        return visits

    def sample(self, random_state: RandomState = None) -> pd.DataFrame:
        """Draw the visits of all the periods.

        Parameters
        ----------
        random_state : int, Generator, RandomState or None, default=None
            The source of randomness for this call, instead of the sampler's own.

        Returns
        -------
        DataFrame
            A row for each visit, in frame order and then by period, with ``period`` and that
            period's ``inclusion_prob`` and ``sample_weight``. Estimate with ``by="period"``.
        """
        return super().sample(random_state)

    def _sample_of(self, seed: int) -> pd.DataFrame:
        rows, period = np.nonzero(self.draw_periods(1, seed)[0])
        prob = self.period_prob_.to_numpy()[rows, period]
        labels = pd.Categorical.from_codes(period, self.periods_.rename(None), True)
        sample = self._weighted(rows, prob, {"period": labels})
        return self._with_record(sample, seed, Drawn(len(rows), (float((1 / prob).sum()),)))
