"""Generalized random tessellation stratified sampling, with reserve sites."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base import check_count, draw_seeds
from .._frame.columns import check_free, listed, set_column
from .._kernels import grts
from .._kernels.jit import Codes, Indices, Seeds
from .._kernels.systematic import systematic
from .._parallel import Workers
from ..design import design_of
from ._base import Counts, _find_rows
from ._population import Population
from ._spatial import SpatialPlan, SpatialSampler
from ._spreading import LINE, stratum_segments


class GRTSSampler(SpatialSampler):
    """GRTS: systematic sampling along a random line that fills the map, quadrant by quadrant.

    Every row keeps its inclusion probability exactly, and the sample size is fixed. It spreads less
    well than the local methods, but gives an ordered list of reserve sites: see ``reserve`` and
    ``substitute``.

    Parameters
    ----------
    n, frac, spread, metric, proportional_to, inclusion_prob, strata, cluster, keep
        As in ``LocalPivotalSampler``.
    random_state, n_jobs, progress
        As in ``LocalPivotalSampler``.

    References
    ----------
    Stevens, D. L. and Olsen, A. R. (2004). Spatially balanced sampling of natural resources.
    *Journal of the American Statistical Association* 99, 262-278.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import GRTSSampler
    >>> frame = pd.DataFrame({"x": list(range(10)) * 10, "y": sorted(list(range(10)) * 10)})
    >>> sampler = GRTSSampler(10, spread=["x", "y"], random_state=0).fit(frame)
    >>> sample = sampler.sample()
    >>> sampler.reserve(sample, 3)["reserve_order"].to_list()
    [1, 2, 3]
    >>> len(sampler.substitute(sample, sample.index[:2]))
    10
    """

    _method = "grts"

    def _plan(self, population: Population) -> SpatialPlan:
        points, strata = super()._plan(population)
        return SpatialPlan(grts.to_grid(points), strata)  # type: ignore[arg-type]

    def _lines(self, plan: Any, seeds: Seeds) -> Codes:
        queues = np.tile(plan.strata.units, (len(seeds), 1))
        segments, _ = stratum_segments(plan.strata, len(seeds))
        grts.tessellate(plan.points, queues, segments, seeds, LINE)
        return queues

    def _select_many(self, plan: SpatialPlan, seeds: Seeds, workers: Workers) -> Counts:
        return systematic(plan.strata, self._lines(plan, seeds), seeds)

    def _redraw(self, sample: pd.DataFrame) -> tuple[int, Indices, Indices]:
        """A sample's seed, the units that it drew, and all the others in reserve, by stratum."""
        check_is_fitted(self)
        record = design_of(sample)
        if record is None or record.seed is None or not self._drew(record):
            raise ValueError(
                "sample must be a sample from this sampler, with its design record. To draw it "
                "again, call sample(random_state=design.seed)."
            )
        strata, seeds = self._prepared.strata, draw_seeds(record.seed, 1)
        (line,) = self._lines(self._prepared, seeds)
        (chosen,) = systematic(strata, line, seeds) > 0
        prob, stratum = strata.prob[line], strata.stratum[line]
        # Each stratum's line is measured from a drawn site, so the halves fall between the sites.
        stops = np.cumsum(prob)
        origin = np.zeros(len(strata.floor))
        origin[stratum[chosen[line]]] = ((stops - prob / 2) % 1)[chosen[line]]
        stops += 1 - origin[stratum]
        turn = np.random.default_rng(record.seed).integers(2**29, size=len(origin))
        order = line[grts.reverse_hierarchical_order(stops - prob, stops, turn[stratum])]
        order = order[~chosen[order]]
        order = order[np.argsort(strata.stratum[order], kind="stable")]
        return record.seed, np.flatnonzero(chosen), order.astype(np.intp)

    def _drew(self, record: Any) -> bool:
        own = self.design_
        return all(getattr(record, k) == getattr(own, k) for k in ("method", "arguments", "totals"))

    def _rank(self, units: Indices) -> Indices:
        """The rank of each unit in its stratum, from 0, for units sorted by stratum."""
        stratum = self._prepared.strata.stratum[units]
        return np.asarray(np.arange(len(units)) - np.searchsorted(stratum, stratum))

    def reserve(self, sample: pd.DataFrame, n: int | None = None) -> pd.DataFrame:
        """The sites that replace those which can't be visited, in the order in which to use them.

        Every beginning of the list is spread, and lies between the sample's own sites.

        Parameters
        ----------
        sample : DataFrame
            A sample from this sampler.
        n : int, optional
            How many to list for each stratum. By default, all that could have been drawn.

        Returns
        -------
        DataFrame
            Rows of the frame, with ``reserve_order``, which counts from 1 in each stratum.
        """
        _, _, units = self._redraw(sample)
        check_free(self._layout.frame, "reserve_order")
        rank = self._rank(units)
        wanted = rank < (len(units) if n is None else check_count("n", n))
        turn = np.full(self._layout.n_units, -1)
        turn[units[wanted]] = np.flatnonzero(wanted)
        turn = self._layout.to_rows(turn)
        rows = np.flatnonzero(turn >= 0)
        rows = rows[np.argsort(turn[rows], kind="stable")]
        sites = self._layout.frame.take(rows).copy()
        set_column(sites, "reserve_order", rank[turn[rows]] + 1)
        return sites

    def substitute(self, sample: pd.DataFrame, rows: Any) -> pd.DataFrame:
        """The sample with reserve sites in the place of those that can't be visited.

        The rows keep the probabilities of the design, which are then no longer exact: estimates
        take the lost sites to be like the others of their stratum.

        Parameters
        ----------
        sample : DataFrame
            A sample from this sampler.
        rows : index labels
            All the sites found unusable so far, of the sample and of the reserve.

        Returns
        -------
        DataFrame
            A sample of the same size in each stratum, with a record to estimate from.
        """
        seed, drawn, spare = self._redraw(sample)
        layout, stratum = self._layout, self._prepared.strata.stratum
        lost = np.zeros(layout.n_units, bool)
        found = _find_rows(layout.frame.index, rows)
        lost[found if layout.clusters is None else layout.clusters.codes[found]] = True
        if (lost & (self._population.inclusion_prob == 1)).any():
            raise ValueError(
                "rows names a site of probability 1, which stands only for itself and has no "
                "substitute. Keep it in the sample, with its outcomes missing."
            )
        needed = np.bincount(stratum[drawn[lost[drawn]]], minlength=self._population.n_strata)
        spare = spare[~lost[spare]]
        short = needed > np.bincount(stratum[spare], minlength=len(needed))
        if short.any():
            where = (
                ""
                if layout.strata is None
                else f" in stratum {listed(layout.strata.labels[short])}"
            )
            raise ValueError(
                f"There are too few reserve sites{where}. Keep the lost sites in the sample, with "
                "their outcomes missing."
            )
        chosen = np.zeros(layout.n_units, bool)
        chosen[drawn] = ~lost[drawn]
        chosen[spare[self._rank(spare) < needed[stratum[spare]]]] = True
        return self._as_sample(seed, np.flatnonzero(layout.to_rows(chosen)))
