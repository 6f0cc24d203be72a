"""Sampling by weakly associated vectors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from ..._core import Population
from ..._details import Details
from ..._kernels import Floats
from ..._kernels.spatial import wave
from ..._utils import Columns, Metric, Progress, RandomState, RowValues, Size, check_choice
from ...design import Design, amended
from ._base import SpatialPlan, SpatialSampler, spatial_text
from ._spreading import Stepper

# The most undecided units in a stratum: for "auto" to run the published form, and for it at all.
_SMALL, _MOST_PUBLISHED, _MOST_ON_TORUS = 400, 3000, 1000
# The lecture's shift along the first two axes, in steps of the grid.
_SHIFT = (1 / 12, 1 / 4)


@spatial_text
class WaveSampler(SpatialSampler):
    """WAVE, the best spread of these designs: it tries to draw one unit in every neighbourhood.

    Every row keeps its inclusion probability exactly, and the sample size is fixed.

    Parameters
    ----------
    {n, frac, spread, metric}
    algorithm : {"auto", "published", "local"}, default="auto"
        "published" moves all of a stratum's undecided units at every step, and refuses more than
        3,000. "local" moves a random unit and its 63 nearest neighbours, in time and memory
        linear in N; it first pools probabilities below 1/16 by local pivotal steps. "auto" is
        "published" up to 400 units in a stratum, and "local" beyond.
    torus : bool, default=False
        Join the opposite edges of a rectangular grid, so that every site has neighbours on all
        sides. It needs the published algorithm, and takes up to 1,000 units in a stratum.
    shift : bool, default=False
        Measure each distance from a point a little beside the site, which breaks a grid's ties in
        the same way everywhere. With ``torus``, the sample can then be periodic, as it is for
        probabilities of 1/3. It has the same limits.
    {proportional_to, inclusion_prob, strata, cluster, keep}
    {random_state, n_jobs, progress, per_stratum, shuffle, key}

    Attributes
    ----------
    algorithm_ : str
        The algorithm that was used: "published" or "local". The record has it in
        ``details["algorithm"]``.
    {inclusion_prob_, metric_, design_, frame_, feature_names_in_, n_features_in_}

    See Also
    --------
    LocalPivotalSampler : The default design for spreading a sample over a map.
    skcube.diagnostics.moran_index : A measure of spread, from each row's neighbours.

    Notes
    -----
    ``WaveSampler(torus=True)`` joins the opposite edges of a rectangular grid. ``shift=True``
    breaks the ties between equally near sites in the same way everywhere. With both options and
    probabilities of 1/3, every sample of a 6 × 6 grid is periodic, as in Tillé (2021). With other
    probabilities, most samples are not. Both options take up to 1,000 sites in a stratum.

    References
    ----------
    Jauslin, R. and Tillé, Y. (2020). Spatial spread sampling using weakly associated vectors.
    *Journal of Agricultural, Biological and Environmental Statistics* 25, 431-451.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import WaveSampler
    >>> frame = pd.DataFrame({"x": [0, 1, 0, 1, 30, 31, 30, 31], "y": [0, 0, 1, 1] * 2})
    >>> sample = WaveSampler(2, spread=["x", "y"], random_state=0).fit(frame).sample()
    >>> (sample["x"] > 15).to_list()
    [False, True]
    """

    _method = "wave"
    # A sampler that release 0.1.0 pickled has none of these.
    torus = shift = False
    _torus: Floats = np.empty((2, 0))

    def __init__(
        self,
        n: Size | None = None,
        *,
        frac: float | None = None,
        spread: Columns | None = None,
        metric: Metric = "auto",
        algorithm: Literal["auto", "published", "local"] = "auto",
        torus: bool = False,
        shift: bool = False,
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
        self.algorithm = algorithm
        self.torus = torus
        self.shift = shift
        self.key = key

    def _check_arguments(self) -> None:
        check_choice("algorithm", self.algorithm, ("auto", "published", "local"))
        check_choice("torus", self.torus, (True, False))
        check_choice("shift", self.shift, (True, False))

    def _read_torus(self, population: Population) -> Floats:
        """For each axis, its period or else 0, and the shift along it."""
        if not (self.torus or self.shift):
            return np.empty((2, 0))
        if self.algorithm == "local" or self._largest > _MOST_ON_TORUS:
            raise ValueError(
                f"torus= and shift= need the published algorithm, with up to {_MOST_ON_TORUS:,} "
                "units in a stratum. For a larger grid, use SystematicSampler(grid=)."
            )
        if population.extra.recorded.metric == "haversine":
            raise ValueError("torus= and shift= need a flat grid. Pass metric='euclidean'.")
        extent = np.zeros((2, population.extra.points.shape[1]))
        for j, axis in enumerate(population.extra.points.T):
            gaps = np.diff(np.unique(axis))
            if len(gaps):
                step = np.median(gaps[gaps > 1e-7 * gaps.sum()])
                extent[:, j] = self.torus * (gaps.sum() + step), self.shift * step * _SHIFT[j % 2]
        return extent

    def _plan(self, population: Population) -> SpatialPlan:
        plan: SpatialPlan = super()._plan(population)
        # The units that the strata leave undecided are spread together, like one more stratum.
        sizes = np.diff(plan.strata.starts)
        self._largest = max(int(sizes.max()), int(np.count_nonzero(plan.strata.fraction)))
        self.algorithm_, self._torus = self.algorithm, self._read_torus(population)
        if self.algorithm == "auto":
            small = self._largest <= _SMALL or self.torus or self.shift
            self.algorithm_ = "published" if small else "local"
        if self.algorithm_ == "published" and self._largest > _MOST_PUBLISHED:
            raise ValueError(
                f"algorithm='published' takes up to {_MOST_PUBLISHED:,} units in a stratum, but "
                f"there are {self._largest:,}. Use algorithm='local', which spreads as well."
            )
        return plan

    def _record(self, roles: Mapping[str, Any]) -> Design:
        return amended(super()._record(roles), Details(algorithm=self.algorithm_))

    def _stepper(self, plan: SpatialPlan) -> Stepper:
        local = self.algorithm_ == "local"
        window = wave.WINDOW if local else self._largest
        work = wave.workspace(self._largest, window, self._torus)
        return lambda job, tree: wave.wave(job, tree, work, window, local)
