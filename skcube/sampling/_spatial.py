"""What the spatial samplers share: coordinates, kept sites, and their record."""

import dataclasses
from collections.abc import Hashable
from typing import Any, NamedTuple

from .._base import RandomState
from .._frame.columns import column, describe, name_role
from .._frame.coordinates import name_coordinates, read_points
from .._frame.groups import Layout
from .._frame.values import read_numbers
from .._kernels.jit import Flags, Floats, Seeds
from .._kernels.sizes import Strata, plan_strata
from .._parallel import Progress, Workers
from ..design import Design
from ._base import BaseSampler, Counts
from ._population import Population, read_probabilities
from ._spreading import Spreading, Stepper


class Sites(NamedTuple):
    """Where the units are, and which of them are kept."""

    points: Floats
    kept: Flags | None
    details: dict[str, Any]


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
    """A sampler that reads coordinates. It writes ``_stepper``, or else ``_select_many``."""

    def __init__(
        self,
        n: Any = None,
        *,
        frac: float | None = None,
        spread: Any = None,
        metric: str = "auto",
        proportional_to: Any = None,
        inclusion_prob: Any = None,
        strata: Any = None,
        cluster: Any = None,
        keep: Any = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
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

    def _read_roles(self, layout: Layout) -> tuple[Sites, dict[str, Any]]:
        names, metric = name_coordinates(layout.frame, self.spread, self.metric)
        points, scale = read_points(layout.frame, names, metric, clusters=layout.clusters)
        roles: dict[str, Any] = {"spread": names}
        kept = None
        if self.keep is not None:
            roles["keep"] = name_role(layout.frame, self.keep, "keep")
            kept = _read_kept(layout, roles["keep"])
        details = {"metric": metric} if scale is None else {"metric": metric, "scale": scale}
        return Sites(points, kept, details), roles

    def _probabilities(self, layout: Layout, extra: Sites) -> tuple[Floats, dict[str, Any]]:
        return read_probabilities(layout, self.get_params(deep=False), False, extra.kept)

    def _record(self, arguments: dict[str, Any], named: dict[str, Hashable]) -> Design:
        details = self._population.extra.details
        self.metric_ = details["metric"]
        design = super()._record(arguments, named)
        return dataclasses.replace(
            design,
            arguments={**design.arguments, "metric": self.metric_},
            details={**design.details, **details},
        )

    def _plan(self, population: Population) -> Any:
        strata = plan_strata(population.inclusion_prob, population.stratum)
        return SpatialPlan(population.extra.points, strata)

    def _stepper(self, plan: SpatialPlan) -> Stepper:
        raise NotImplementedError

    def _select_many(self, plan: Any, seeds: Seeds, workers: Workers) -> Counts:
        return Spreading(plan.points, plan.strata, seeds, workers).decide(self._stepper(plan))
