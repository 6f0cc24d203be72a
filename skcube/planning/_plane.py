"""A plane in which the areas and the lengths of shapes are the true ones."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._frame import listed
from .._kernels import Floats, Indices
from .._utils import require, warn

# An edge is straight in longitude and latitude, so it is cut into pieces of this many degrees.
_PIECE = 0.01
# A projection's scale gets a warning if it is off by more than this share on the shapes.
_MOST_DISTORTION = 0.05
# A projection's scale is measured over a step of this many metres, on at most this many edges.
_STEP, _MOST_EDGES = 100.0, 10_000


class Plane:
    """The shapes' own plane if they are projected, and else a cylindrical one of equal areas."""

    def __init__(self, crs: Any, bounds: Floats) -> None:
        self.shapely, pyproj = require("shapely", "geo"), require("pyproj", "geo")
        self.crs, self.is_round = crs, bool(crs.is_geographic)
        if not self.is_round:
            return
        # Some reference systems count in grads.
        self.unit = round(float(np.degrees(crs.axis_info[0].unit_conversion_factor)), 12)
        if (np.abs(bounds * self.unit) > [360, 90, 360, 90]).any():
            raise ValueError(
                f"The reference system {crs.name!r} is in degrees, but the shapes reach "
                f"{np.abs(bounds).max():.7g}. Give them their true one with "
                "set_crs(..., allow_override=True). The longitude comes first."
            )
        self.geod, middle = crs.get_geod(), np.clip(bounds[1::2].mean() * self.unit, -89, 89)
        self.cylinder = pyproj.Proj(proj="cea", lat_ts=middle, a=self.geod.a, b=self.geod.b)
        self.across = self.cylinder(1.0, 0.0)[0] * self.unit

    def edges(self, shapes: Any) -> tuple[Floats, Floats, Indices]:
        """The two ends of every edge of lines or of polygons, and the position of its shape."""
        parts, shape = self.shapely.get_parts(shapes, return_index=True)
        rings, part = self.shapely.get_rings(parts, return_index=True)
        lines, shape = (rings, shape[part]) if len(rings) else (parts, shape)
        places, line = self.shapely.get_coordinates(lines, return_index=True)
        is_edge = (line[1:] == line[:-1]) & (places[1:] != places[:-1]).any(axis=1)
        return places[:-1][is_edge], places[1:][is_edge], shape[line[1:][is_edge]]

    def _scales(self, shapes: Any, is_area: bool) -> Floats:
        """Sizes in the projection over those on the ground, at the ends and middles of edges.

        The scale of a length depends on its direction, also where that of an area is 1.
        """
        starts, ends, _ = self.edges(shapes)
        stride = len(starts) // _MOST_EDGES + 1
        starts, ends = starts[::stride], ends[::stride]
        places = np.vstack([starts, (starts + ends) / 2, ends])
        step = _STEP / self.crs.axis_info[0].unit_conversion_factor
        along = np.tile(step * (ends - starts) / self.distances(starts, ends)[:, None], (3, 1))
        projection, geod = require("pyproj", "geo").Proj(self.crs), self.crs.get_geod()
        here = projection(*places.T, inverse=True)
        (bearing, _, length), (bearing_across, _, width) = (
            geod.inv(*here, *projection(*(places + move).T, inverse=True))
            for move in (along, along[:, ::-1] * [-1, 1])
        )
        area = length * width * np.abs(np.sin(np.radians(bearing - bearing_across)))
        ground = area / _STEP**2 if is_area else length / _STEP
        # A step that leaves the map has no size.
        return np.asarray(1 / ground[ground > 0])

    def check_scale(self, shapes: Any, is_area: bool) -> None:
        """Warn of a projection, such as that of web maps, whose units are not the ground's."""
        if not self.crs.is_projected:
            return
        try:
            scales = self._scales(shapes, is_area)
        except require("pyproj", "geo").exceptions.ProjError:
            return
        worst = scales[np.abs(scales - 1).argmax()] if len(scales) else 1.0
        if abs(worst - 1) > _MOST_DISTORTION:
            warn(
                f"In {self.crs.name!r}, {'areas' if is_area else 'lengths'} here reach "
                f"{worst:.2f} times those on the ground, and so would the totals be. Pass "
                "shapes.to_crs(4326), which is measured on the ellipsoid."
            )

    def check_edges(self, index: pd.Index, shapes: Any) -> None:
        """Warn of an edge that was probably meant to cross the antimeridian."""
        if not self.is_round:
            return
        starts, ends, shape = self.edges(shapes)
        jumps = np.abs(ends[:, 0] - starts[:, 0]) * self.unit
        if len(faulty := np.unique(shape[(jumps > 180) & (jumps < 359.9)])):
            warn(
                f"The shape {listed(index[faulty])} has an edge that spans over 180° of longitude, "
                "and is taken the long way round. If it crosses the antimeridian, add 360 to its "
                "negative longitudes."
            )

    def refined(self, shapes: Any) -> Any:
        """The shapes with edges so short that they are straight in any plane."""
        return self.shapely.segmentize(shapes, _PIECE / self.unit) if self.is_round else shapes

    def flatten(self, places: Floats) -> Floats:
        if not self.is_round:
            return places
        north = self.cylinder(0 * places[:, 1], places[:, 1] * self.unit)[1]
        return np.column_stack([places[:, 0] * self.across, north])

    def restore(self, points: Floats) -> Floats:
        if not self.is_round:
            return points
        latitude = self.cylinder(0 * points[:, 1], points[:, 1], inverse=True)[1]
        return np.column_stack([points[:, 0] / self.across, latitude / self.unit])

    def distances(self, starts: Floats, ends: Floats) -> Floats:
        """Between pairs of places in the shapes' own coordinates."""
        if not self.is_round:
            return np.asarray(np.hypot(*(ends - starts).T))
        return np.asarray(self.geod.inv(*(starts * self.unit).T, *(ends * self.unit).T)[2])
