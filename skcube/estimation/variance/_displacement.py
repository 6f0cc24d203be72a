"""The error that a spread sample makes by lying a little to one side.

Neighbours' differences can't show it, though it is most of the error of a smooth outcome. The
record has the frame's means of polynomials in the coordinates. The sample's own means miss those,
and a regression on the polynomials says what that does to the estimate.
"""

import numpy as np

from ..._details import damaged
from ..._frame import match_groups, recorded_name, renumbered
from ..._frame.spatial import Surface, read_places
from ..._kernels import Floats, Indices
from ..._records import Scores, Survey
from ..._utils import warn
from ...design import details_of
from .._extrapolation import predicted_error
from .._least_squares import StratifiedRegression


def _surface_of_strata(survey: Survey, surfaces: tuple[Surface, ...]) -> Indices:
    """For each of the sample's strata, the position of its surface, or -1."""
    recorded = list(zip(*(own.stratum for own in surfaces), strict=True))
    if survey.strata is None or not recorded:
        return np.zeros(survey.unit_stratum.max() + 1, np.intp)
    return match_groups(survey.strata.labels, recorded)


def _has_moved(axes: Floats, surface: Surface) -> bool:
    """Whether standardized coordinates lie where no sample of the frame would."""
    gaps = (axes - surface.means[: axes.shape[1]]).sum(axis=0) / np.sqrt(len(axes))
    size = np.sqrt(np.square(axes).mean(axis=0).max())
    is_point = max(surface.scale) <= 1e-9 * np.abs(surface.centre).max(initial=1e-200)
    return not is_point and bool(
        np.abs(gaps).max() > 5 or (len(axes) > 9 and not 0.002 < size < 2.5)
    )


def displacement_error(survey: Survey, fit: StratifiedRegression, scores: Scores) -> Floats:
    """By output, that error in the residuals which ``fit`` leaves of the random units' scores."""
    design, details = survey.design, details_of(survey.design)
    error, surfaces = np.zeros(scores.shape[1]), details.surfaces
    # Units that did not respond displace a sample too, and that is allowed for on its own.
    if survey.is_thinned or surfaces == ():
        return error
    if surfaces is None:
        warn(
            "The design record does not say where the frame's sites lie, so the standard errors "
            "can't allow for the sample lying to one side of the frame, and are too small for a "
            "smooth outcome. Fit the sampler on the frame again and pass design=sampler.design_, "
            "or pass variance=DevilleTilleVariance(), which is conservative."
        )
        return error
    shapes = {(len(own.stratum), len(own.centre)) for own in surfaces}
    if len(shapes) > 1 or not any(
        n <= len(design.strata) and d == len(design.spread) for n, d in shapes
    ):
        raise damaged("its surfaces can't be read")
    names, is_angle = (
        [recorded_name(survey.frame, name) for name in design.spread],
        details.metric == "haversine",
    )
    places = read_places(survey.frame, names, is_angle, survey.clusters)[survey.random]
    which = _surface_of_strata(survey, surfaces)[survey.unit_stratum[survey.random]]
    if (which < 0).any():
        warn(
            "Some strata have other labels than at the draw, so the standard errors can't allow "
            "for the sample lying to one side of those strata. Restore the labels."
        )
    residuals = scores.less(fit.basis, fit.coordinates(scores))
    for position, surface in enumerate(surfaces):
        own = which == position
        if surface.degree and own.any():
            terms = surface.terms(places[own], is_angle)
            if _has_moved(terms[:, : places.shape[1]], surface):
                warn(
                    "The coordinates are not those of the draw: their origin or their units have "
                    "changed. So the standard errors can't allow for the sample lying to one side "
                    "of the frame, and are too small for a smooth outcome. Restore the "
                    "coordinates."
                )
                return np.zeros(len(error))
            terms -= surface.means
            trend = StratifiedRegression(terms, fit.weight[own], renumbered(fit.stratum[own]))
            error += predicted_error(trend, terms, residuals.take(own), terms.sum(axis=0))
    return error
