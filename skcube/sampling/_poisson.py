"""Poisson and Bernoulli sampling."""

from typing import Any

import numpy as np

from .._base import RandomState, check_fraction
from .._frame.columns import column, describe, name_role
from .._frame.groups import Layout
from .._frame.values import read_numbers
from .._kernels.jit import Floats, Indices, Seeds
from .._kernels.simple import poisson
from .._parallel import Progress, Workers
from ._base import Counts
from ._classical import ClassicalSampler
from ._population import Population, read_probabilities


class PoissonSampler(ClassicalSampler):
    """Each unit is drawn on its own, so the size is random. With equal probabilities: Bernoulli.

    Parameters
    ----------
    n, frac, proportional_to, inclusion_prob, strata, cluster
        As in ``CubeSampler``.
        Here ``n`` is the expected size, and ``inclusion_prob`` may be one float for all rows.
    prn : column, Series or array, optional
        Permanent random numbers, uniform from 0 to 1. A unit is drawn if its number is below its
        probability, so samples that share the numbers overlap as much as they can. Every draw
        is then the same. The rows of a cluster share one number.
    random_state, n_jobs, progress
        As in ``CubeSampler``.

    Attributes
    ----------
    inclusion_prob_ : Series
    design_ : Design

    References
    ----------
    Brewer, K. R. W., Early, L. J. and Joyce, S. F. (1972). Selecting several samples from a single
    population. *Australian Journal of Statistics* 14, 231-239.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import PoissonSampler
    >>> frame = pd.DataFrame({"size": [1, 2, 3, 4]})
    >>> sampler = PoissonSampler(2, proportional_to="size", prn=[0.1, 0.5, 0.9, 0.7]).fit(frame)
    >>> sampler.sample().index.to_list()
    [0, 3]
    """

    _method = "poisson"
    _fixed_size = False

    def __init__(
        self,
        n: Any = None,
        *,
        frac: float | None = None,
        proportional_to: Any = None,
        inclusion_prob: Any = None,
        strata: Any = None,
        cluster: Any = None,
        prn: Any = None,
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
        self.prn = prn

    def _read_roles(self, layout: Layout) -> tuple[Any, dict[str, Any]]:
        if self.prn is None:
            return None, {}
        name = name_role(layout.frame, self.prn, "prn")
        values = column(layout.frame, name, "prn")
        numbers = read_numbers(values, "prn", low=0, high=1)
        if layout.clusters is not None:
            remedy = "Whole clusters are drawn, so give all rows their cluster's number."
            numbers = layout.clusters.shared(numbers, describe("prn", values), remedy)
        return numbers, {"prn": name}

    def _probabilities(self, layout: Layout, extra: Any) -> tuple[Floats, dict[str, Any]]:
        if not isinstance(self.inclusion_prob, float):
            return super()._probabilities(layout, extra)
        prob = np.full(len(layout.frame), check_fraction("inclusion_prob", self.inclusion_prob))
        arguments = {**self.get_params(deep=False), "inclusion_prob": prob}
        return read_probabilities(layout, arguments, False)[0], {}

    def _select_many(self, plan: Population, seeds: Seeds, workers: Workers) -> Counts:
        prob = plan.inclusion_prob
        if plan.extra is None:
            return poisson(prob, seeds)
        return np.tile((plan.extra < prob) | (prob == 1), (len(seeds), 1)).astype(np.int8)

    def _joint_prob(self, units: Indices) -> Floats:
        prob = self._population.inclusion_prob[units]
        joint = np.outer(prob, prob)
        np.fill_diagonal(joint, prob)
        return joint
