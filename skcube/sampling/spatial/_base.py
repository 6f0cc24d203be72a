"""What the spatial samplers share: coordinates, kept sites, and their record."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core import Draws, Population, Reading
from ..._details import Details
from ..._frame import Layout, column, describe, name_role, plain, read_numbers
from ..._frame.spatial import Surface, name_coordinates, read_places, read_points
from ..._kernels import Flags, Floats, Seeds
from ..._kernels.classical import Strata, plan_strata
from ..._utils import Columns, Metric, Progress, RandomState, RowValues, SharedText, Size, Workers
from ...design import Design, amended
from .._base import BaseSampler
from .._probabilities import read_probabilities
from .._text import sampler_text
from ._spreading import Spreading, Stepper

# More strata than this share one surface, so that the record stays small.
_MOST_SURFACES, _MOST_MEANS = 32, 640

spatial_text = SharedText(
    """
    spread : list of columns, or a column of geometries
        The coordinates, in any number of dimensions. A GeoDataFrame's geometry is the default. A
        shape stands at its centroid, which the sample gets as two columns.
    metric : {"auto", "euclidean", "standardized", "haversine"}, default="auto"
        How distance is measured. "standardized" divides each column by its standard deviation.
        "haversine" takes longitude then latitude, in degrees. "auto" is "euclidean", or
        "haversine" for geometries whose reference system is in degrees.
    strata : column or list of columns, optional
        Groups whose sample sizes are fixed. Each is spread on its own.
    cluster : column or list of columns, optional
        Groups of rows that are drawn whole. Each stands at the mean of its rows, and ``n`` and
        ``frac`` count clusters.
    keep : boolean column, Series or array, optional
        Sites kept from an earlier survey. They get probability 1 and count towards ``n``.
    n_jobs : int, optional
        The number of threads for repeated draws; -1 for all. None is one, unless
        ``joblib.parallel_config`` sets it. The result does not depend on it.
    metric_ : str
        The metric that was used, with "auto" resolved.
    """,
    parent=sampler_text,
)


class Sites(NamedTuple):
    """Where the units are, and what the record says of that."""

    points: Floats
    recorded: Details


class SpatialPlan(NamedTuple):
    """What all draws of a spatial design share."""

    points: Floats
    strata: Strata


def _read_kept(layout: Layout, name: Hashable) -> Flags:
    values = column(layout.frame, name, "keep")
    marks = read_numbers(values, "keep", low=0, high=1)
    if (marks % 1).any():
        raise ValueError(f"{describe('keep', values)} must be True or False in every row.")
    if layout.clusters is not None:
        marks = layout.clusters.sum(marks)
    return marks > 0


class SpatialSampler(BaseSampler):
    """A sampler that reads coordinates. It writes ``_stepper``, or else ``_select``."""

    def __init__(
        self,
        n: Size | None = None,
        *,
        frac: float | None = None,
        spread: Columns | None = None,
        metric: Metric = "auto",
        proportional_to: RowValues | None = None,
        inclusion_prob: RowValues | None = None,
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
        self.n = n
        self.frac = frac
        self.spread = spread
        self.metric = metric
        self.proportional_to = proportional_to
        self.inclusion_prob = inclusion_prob
        self.strata = strata
        self.cluster = cluster
        self.keep = keep
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.per_stratum = per_stratum
        self.shuffle = shuffle
        self.key = key

    def _read(self, frame: pd.DataFrame) -> Reading:
        layout = self._read_layout(frame)
        names, metric = name_coordinates(layout.frame, self.spread, self.metric)
        points, scale = read_points(layout.frame, names, metric, clusters=layout.clusters)
        roles: dict[str, Any] = {"spread": names}
        self._names = names
        kept = None
        if self.keep is not None:
            roles["keep"] = name_role(layout.frame, self.keep, "keep")
            kept = _read_kept(layout, roles["keep"])
        details = Details(metric=metric, scale=None if scale is None else tuple(scale))
        prob, named = self._read_probabilities(layout, kept)
        sites = Sites(points, details)
        return Reading(layout, prob, named | roles, self._argument("balance"), sites)

    def _read_probabilities(
        self, layout: Layout, kept: Flags | None
    ) -> tuple[Floats, dict[str, Hashable]]:
        return read_probabilities(layout, self.get_params(deep=False), False, kept)

    def _record(self, roles: Mapping[str, Any]) -> Design:
        details = self._population.extra.recorded
        self.metric_ = details.metric
        details = replace(details, surfaces=self._surfaces(roles["spread"]))
        return amended(super()._record({**roles, "metric": self.metric_}), details)

    def _draws_of(self) -> list[tuple[tuple[Hashable, ...], Floats]]:
        """The labels and the probabilities of each of the samples that one draw makes."""
        return [((), self._population.prob)]

    def _surfaces(self, names: tuple[Hashable, ...]) -> tuple[Surface, ...]:
        """What the record keeps of where the units lie: for each stratum, unless they are many."""
        layout, samples = self._layout, self._draws_of()
        is_angle, strata = self.metric_ == "haversine", layout.strata
        places = read_places(layout.frame, names, is_angle, layout.clusters)
        parts: list[tuple[tuple[Hashable, ...], Flags | bool]] = [((), True)]
        if strata is not None and len(strata) * len(samples) <= _MOST_SURFACES:
            is_crossed = len(layout.strata_names) > 1
            labels = [label if is_crossed else (label,) for label in strata.labels]
            parts = [(label, strata.codes == code) for code, label in enumerate(labels)]
        surfaces, room = [], _MOST_MEANS // (len(samples) * len(parts) or 1)
        for (first, prob), (label, members) in itertools.product(samples, parts):
            random = members & (prob > 0) & (prob < 1)
            if random.any():
                undecided = np.s_[:] if random.all() else random
                stratum = tuple(map(plain, first + label))
                surfaces.append(
                    Surface.of(stratum, places[undecided], prob[undecided], is_angle, room)
                )
        return tuple(surfaces)

    def _plan(self, population: Population) -> Any:
        strata = plan_strata(population.prob, population.stratum)
        return SpatialPlan(population.extra.points, strata)

    def _stepper(self, plan: SpatialPlan) -> Stepper:
        """The compiled steps of the local method."""
        raise NotImplementedError

    def _select(self, plan: Any, seeds: Seeds, workers: Workers) -> Draws:
        return Spreading(plan.points, plan.strata, seeds, workers).decide(self._stepper(plan))
