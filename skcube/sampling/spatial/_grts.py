"""Generalized random tessellation stratified sampling, with reserve sites."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core import Draws, Population
from ..._details import damaged
from ..._frame import (
    align,
    as_frame,
    as_pandas,
    at_fault,
    check_free,
    find_rows,
    is_mask,
    listed,
    set_column,
)
from ..._frame.spatial import RESTORE_INDEX, find_sites
from ..._kernels import Codes, Flags, Indices, Seeds
from ..._kernels.classical import Strata, draw_systematic
from ..._kernels.spatial import grts
from ..._records import with_fieldwork
from ..._utils import Workers, check_count, draw_seeds
from ...design import Design, design_of, drawn_of
from ._base import SpatialSampler, spatial_text
from ._spreading import LINE, stratum_segments


class GridPlan(NamedTuple):
    """What all draws share."""

    grid: Indices  # the units' coordinates, as whole numbers
    strata: Strata


class _Fieldwork(NamedTuple):
    """A sample, found again in the frame."""

    seed: int
    first: Indices  # the units that the seed draws
    spare: Indices  # all the others, by stratum and in the order of the reserve
    rows: Indices  # where the sample's rows are in the frame
    lost: Flags  # the units that its record says were unusable


@spatial_text
class GRTSSampler(SpatialSampler):
    """GRTS: systematic sampling along a random line that fills the map, quadrant by quadrant.

    Every row keeps its inclusion probability exactly, and the sample size is fixed. It spreads less
    well than the local methods, but gives an ordered list of reserve sites: see ``reserve`` and
    ``substitute``.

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
    area_frame : A frame of sites from polygons or lines.

    Notes
    -----
    You can pass the result to ``substitute`` again. Its record remembers the lost sites, and
    ``reserve`` then lists only those that are still to try. The sites that stay keep any columns
    that the fieldwork has added.

    The reserve is drawn again from the sample's seed. So the sampler must be fitted on the same
    rows, in the same order, as at the draw. If it does not reproduce the sample's sites, both
    methods raise an error. For a sample that comes from a file, pass its stored record as
    ``design=``. A sample that has lost its index is matched to the frame by its coordinates.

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

    def _plan(self, population: Population) -> GridPlan:
        points, strata = super()._plan(population)
        return GridPlan(grts.to_grid(points), strata)

    def _lines(self, plan: GridPlan, seeds: Seeds) -> Codes:
        """For each seed, the undecided units in their order along the line."""
        queues = np.tile(plan.strata.units, (len(seeds), 1))
        segments, _ = stratum_segments(plan.strata, len(seeds))
        grts.tessellate(plan.grid, queues, segments, seeds, LINE)
        return queues

    def _select(self, plan: GridPlan, seeds: Seeds, workers: Workers) -> Draws:
        return draw_systematic(plan.strata, self._lines(plan, seeds), seeds)

    def _redraw(self, seed: int) -> tuple[Indices, Indices]:
        """The units that a seed draws, and all the others in reserve, by stratum."""
        strata, seeds = self._prepared.strata, draw_seeds(seed, 1)
        (line,) = self._lines(self._prepared, seeds)
        (chosen,) = draw_systematic(strata, line, seeds) > 0
        prob, stratum = strata.prob[line], strata.stratum[line]
        # Each stratum's line is measured from a drawn site, so the halves fall between the sites.
        stops = np.cumsum(prob)
        origin = np.zeros(len(strata.floor))
        origin[stratum[chosen[line]]] = ((stops - prob / 2) % 1)[chosen[line]]
        stops += 1 - origin[stratum]
        turn = np.random.default_rng(seed).integers(2**29, size=len(origin))
        order = line[grts.reverse_hierarchical_order(stops - prob, stops, turn[stratum])]
        order = order[~chosen[order]]
        order = order[np.argsort(strata.stratum[order], kind="stable")]
        return np.flatnonzero(chosen), order.astype(np.intp)

    def _drew(self, record: Design) -> bool:
        fitted = self.design_
        return all(
            getattr(record, k) == getattr(fitted, k) for k in ("method", "arguments", "totals")
        )

    def _rank(self, units: Indices) -> Indices:
        """The rank of each unit in its stratum, from 0, for units sorted by stratum."""
        stratum = self._prepared.strata.stratum[units]
        return np.asarray(np.arange(len(units)) - np.searchsorted(stratum, stratum))

    def _mark(self, rows: Indices) -> Flags:
        """The units that have any of these rows."""
        clusters, marked = self._layout.clusters, np.zeros(self._layout.n_units, bool)
        marked[rows if clusters is None else clusters.codes[rows]] = True
        return marked

    def _read_fieldwork(self, sample: pd.DataFrame, design: Design | None) -> _Fieldwork:
        self._check_can_draw()
        record = design_of(sample, design)
        if record is None or record.seed is None or not self._drew(record):
            raise ValueError(
                "sample must be a sample from this sampler, with its design record. After a file "
                "or a merge, pass the stored record as design=. To draw the sample again, call "
                "sample(random_state=design.seed)."
            )
        rows = find_sites(self.frame_, as_frame(sample, "sample"), self.design_.spread, "sample")
        lost, listing = np.zeros(self._layout.n_units, bool), drawn_of(record).lost or ()
        if max(listing, default=-1) >= len(lost):
            raise damaged("its lost sites can't be read")
        lost[list(listing)] = True
        return _Fieldwork(record.seed, *self._redraw(record.seed), rows, lost)

    def _in_use(self, state: _Fieldwork, lost: Flags) -> Flags:
        """The units of the sample, once reserves stand in for the ``lost`` as far as they last."""
        stratum, drawn = self._prepared.strata.stratum, state.first
        needed = np.bincount(stratum[drawn[lost[drawn]]], minlength=self._population.n_strata)
        spare, chosen = state.spare[~lost[state.spare]], np.zeros(len(lost), bool)
        chosen[drawn] = ~lost[drawn]
        chosen[spare[self._rank(spare) < needed[stratum[spare]]]] = True
        return chosen

    def _replaced(self, state: _Fieldwork, lost: Flags) -> Flags:
        """``lost``, and the drawn units in whose place the sample has reserves.

        A sample that is passed with the record of its first draw shows those only by their absence.
        """
        present = self._mark(state.rows)
        if not (present & ~lost & ~self._in_use(state, lost)).any():
            return lost
        lost = lost.copy()
        lost[state.first] |= ~present[state.first]
        if (present & ~lost & ~self._in_use(state, lost)).any():
            raise ValueError(
                "This sampler does not draw the sample's sites from its seed, so it can't tell "
                "which reserve sites go with them. Fit it on the frame as it was at the draw, with "
                "the same rows in the same order. After a substitution, use the record that "
                "substitute returned."
            )
        return lost

    def _find(self, sample: pd.DataFrame, state: _Fieldwork, rows: Any) -> Indices:
        """The frame's rows for labels, which are the sample's where it has an index of its own."""
        index = self.frame_.index
        if isinstance(rows, pd.DataFrame):
            return find_sites(self.frame_, as_frame(rows), self.design_.spread, "rows")
        if is_mask(rows) and len(rows) != len(index):
            return state.rows[find_rows(sample.index, rows)]
        if is_mask(rows):
            return find_rows(index, rows)
        if index.is_unique and sample.index.equals(index[state.rows]):
            return find_rows(index, rows)
        one = not pd.api.types.is_list_like(rows) or (isinstance(rows, tuple) and rows in index)
        labels = pd.Index([rows] if one else list(rows))
        is_drawn = np.array([label in sample.index for label in labels], bool)
        in_sample = state.rows[find_rows(sample.index, labels[is_drawn])]
        places = np.append(in_sample, find_rows(index, labels[~is_drawn]))
        # The same label may also be the frame's, for another site that fieldwork has met.
        met = self._mark(state.rows) | self._in_use(state, state.lost | self._mark(places))
        rivals = self._layout.to_rows(met & ~self._mark(places)) & index.isin(labels[is_drawn])
        if index.is_unique and rivals.any():
            raise ValueError(
                f"rows is ambiguous: {at_fault(index, rivals)} of the frame and of the sample are "
                f"different sites, since the sample has an index of its own. {RESTORE_INDEX} Or "
                "pass the rows themselves, as a DataFrame."
            )
        return places

    def reserve(
        self, sample: pd.DataFrame, n: int | None = None, *, design: Design | None = None
    ) -> pd.DataFrame:
        """The sites that replace those which can't be visited, in the order in which to use them.

        However many sites you take from the top of the list, they are spread over the map, in the
        gaps between the sample's own sites.

        Parameters
        ----------
        sample : DataFrame
            A sample from this sampler. After ``substitute``, the sites that are in use or were
            found unusable are left out of the list.
        n : int, optional
            How many to list for each stratum. By default, all that could have been drawn.
        {design}

        Returns
        -------
        DataFrame
            Rows of the frame, with ``reserve_order``, which counts from 1 in each stratum.
        """
        if self._twin is not None:
            return self._twin.reserve(sample, n, design=design)  # type: ignore[no-any-return]
        state = self._read_fieldwork(sample := as_pandas(sample), design)
        lost = self._replaced(state, state.lost)
        units = state.spare[~(lost | self._in_use(state, lost))[state.spare]]
        check_free(self._layout.frame, "reserve_order")
        rank = self._rank(units)
        wanted = rank < (len(units) if n is None else check_count("n", n))
        turn = np.full(self._layout.n_units, -1)
        turn[units[wanted]] = np.flatnonzero(wanted)
        turn = self._layout.to_rows(turn)
        rows = np.flatnonzero(turn >= 0)
        rows = rows[np.argsort(turn[rows], kind="stable")]
        sites = self._rows_of_frame(rows)
        set_column(sites, "reserve_order", rank[turn[rows]] + 1)
        return sites

    def substitute(
        self,
        sample: pd.DataFrame,
        rows: Hashable | Iterable[Hashable],
        *,
        design: Design | None = None,
    ) -> pd.DataFrame:
        """The sample with reserve sites in the place of those that can't be visited.

        The rows keep the probabilities of the design, which are then no longer exact: estimates
        take the lost sites to be like the others of their stratum.

        Parameters
        ----------
        sample : DataFrame
            A sample from this sampler, or what an earlier call returned. The sampler must be fitted
            on the frame in the order that it had at the draw.
        rows : index labels, boolean mask or DataFrame
            The sites found unusable, of the sample and of the reserve. Those of earlier calls stay
            unusable.
        {design}

        Returns
        -------
        DataFrame
            A sample of the same size in each stratum, with a record to estimate from. The sites
            that stay keep their values, and columns that were added are missing for the new ones.
        """
        if self._twin is not None:
            if is_mask(rows) and len(rows) == len(self._frame):  # type: ignore[arg-type]
                rows = align(self._frame.index, rows, "rows").take(self._order)
            return self._twin.substitute(sample, rows, design=design)  # type: ignore[no-any-return]
        state = self._read_fieldwork(sample := as_pandas(sample), design)
        layout, stratum = self._layout, self._prepared.strata.stratum
        lost = self._replaced(state, state.lost | self._mark(self._find(sample, state, rows)))
        if (lost & (self._population.prob == 1)).any():
            raise ValueError(
                "rows names a site of probability 1, which stands only for itself and has no "
                "substitute. Keep it in the sample, with its outcomes missing."
            )
        chosen = self._in_use(state, lost)
        sizes = [
            np.bincount(stratum[units], minlength=self._population.n_strata)
            for units in (chosen, state.first)
        ]
        if (short := sizes[0] < sizes[1]).any():
            where = (
                ""
                if layout.strata is None
                else f" in stratum {listed(layout.strata.labels[short])}"
            )
            raise ValueError(
                f"There are too few reserve sites{where}. Keep the lost sites in the sample, with "
                "their outcomes missing."
            )
        if repeated := len(state.rows) - len(np.unique(state.rows)):
            raise ValueError(
                f"sample repeats {repeated:,} of its rows, so it is not clear which values to "
                "keep. Pass it with one row for each row of the frame."
            )
        source = np.full(len(layout.frame), -1)
        source[state.rows] = np.arange(len(sample))
        now = np.flatnonzero(layout.to_rows(chosen))
        drawn = dataclasses.replace(self._drawn(now), lost=tuple(np.flatnonzero(lost).tolist()))
        fresh = self._with_record(self._weighted(now, self._row_prob(now)), state.seed, drawn)
        fixed = {"inclusion_prob", "sample_weight", *layout.strata_names, *layout.cluster_names}
        return with_fieldwork(fresh, sample, source[now], fixed)
