"""The pivotal method."""

from __future__ import annotations

import numpy as np

from ..._core import Draws, Traits
from ..._kernels import Floats, Indices, Seeds
from ..._kernels.classical import draw_pivotal
from ..._utils import Workers
from ._base import OrderedPlan, OrderedSampler, ordered_text
from ._joint import Cells, Pairs


def _pairs_in_frame_order(cells: Cells, some: Indices) -> Pairs:
    # The integers cut the cumulated probabilities into stretches, and some units lie across a
    # cut. Two units' covariance shrinks by one factor for each cut between them.
    prob, position = cells.prob, cells.cumulated()[1]
    across = position + prob > 1 - 1e-12
    before = np.where(across, np.minimum(1 - position, prob), 0.0)
    after = np.where(across, prob - before, 0.0)
    factor = np.where(across, before * after / ((1 - before) * (1 - after)), 1.0)
    broken = factor < 1e-13
    logs = np.append(0.0, np.cumsum(np.log(np.where(broken, 1.0, factor))))
    breaks = np.append(0, np.cumsum(broken))
    as_earlier = np.where(across, after * (1 - prob) / (1 - after), prob)
    as_later = np.where(across, before * (1 - prob) / (1 - before), prob)

    def pairs(first: Indices, second: Indices) -> Floats:
        low, high = np.minimum(some[first], some[second]), np.maximum(some[first], some[second])
        link = np.exp(np.minimum(logs[high] - logs[low + 1], 0.0))
        link *= breaks[high] == breaks[low + 1]
        return np.asarray(prob[low] * prob[high] - as_earlier[low] * as_later[high] * link)

    return pairs


@ordered_text
class PivotalSampler(OrderedSampler):
    """The pivotal method: units compete for their probabilities, two at a time.

    Parameters
    ----------
    {n, frac, proportional_to, inclusion_prob, strata, cluster, order}
    {random_state, n_jobs, progress, per_stratum, shuffle, key}

    Attributes
    ----------
    {inclusion_prob_, design_, frame_, feature_names_in_, n_features_in_}

    See Also
    --------
    SystematicSampler : Equally spaced draws along a list, or on a grid.
    LocalPivotalSampler : The default design for spreading a sample over a map.

    References
    ----------
    Deville, J.-C. and Tillé, Y. (1998). Unequal probability sampling without replacement through
    a splitting method. *Biometrika* 85, 89-101.

    Chauvet, G. (2012). On a characterization of ordered pivotal sampling. *Bernoulli* 18,
    1320-1340.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import PivotalSampler
    >>> frame = pd.DataFrame({"size": [1, 2, 3, 4]})
    >>> sampler = PivotalSampler(2, proportional_to="size", order="frame").fit(frame)
    >>> sampler.joint_inclusion_prob().loc[3].round(3).to_list()
    [0.133, 0.267, 0.4, 0.8]
    """

    _method = "pivotal"
    _traits = Traits(random_order=True, negative_pairs=True)
    _pairs = _pairs_in_frame_order

    def _select(self, plan: OrderedPlan, seeds: Seeds, workers: Workers) -> Draws:
        return draw_pivotal(plan.strata, plan.queues(seeds), seeds)
