"""What the classical samplers share: their arguments, and the visiting order."""

from typing import Any, NamedTuple

import numpy as np

from .._base import RandomState, check_choice
from .._kernels.jit import Codes, Floats, Indices, Seeds
from .._kernels.ordering import Route, plan_route, visit
from .._kernels.problem import NO_CODES
from .._kernels.sizes import Strata, plan_strata
from .._parallel import Progress
from ._base import BaseSampler
from ._joint import Cells, Pairs, joint_prob
from ._population import Population


class ClassicalSampler(BaseSampler):
    """A sampler that takes a size, probabilities, strata and clusters, and nothing of its own."""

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
        prob = population.inclusion_prob
        route = plan_route(np.empty((0, 0)), prob, NO_CODES, 1, self.order)
        return OrderedPlan(plan_strata(prob, population.stratum), route)

    def _pairs(self, cells: Cells, some: Indices) -> Pairs:
        """The joint probabilities within strata, in frame order."""
        raise NotImplementedError

    def _joint_prob(self, units: Indices) -> Floats | None:
        if self.order != "frame":
            return None
        return joint_prob(self._prepared.strata, units, self._pairs)
