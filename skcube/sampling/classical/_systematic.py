"""Systematic sampling."""

from __future__ import annotations

import numpy as np

from ..._core import Draws, Traits
from ..._kernels import Floats, Indices, Seeds
from ..._kernels.classical import draw_systematic
from ..._utils import Workers
from ._base import OrderedPlan, OrderedSampler, ordered_text
from ._joint import Cells, Pairs


def _pairs_in_frame_order(cells: Cells, some: Indices) -> Pairs:
    # The starts that choose a unit form an arc of a circle of length 1.
    start, length = cells.cumulated()[1][some], cells.prob[some]

    def overlap(first: Indices, second: Indices) -> Floats:
        offset = (start[second] - start[first]) % 1
        end = offset + length[second]
        ahead = np.maximum(np.minimum(end, length[first]) - offset, 0.0)
        shared = ahead + np.clip(end - 1, 0.0, length[first])
        return np.where(shared > 1e-14, shared, 0.0)

    return overlap


@ordered_text
class SystematicSampler(OrderedSampler):
    """Equally spaced points on the cumulated probabilities, from a random start in each stratum.

    Parameters
    ----------
    {n, frac, proportional_to, inclusion_prob, strata, cluster, order}
    {random_state, n_jobs, progress}

    Attributes
    ----------
    {inclusion_prob_, design_, frame_, feature_names_in_, n_features_in_}

    References
    ----------
    Madow, W. G. (1949). On the theory of systematic sampling, II. *Annals of Mathematical
    Statistics* 20, 333-354.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import SystematicSampler
    >>> frame = pd.DataFrame({"size": [1, 2, 3, 4]})
    >>> sampler = SystematicSampler(2, proportional_to="size", order="frame").fit(frame)
    >>> sampler.joint_inclusion_prob().loc[3].round(3).to_list()
    [0.0, 0.4, 0.4, 0.8]
    """

    _method = "systematic"
    _traits = Traits(random_order=True)
    _pairs = _pairs_in_frame_order

    def _select(self, plan: OrderedPlan, seeds: Seeds, workers: Workers) -> Draws:
        return draw_systematic(plan.strata, plan.queues(seeds), seeds)
