"""Spatially correlated Poisson sampling."""

from __future__ import annotations

import numpy as np

from ..._core import Population
from ..._frame.spatial import check_search_time
from ..._kernels.spatial import local
from ._base import SpatialPlan, SpatialSampler, spatial_text
from ._spreading import Stepper


@spatial_text
class SCPSSampler(SpatialSampler):
    """Spatially correlated Poisson sampling: each decision is made up for by the nearest units.

    Units are decided in random order, with maximal weights. Every row keeps its inclusion
    probability exactly, and the sample size is fixed. A decision moves up to N / n neighbours, so
    the time grows as N² / n, which may be up to 1e11. For a small share of a large frame, prefer
    ``LocalPivotalSampler``.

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
    LocalPivotalSampler : The default design for spreading a sample over a map.
    LocalMeanVariance : The variance of a spread sample.

    References
    ----------
    Grafström, A. (2012). Spatially correlated Poisson sampling. *Journal of Statistical Planning
    and Inference* 142, 139-147.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import SCPSSampler
    >>> frame = pd.DataFrame({"x": [0, 1, 0, 1, 30, 31, 30, 31], "y": [0, 0, 1, 1] * 2})
    >>> sample = SCPSSampler(2, spread=["x", "y"], random_state=0).fit(frame).sample()
    >>> (sample["x"] > 15).to_list()
    [False, True]
    """

    _method = "scps"

    def _plan(self, population: Population) -> SpatialPlan:
        plan: SpatialPlan = super()._plan(population)
        n_units, n = np.diff(plan.strata.starts).astype(np.float64), plan.strata.floor
        n_neighbours = (n_units[n > 0] ** 2 / n[n > 0]).sum()
        check_search_time(n_neighbours, "SCPS", "Use method='local-pivotal', which does not.")
        return plan

    def _stepper(self, plan: SpatialPlan) -> Stepper:
        return local.correlate
