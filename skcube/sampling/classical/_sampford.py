"""Sampford's design."""

from __future__ import annotations

import numpy as np

from ..._core import Draws, Traits
from ..._kernels import Seeds
from ..._kernels.classical import Strata, draw_rejective, draw_sizes
from ..._utils import Workers
from .._text import sampler_text
from ._base import ClassicalSampler
from ._joint import rejective_pairs


@sampler_text
class SampfordSampler(ClassicalSampler):
    """Sampford's design: unequal probabilities, a fixed size, and nearly maximum entropy.

    A sample's probability is in proportion to Σ (1 - π) Π π / (1 - π) over its units. A draw takes
    time in proportion to the frame, for any probabilities, and joint probabilities are exact.

    Parameters
    ----------
    {n, frac, proportional_to, inclusion_prob, strata, cluster}
    {random_state, n_jobs, progress, per_stratum, shuffle, key}

    Attributes
    ----------
    {inclusion_prob_, design_, frame_, feature_names_in_, n_features_in_}

    See Also
    --------
    MaxEntropySampler : The most random design of fixed size with given probabilities.
    SenYatesGrundyVariance : The variance from joint probabilities, for a fixed size.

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
    _traits = Traits(high_entropy=True)
    _pairs = rejective_pairs

    def _select(self, plan: Strata, seeds: Seeds, workers: Workers) -> Draws:
        chosen = np.tile(plan.certain, (len(seeds), 1))
        draw_rejective(plan, plan.prob[plan.units], True, draw_sizes(plan, seeds), seeds, chosen)
        return chosen
