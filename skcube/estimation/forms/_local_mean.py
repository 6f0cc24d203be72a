"""The form of a spread sample, from the differences between neighbours."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._details import damaged
from ..._frame import recorded_name
from ..._frame.spatial import distinct_sites, neighbourhoods, read_points
from ..._kernels import Codes, Floats
from ..._records import Scores, Selection, indicator
from ...design import details_of
from .._covariance import Covariance, Fit
from ._displacement import Trend, trends
from ._form import Part
from ._panel import AcrossPeriods, is_panel, warn_of_pooling
from ._residuals import Residuals


def _read_points(draw: Selection, metric: str) -> Floats:
    design, details = draw.design, details_of(draw.design)
    if not design.spread:
        raise ValueError(
            "LocalMeanVariance needs coordinates, and this design has none. Draw with spread=, or "
            "name the columns in Design(spread=[...])."
        )
    if metric == "auto":
        metric = details.metric or "euclidean"
    scale = details.scale if metric == details.metric else None
    if scale is not None and len(scale) != len(design.spread):
        raise damaged("its metric or its scale is not valid")
    names = [recorded_name(draw.frame, name) for name in design.spread]
    return read_points(draw.frame, names, metric, clusters=draw.clusters, scale=scale)[0]


class LocalMean(Residuals):
    """Each residual is taken from the mean of its neighbourhood, and not of its stratum.

    The variance is Σ c (e - ē)² / v, after Grafström and Schelin (2014). Here e is the residual of
    y / π, ē is its mean over the unit and its neighbours, and v is the variance that e - ē would
    have if the e were independent, of variance 1. ``points`` is units by coordinates.
    """

    def __init__(
        self,
        draw: Selection,
        n_neighbors: int = 3,
        metric: str = "auto",
        parent: Codes | None = None,
    ) -> None:
        super().__init__(draw, parent=parent)
        self.points, self.n_neighbors = _read_points(draw, metric), n_neighbors

    def spare(self, spared: Floats) -> Floats | float:
        return 1.0

    def variance(self, scores: Scores, outer: Floats | float, with_fits: bool = False) -> Part:
        if is_panel(self.draw) and not scores.of_any_outcome:
            warn_of_pooling(self.draw, scores)
        return super().variance(scores, outer, with_fits)

    def _predicted_error(self, scores: Scores) -> Floats | float:
        of_balance = super()._predicted_error(scores)
        residuals = self.layout.fit.less_slopes(scores)
        if self._own is not None:
            share, differences = self._own
            residuals = Scores.added(
                [residuals.scaled(1 - share), differences.less_slopes(scores).scaled(share)]
            )
        return sum((trend.error(residuals) for trend in self._trends), of_balance)

    @cached_property
    def _trends(self) -> list[Trend]:
        return trends(self.draw, self.layout.fit)

    def _squares(self, scores: Scores, factor: Floats, fit: Fit) -> Covariance:
        draw, stratum = self.draw, fit.stratum
        points = self.points[self.random]
        # One more axis puts the strata out of each other's reach.
        reach = 2 * float(np.linalg.norm(np.ptp(points, axis=0))) + 1
        sites, site = distinct_sites(np.column_stack([2 * reach * stratum, points]))
        count = np.bincount(site).astype(np.float64)
        centres, blocks = zip(
            *neighbourhoods(sites, count, sites, self.n_neighbors + 1, reach), strict=True
        )
        shares = sparse.vstack(blocks, format="csr")[np.argsort(np.concatenate(centres))]
        means = sparse.diags_array(1 / (shares @ count)) @ shares
        # The variance of a unit less its local mean, for independent units of variance 1.
        noise = (1 - 2 * means.diagonal() + means.multiply(means) @ count)[site]
        # The factor allows for the stratum's mean, which a local mean replaces.
        factor = factor * (1 - 1 / np.bincount(stratum))[stratum] / np.maximum(noise, 1e-12)
        members = indicator(site.astype(np.int32), len(sites))

        def less_means(values: Any) -> Any:
            return values - members @ (means @ (members.T @ values))

        rest = fit.less_slopes(scores)
        # The grid of an area frame misses the ground too, by an unknown amount, so its trend stays.
        for trend in self._trends if details_of(draw.design).site_size is None else ():
            rest = trend.taken_from(rest)
        contrasts = replace(rest, entries=less_means(rest.entries), left=less_means(rest.left))
        variance = Covariance.of_squares(contrasts, factor)
        if is_panel(draw) and not scores.of_any_outcome:
            root = sparse.diags_array(np.sqrt(factor / fit.weight)).tocsr()
            across = AcrossPeriods.of(draw, contrasts.mapped(root), points, means, site, noise)
            variance += Covariance.of(scores.shape[1], across)
        return variance
