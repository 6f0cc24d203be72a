"""What the classical samplers share: their arguments, and the visiting order."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._core import Population
from ..._kernels import Codes, Floats, Indices, Seeds
from ..._kernels.classical import Strata, plan_strata
from ..._kernels.cube import NO_CODES, Route, plan_route, visit
from ..._utils import Progress, RandomState, check_choice
from .._base import BaseSampler
from ._joint import Within, joint_prob


class ClassicalSampler(BaseSampler):
    """A sampler that takes a size, probabilities, strata and clusters, and nothing of its own.

    Its plan is the units by stratum. If the joint probabilities within a stratum have a formula,
    it sets ``_pairs`` to that.
    """

    _pairs: ClassVar[Within | None] = None

    def __init__(
        self,
        n: Any = None,
        *,
        frac: float | None = None,
        proportional_to: Any = None,
        inclusion_prob: Any = None,
        strata: Any = None,
        cluster: Any = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.n = n
        self.frac = frac
        self.proportional_to = proportional_to
        self.inclusion_prob = inclusion_prob
        self.strata = strata
        self.cluster = cluster
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def _plan(self, population: Population) -> Any:
        return plan_strata(population.prob, population.stratum, replace=self._replace)

    def _joint_prob(self, units: Indices) -> Floats | None:
        pairs = type(self)._pairs
        return (
            None
            if pairs is None
            else joint_prob(self._prepared, units, pairs, replace=self._replace)
        )


class OrderedPlan(NamedTuple):
    """What all draws of an ordered design share."""

    strata: Strata
    route: Route

    def queues(self, seeds: Seeds) -> Codes:
        """The visiting order of each draw."""
        return visit(self.route, seeds)[0]


class OrderedSampler(ClassicalSampler):
    """A sampler that visits the units in turn. Its joint probabilities are known in frame order."""

    def __init__(
        self,
        n: Any = None,
        *,
        frac: float | None = None,
        proportional_to: Any = None,
        inclusion_prob: Any = None,
        strata: Any = None,
        cluster: Any = None,
        order: str = "random",
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        super().__init__(
            n,
            frac=frac,
            proportional_to=proportional_to,
            inclusion_prob=inclusion_prob,
            strata=strata,
            cluster=cluster,
            random_state=random_state,
            n_jobs=n_jobs,
            progress=progress,
        )
        self.order = order

    def _check_arguments(self) -> None:
        check_choice("order", self.order, ("random", "frame"))

    def _plan(self, population: Population) -> OrderedPlan:
        prob = population.prob
        route = plan_route(np.empty((0, 0)), prob, NO_CODES, 1, self.order)
        return OrderedPlan(plan_strata(prob, population.stratum), route)

    def _joint_prob(self, units: Indices) -> Floats | None:
        pairs = type(self)._pairs
        if pairs is None or self.order != "frame":
            return None
        return joint_prob(self._prepared.strata, units, pairs)
