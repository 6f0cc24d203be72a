"""Where a spread sample's units lie, in the polynomials whose means its record keeps."""

from collections.abc import Iterator

import numpy as np

from ..._details import damaged
from ..._frame import match_groups, recorded_name
from ..._frame.spatial import Surface, read_places
from ..._kernels import Flags, Floats, Indices
from ...design import details_of
from .selection import Selection


def _surface_of_strata(draw: Selection, surfaces: tuple[Surface, ...]) -> Indices:
    """For each of the sample's strata, the position of its surface, or -1."""
    recorded = list(zip(*(surface.stratum for surface in surfaces), strict=True))
    if draw.strata is None or not recorded:
        return np.zeros(draw.unit_stratum.max() + 1, np.intp)
    return match_groups(draw.strata.labels, recorded)


def surface_terms(draw: Selection) -> Iterator[tuple[Surface, Flags, Floats]]:
    """Each surface, the random units that it is of, and their terms less the frame's means."""
    design, details = draw.design, details_of(draw.design)
    surfaces = details.surfaces or ()
    shapes = {(len(surface.stratum), len(surface.centre)) for surface in surfaces}
    if len(shapes) > 1 or any(n > len(design.strata) or d != len(design.spread) for n, d in shapes):
        raise damaged("its surfaces can't be read")
    names = [recorded_name(draw.frame, name) for name in design.spread]
    is_angle = details.metric == "haversine"
    places = read_places(draw.frame, names, is_angle, draw.clusters)[draw.random]
    which = _surface_of_strata(draw, surfaces)[draw.unit_stratum[draw.random]]
    for position, surface in enumerate(surfaces):
        in_surface = which == position
        yield surface, in_surface, surface.terms(places[in_surface], is_angle) - surface.means


def displacement(draw: Selection) -> tuple[tuple[float, ...], ...] | None:
    """For each surface, the sums of those terms, which a record keeps in case units are lost."""
    if not (details_of(draw.design).surfaces and draw.n_units):
        return None
    return tuple(tuple(terms.sum(axis=0).tolist()) for *_, terms in surface_terms(draw))
