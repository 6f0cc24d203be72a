"""The local pivotal method."""

from __future__ import annotations

from typing import Literal

import numpy as np

from ..._core import Traits
from ..._kernels.spatial import local
from ..._utils import Columns, Metric, Progress, RandomState, RowValues, Size, check_choice
from ._base import SpatialPlan, SpatialSampler, spatial_text
from ._spreading import Stepper


@spatial_text
class LocalPivotalSampler(SpatialSampler):
    """A sample that covers the map: neighbours compete for their probabilities.

    Every row keeps its inclusion probability exactly, and the sample size is fixed.

    Parameters
    ----------
    {n, frac, spread, metric}
    variant : {1, 2}, default=1
        In the first, two units compete when each is the other's nearest neighbour. In the second,
        a random unit competes with its nearest neighbour, which spreads a little less well.
        "lpm1" and "lpm2" mean the same.
    {proportional_to, inclusion_prob, strata, cluster, keep}
    {random_state, n_jobs, progress, per_stratum, shuffle, key}

    Attributes
    ----------
    {inclusion_prob_, metric_, design_, frame_, feature_names_in_, n_features_in_}

    See Also
    --------
    LocalCubeSampler : A sample that is both balanced and spread over a map.
    WaveSampler : The most even spread, at a higher cost in time.
    area_frame : A frame of sites from polygons or lines.

    Notes
    -----
    In longitude and latitude, a centroid is taken on the sphere. So it is right for a shape that
    crosses the date line, is split there, or surrounds a pole. An edge is straight in longitude and
    latitude, but one that spans 270° or more is assumed to cross the date line. Give a wider shape
    a vertex in between. Longitudes can start at -180 or at 0.

    Grids and repeated coordinates need no special care. Ties are broken at random, by moving each
    point by about a billionth of the map's width. Missing or infinite coordinates, a latitude
    beyond ±90, and empty geometries are errors that name the rows.

    References
    ----------
    Grafström, A., Lundström, N. L. P. and Schelin, L. (2012). Spatially balanced sampling through
    the pivotal method. *Biometrics* 68, 514-520.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import LocalPivotalSampler
    >>> frame = pd.DataFrame({"x": [0, 1, 0, 1, 30, 31, 30, 31], "y": [0, 0, 1, 1] * 2})
    >>> sample = LocalPivotalSampler(2, spread=["x", "y"], random_state=0).fit(frame).sample()
    >>> (sample["x"] > 15).to_list()
    [False, True]
    """

    _method = "local-pivotal"
    _traits = Traits(negative_pairs=True)

    def __init__(
        self,
        n: Size | None = None,
        *,
        frac: float | None = None,
        spread: Columns | None = None,
        metric: Metric = "auto",
        variant: Literal[1, 2, "lpm1", "lpm2"] = 1,
        proportional_to: RowValues | None = None,
        inclusion_prob: RowValues | None = None,
        strata: Columns | None = None,
        cluster: Columns | None = None,
        keep: RowValues | None = None,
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
            spread=spread,
            metric=metric,
            proportional_to=proportional_to,
            inclusion_prob=inclusion_prob,
            strata=strata,
            cluster=cluster,
            keep=keep,
            random_state=random_state,
            n_jobs=n_jobs,
            progress=progress,
            per_stratum=per_stratum,
            shuffle=shuffle,
        )
        self.variant = variant
        self.key = key

    def _check_arguments(self) -> None:
        variant = int(self.variant) if isinstance(self.variant, np.integer) else self.variant
        check_choice("variant", variant, (1, 2, "lpm1", "lpm2"))

    def _stepper(self, plan: SpatialPlan) -> Stepper:
        return local.pivot_mutual if self.variant in (1, "lpm1") else local.pivot_nearest
