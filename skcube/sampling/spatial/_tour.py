"""Systematic sampling along a short tour."""

from __future__ import annotations

import numpy as np

from ..._core import Draws, Population
from ..._kernels import Seeds
from ..._kernels.classical import draw_systematic
from ..._kernels.spatial import order_along_tour
from ..._utils import Workers
from ._base import SpatialPlan, SpatialSampler, spatial_text
from ._spreading import run_in_strata


@spatial_text
class TourSampler(SpatialSampler):
    """Systematic sampling along a short closed tour through all the units.

    Every row keeps its inclusion probability exactly, and the sample size is fixed. The tour is
    found once, in ``fit``, and only the start is random. So few samples are possible, and a pattern
    that repeats along the tour can mislead both the estimate and its standard error.

    Parameters
    ----------
    {n, frac, spread, metric}
    {proportional_to, inclusion_prob, strata, cluster, keep}
    {random_state, n_jobs, progress, per_stratum, shuffle, key}

    Attributes
    ----------
    {inclusion_prob_, metric_, design_, frame_, feature_names_in_, n_features_in_}

    See Also
    --------
    SystematicSampler : Equally spaced draws along a list, or on a grid.
    LocalPivotalSampler : The default design for spreading a sample over a map.

    References
    ----------
    Dickson, M. M. and Tillé, Y. (2016). Ordered spatial sampling by means of the traveling
    salesman problem. *Computational Statistics* 31, 1359-1372.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import TourSampler
    >>> frame = pd.DataFrame({"x": [0, 1, 0, 1, 30, 31, 30, 31], "y": [0, 0, 1, 1] * 2})
    >>> sample = TourSampler(2, spread=["x", "y"], random_state=0).fit(frame).sample()
    >>> (sample["x"] > 15).to_list()
    [False, True]
    """

    _method = "tour"

    def _plan(self, population: Population) -> SpatialPlan:
        points, strata = super()._plan(population)
        # One seed breaks the ties for all draws, so that the record's seed draws a sample again.
        seed = np.zeros(1, np.uint64)
        (tour,) = run_in_strata(order_along_tour, points, strata, seed, self.progress)
        return SpatialPlan(points, strata._replace(units=tour))

    def _select(self, plan: SpatialPlan, seeds: Seeds, workers: Workers) -> Draws:
        return draw_systematic(plan.strata, plan.strata.units, seeds)
