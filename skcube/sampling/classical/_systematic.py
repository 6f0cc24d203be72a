"""Systematic sampling."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..._core import DesignState, Draws, Population, Reading, Traits, adopt_columns
from ..._kernels import Floats, Indices, Seeds
from ..._kernels.classical import draw_systematic
from ..._utils import Columns, Progress, RandomState, RowValues, Size, Workers
from ...design import Design, amended, details_of
from ..spatial import Lattice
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
    grid : list of two columns, or a column of points, optional
        The coordinates of sites that lie on a grid. The sample is then a coarser grid with a random
        origin, from which a few sites are left out if it has more than ``n``. The probabilities
        are equal, and there are no strata or clusters.
    {random_state, n_jobs, progress, per_stratum, shuffle, key}

    Attributes
    ----------
    {inclusion_prob_, design_, frame_, feature_names_in_, n_features_in_}

    See Also
    --------
    PivotalSampler : An ordered design that is safe for periodic outcomes.
    LocalPivotalSampler : The default design for spreading a sample over a map.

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
    _pairs = _pairs_in_frame_order
    grid: Columns = None  # a sampler that release 0.1.0 pickled has none

    def __init__(
        self,
        n: Size | None = None,
        *,
        frac: float | None = None,
        proportional_to: RowValues | None = None,
        inclusion_prob: RowValues | None = None,
        strata: Columns | None = None,
        cluster: Columns | None = None,
        order: Literal["random", "frame"] = "random",
        grid: Columns | None = None,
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
            proportional_to=proportional_to,
            inclusion_prob=inclusion_prob,
            strata=strata,
            cluster=cluster,
            order=order,
            random_state=random_state,
            n_jobs=n_jobs,
            progress=progress,
            per_stratum=per_stratum,
            shuffle=shuffle,
        )
        self.grid = grid
        self.key = key

    @property
    def _traits(self) -> Traits:  # type: ignore[override]
        return Traits(random_order=self.grid is None, any_probabilities=self.grid is None)

    def _read(self, frame: pd.DataFrame) -> Reading:
        if self.grid is None:
            return super()._read(frame)
        for name in ("proportional_to", "inclusion_prob", "strata", "cluster", "per_stratum"):
            if self._argument(name) is not None:
                raise ValueError(
                    f"A systematic sample of a grid gives every site the same chance, so it takes "
                    f"no {name}=. Use LocalPivotalSampler or WaveSampler for that."
                )
        lattice = Lattice(self.n, frac=self.frac, spread=self.grid, random_state=0).fit(frame)
        adopt_columns(frame, lattice)
        roles = dict.fromkeys(("spread", "grid"), lattice.design_.spread)
        return Reading(
            self._read_layout(frame), DesignState(lattice).population.prob, roles, extra=lattice
        )

    def _plan(self, population: Population) -> Any:
        return super()._plan(population) if self.grid is None else population.extra

    def _record(self, roles: Mapping[str, Any]) -> Design:
        record = super()._record(roles)
        return record if self.grid is None else amended(record, details_of(self._prepared.design_))

    def _joint_prob(self, units: Indices) -> Floats | None:
        return super()._joint_prob(units) if self.grid is None else None

    def _select(self, plan: OrderedPlan | Lattice, seeds: Seeds, workers: Workers) -> Draws:
        if isinstance(plan, Lattice):
            return DesignState(plan).draw_units(seeds, workers)
        return draw_systematic(plan.strata, plan.queues(seeds), seeds)
