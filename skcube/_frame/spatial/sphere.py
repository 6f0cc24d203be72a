"""Centroids of shapes in longitude and latitude. Shapely knows only the plane.

An edge is straight in longitude and latitude, as in GeoJSON. One that would go three quarters
of the way round, or more, is taken to cross the date line instead.
"""

from typing import Any

import numpy as np

from ..._kernels import Floats, Indices

# Shapely's numbers for a polygon, and for the first type that has parts.
_POLYGON, _MULTI = 3, 4
# Gauss-Legendre quadrature on (0, 1). Ten nodes are exact to 1e-12 on a whole parallel.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


def _sums(group: Indices, rows: Floats, n_groups: int) -> Floats:
    return np.stack([np.bincount(group, axis, n_groups) for axis in rows], dtype=np.float64)


def _directions(longitude: Floats, latitude: Floats) -> Floats:
    radius = np.cos(latitude)
    return np.stack([radius * np.cos(longitude), radius * np.sin(longitude), np.sin(latitude)])


def _edges(degrees: Floats, path: Indices) -> tuple[Indices, Floats, Floats]:
    """Each edge's path, and its start and step in radians, from the vertices of the paths."""
    within = np.flatnonzero(path[1:] == path[:-1])
    path, start = path[within], degrees[within]
    step = degrees[within + 1] - start
    short = step[:, 0] - 360 * np.rint(step[:, 0] / 360) * (np.abs(step[:, 0]) >= 270)
    # From -180 to 180 is no step at all, unless the path has no other, as a band has none.
    step[:, 0] = np.where(np.bincount(path, np.abs(short))[path] > 1e-9, short, step[:, 0])
    return path, np.radians(start.T), np.radians(step.T)


def _of_lines(degrees: Floats, line: Indices, n_lines: int) -> Floats:
    """The integral of the direction along each line."""
    line, start, step = _edges(degrees, line)
    total = np.zeros((3, len(line)))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        longitude, latitude = start + node * step
        length = np.hypot(step[0] * np.cos(latitude), step[1])
        total += weight * length * _directions(longitude, latitude)
    return _sums(line, total, n_lines)


def _of_rings(degrees: Floats, ring: Indices, n_rings: int) -> Floats:
    """The integral of the direction over each ring's inside, by Green's theorem."""
    ring, start, step = _edges(degrees, ring)
    # Areas are measured from a parallel: near the ring for precision, or the pole that it circles.
    turns, height = _sums(ring, np.stack([step[0], start[1] * np.abs(step[0])]), n_rings)[:, ring]
    base = start[1, np.searchsorted(ring, ring)]
    base = np.where(np.abs(turns) > np.pi, np.copysign(np.pi / 2, height), base)
    total = np.zeros((4, len(ring)))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        longitude, latitude = start + node * step
        gap, both = latitude - base, latitude + base
        outward = (gap + np.sin(gap) * np.cos(both)) / 2
        upward, area = np.sin(gap) * np.sin(both) / 2, 2 * np.sin(gap / 2) * np.cos(both / 2)
        terms = [outward * np.cos(longitude), outward * np.sin(longitude), upward, area]
        total += weight * step[0] * np.stack(terms)
    sums = _sums(ring, total, n_rings)
    return np.asarray(sums[:3] * np.sign(sums[3]))


def _moments(shapely: Any, shapes: Any, unit: float) -> Floats:
    """A vector towards each centroid: that of the shape's areas, or else lines, or else points."""
    parts, owner = shapes, np.arange(len(shapes))
    while (shapely.get_type_id(parts) >= _MULTI).any():
        parts, whole = shapely.get_parts(parts, return_index=True)
        owner = owner[whole]
    is_polygon = shapely.get_type_id(parts) == _POLYGON
    rings, polygon = shapely.get_rings(parts[is_polygon], return_index=True)
    # A polygon's first ring is its outline, and the others are holes.
    sign = np.where(np.diff(polygon, prepend=-1) > 0, 1.0, -1.0)
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    areas = sign * _of_rings(vertices * unit, ring, len(rings))
    moments = _sums(owner[is_polygon][polygon], areas, len(shapes))

    left = ~moments[:, owner].any(axis=0)
    parts, owner = parts[left], owner[left]
    vertices, part = shapely.get_coordinates(parts, return_index=True)
    moments += _sums(owner, _of_lines(vertices * unit, part, len(parts)), len(shapes))
    points = _sums(owner[part], _directions(*np.radians(vertices.T * unit)), len(shapes))
    return np.where(moments.any(axis=0), moments, points)


def centroids_on_sphere(shapely: Any, shapes: Any, planar: Floats, unit: float) -> Floats:
    """Each shape's centroid in degrees, from that in the plane. A coordinate is ``unit`` degrees.

    The centroid in the plane is kept for a point, and for a shape so small that it is all but flat.
    """
    west, south, east, north = shapely.bounds(shapes).T * unit
    slope = np.tan(np.radians(np.minimum(np.maximum(-south, north), 90)))
    curved = (east - west > 5) | (np.radians(north - south) * np.maximum(slope, 0.5) > 0.05)
    # Coordinates that are not degrees are left for the caller to refuse.
    curved &= (np.maximum(-south, north) < 90.001) & (np.maximum(-west, east) < 720)
    centres = planar * unit
    if curved.any():
        x, y, z = _moments(shapely, shapes[curved], unit)
        longitude = np.degrees(np.arctan2(y, x)).round(10)
        from_zero = np.nanmax(east) > 180.001 and np.nanmin(west) >= 0
        longitude = longitude % 360 if from_zero else np.where(longitude == -180, 180, longitude)
        centres[curved] = np.column_stack([longitude, np.degrees(np.arctan2(z, np.hypot(x, y)))])
    return centres
