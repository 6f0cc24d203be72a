"""The local pivotal method."""

from typing import Any

import numpy as np

from ..._core import Traits
from ..._kernels.spatial import local
from ..._utils import Progress, RandomState, check_choice
from ._base import SpatialPlan, SpatialSampler
from ._spreading import Stepper


class LocalPivotalSampler(SpatialSampler):
    """A sample that covers the map: neighbours compete for their probabilities.

    Every row keeps its inclusion probability exactly, and the sample size is fixed.

    Parameters
    ----------
    n, frac
        The sample size, as in ``CubeSampler``.
    spread : list of columns, or a column of geometries
        The coordinates, in any number of dimensions. A GeoDataFrame's geometry is the default. A
        shape stands at its centroid, which the sample gets as two columns.
    metric : {"auto", "euclidean", "standardized", "haversine"}, default="auto"
        "standardized" divides each column by its standard deviation. "haversine" takes longitude
        then latitude, in degrees. "auto" is "euclidean", or "haversine" for geometries whose
        reference system is in degrees.
    variant : {1, 2}, default=1
        In the first, two units compete when each is the other's nearest neighbour. In the second,
        a random unit competes with its nearest neighbour, which spreads a little less well.
        "lpm1" and "lpm2" mean the same.
    proportional_to, inclusion_prob
        As in ``CubeSampler``.
    strata : column or list of columns, optional
        Groups whose sample sizes are fixed. Each is spread on its own.
    cluster : column or list of columns, optional
        Draw whole clusters. Each stands at the mean of its rows.
    keep : boolean column, Series or array, optional
        Sites kept from an earlier survey. They get probability 1 and count towards ``n``.
    random_state : int, Generator, RandomState or None
    n_jobs : int, optional
        The number of threads for repeated draws. The result does not depend on it.
    progress : "auto" or bool, default="auto"

    Attributes
    ----------
    inclusion_prob_, design_, frame_, feature_names_in_
        As in ``CubeSampler``.
    metric_ : str
        The metric that was used.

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
        n: Any = None,
        *,
        frac: float | None = None,
        spread: Any = None,
        metric: str = "auto",
        variant: int | str = 1,
        proportional_to: Any = None,
        inclusion_prob: Any = None,
        strata: Any = None,
        cluster: Any = None,
        keep: Any = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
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
        )
        self.variant = variant

    def _check_arguments(self) -> None:
        variant = int(self.variant) if isinstance(self.variant, np.integer) else self.variant
        check_choice("variant", variant, (1, 2, "lpm1", "lpm2"))

    def _stepper(self, plan: SpatialPlan) -> Stepper:
        return local.pivot_mutual if self.variant in (1, "lpm1") else local.pivot_nearest
