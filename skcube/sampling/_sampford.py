"""Sampford's design."""

import numpy as np

from .._kernels.jit import Floats, Indices, Seeds
from .._kernels.simple import rejective
from .._kernels.sizes import Strata, draw_sizes, plan_strata
from .._parallel import Workers
from ._base import Counts
from ._classical import ClassicalSampler
from ._joint import joint_prob, rejective_pairs
from ._population import Population


class SampfordSampler(ClassicalSampler):
    """Sampford's design: unequal probabilities, a fixed size, and nearly maximum entropy.

    A sample's probability is in proportion to Σ (1 - π) Π π / (1 - π) over its units. A draw takes
    time in proportion to the frame, for any probabilities, and joint probabilities are exact.

    Parameters
    ----------
    n, frac, proportional_to, inclusion_prob, strata, cluster
        As in ``CubeSampler``.
    random_state, n_jobs, progress
        As in ``CubeSampler``.

    Attributes
    ----------
    inclusion_prob_ : Series
    design_ : Design

    References
    ----------
    Sampford, M. R. (1967). On sampling without replacement with unequal probabilities of
    selection. *Biometrika* 54, 499-513.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import SampfordSampler
    >>> frame = pd.DataFrame({"size": [1, 2, 3, 4]})
    >>> sampler = SampfordSampler(2, proportional_to="size").fit(frame)
    >>> sampler.joint_inclusion_prob().loc[3].round(3).to_list()
    [0.119, 0.253, 0.428, 0.8]
    """

    _method = "sampford"

    def _plan(self, population: Population) -> Strata:
        return plan_strata(population.inclusion_prob, population.stratum)

    def _select_many(self, plan: Strata, seeds: Seeds, workers: Workers) -> Counts:
        chosen = np.tile(plan.certain, (len(seeds), 1))
        rejective(plan, plan.prob[plan.units], True, draw_sizes(plan, seeds), seeds, chosen)
        return chosen

    def _joint_prob(self, units: Indices) -> Floats:
        return joint_prob(self._prepared, units, rejective_pairs)
