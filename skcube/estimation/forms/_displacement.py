"""The error that a spread sample makes by lying a little to one side.

Neighbours' differences can't show it, though it is most of the error of a smooth outcome. The
record has the frame's means of polynomials in the coordinates. The sample's own means miss those,
and a regression on the polynomials says what that does to the estimate. Only what that regression
leaves is then compared between neighbours.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._details import damaged
from ..._frame import renumbered
from ..._frame.spatial import Surface
from ..._kernels import Flags, Floats
from ..._records import Scores, Selection, indicator, surface_terms
from ..._utils import warn
from ...design import details_of, drawn_of
from ..fits import StratifiedRegression, predicted_error


def _has_moved(axes: Floats, surface: Surface) -> bool:
    """Whether standardized coordinates lie where no sample of the frame would."""
    gaps = (axes - surface.means[: axes.shape[1]]).sum(axis=0) / np.sqrt(len(axes))
    size = np.sqrt(np.square(axes).mean(axis=0).max())
    is_point = max(surface.scale) <= 1e-9 * np.abs(surface.centre).max(initial=1e-200)
    return not is_point and bool(
        np.abs(gaps).max() > 5 or (len(axes) > 9 and not 0.002 < size < 2.5)
    )


class Trend(NamedTuple):
    """The regression on one surface's polynomials."""

    units: Flags  # of the random ones
    fit: StratifiedRegression
    terms: Floats
    gap: Floats  # by how much the sample misses their sums

    def error(self, residuals: Scores) -> Floats:
        """By output, what that miss does to the sum of the random units' residuals."""
        return predicted_error(self.fit, self.terms.view, residuals.take(self.units), self.gap)

    def taken_from(self, residuals: Scores) -> Scores:
        """The residuals less their trend, up to a constant in each stratum."""
        basis = self.fit.basis
        if not self.units.all():
            basis = indicator(np.flatnonzero(self.units), len(self.units)).T @ sparse.csr_array(
                basis
            )
            basis = sparse.csr_array(basis)
        return residuals.less(basis, self.fit.coordinates(residuals.take(self.units)))


def trends(draw: Selection, fit: StratifiedRegression) -> list[Trend]:
    """One for each surface of the record, with the weights and strata of ``fit``.

    If rows have been lost, the miss is the draw's own, from the record. Without that it is the one
    of the rows that are left, which counts their loss twice.
    """
    result, surfaces = list[Trend](), details_of(draw.design).surfaces
    if surfaces is None:
        warn(
            "The design record does not say where the frame's sites lie, so the standard errors "
            "can't allow for the sample lying to one side of the frame, and are too small for a "
            "smooth outcome. Fit the sampler on the frame again and pass design=sampler.design_, "
            "or pass variance=DevilleTilleVariance(), which is conservative."
        )
    if not surfaces:
        return result
    by_surface, recorded = list(surface_terms(draw)), drawn_of(draw.design).displacement
    if recorded is not None and [*map(len, recorded)] != [
        len(surface.means) for surface in surfaces
    ]:
        raise damaged("its displacement can't be read")
    if not np.any([units for _, units, _ in by_surface], axis=0).all():
        warn(
            "Some strata have other labels than at the draw, so the standard errors can't allow "
            "for the sample lying to one side of those strata. Restore the labels."
        )
    kept = np.broadcast_to(draw.remains.kept, draw.n_units)[draw.random]
    for place, (surface, in_surface, terms) in enumerate(by_surface):
        if not (surface.degree and in_surface.any()):
            continue
        if _has_moved((terms + surface.means)[:, : len(surface.centre)], surface):
            warn(
                "The coordinates are not those of the draw: their origin or their units have "
                "changed. So the standard errors can't allow for the sample lying to one side "
                "of the frame, and are too small for a smooth outcome. Restore the "
                "coordinates."
            )
            return []
        gap = (
            (1 / kept[in_surface]) @ terms
            if recorded is None or draw.remains.is_whole
            else np.array(recorded[place])
        )
        trend = StratifiedRegression(
            terms, fit.weight[in_surface], renumbered(fit.stratum[in_surface])
        )
        result.append(Trend(in_surface, trend, terms, gap))
    return result
