"""What the classical samplers share: their arguments, and the visiting order."""

from __future__ import annotations

from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from ..._core import Population
from ..._kernels import Codes, Floats, Indices, Seeds
from ..._kernels.classical import Strata, plan_strata
from ..._kernels.cube import NO_CODES, Route, plan_route, visit
from ..._utils import Columns, Progress, RandomState, RowValues, SharedText, Size, check_choice
from .._base import BaseSampler
from .._text import sampler_text
from ._joint import Within, joint_prob

ordered_text = SharedText(
    """
    order : {"random", "frame"}, default="random"
        The order in which rows are visited. With "frame" it is their own, so a sorted frame is
        stratified implicitly; the joint probabilities are then exact, and many are 0. With
        "random" they are simulated.
    """,
    parent=sampler_text,
)


class ClassicalSampler(BaseSampler):
    """A sampler that takes a size, probabilities, strata and clusters, and nothing of its own.

    Its plan is the units by stratum. If the joint probabilities within a stratum have a formula,
    it sets ``_pairs`` to that.
    """

    _pairs: ClassVar[Within | None] = None

    def __init__(
        self,
        n: Size | None = None,
        *,
        frac: float | None = None,
        proportional_to: RowValues | None = None,
        inclusion_prob: RowValues | None = None,
        strata: Columns | None = None,
        cluster: Columns | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        per_stratum: int | None = None,
        shuffle: bool = False,
        key: Columns = None,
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
        self.per_stratum = per_stratum
        self.shuffle = shuffle
        self.key = key

    def _plan(self, population: Population) -> Any:
        return plan_strata(population.prob, population.stratum, replace=self._replace)

    def _joint_prob(self, units: Indices) -> Floats | None:
        pairs = type(self)._pairs
        if pairs is None:
            return None
        return joint_prob(self._prepared, units, pairs, replace=self._replace)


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
        n: Size | None = None,
        *,
        frac: float | None = None,
        proportional_to: RowValues | None = None,
        inclusion_prob: RowValues | None = None,
        strata: Columns | None = None,
        cluster: Columns | None = None,
        order: Literal["random", "frame"] = "random",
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
            proportional_to=proportional_to,
            inclusion_prob=inclusion_prob,
            strata=strata,
            cluster=cluster,
            random_state=random_state,
            n_jobs=n_jobs,
            progress=progress,
            per_stratum=per_stratum,
            shuffle=shuffle,
        )
        self.order = order
        self.key = key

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
