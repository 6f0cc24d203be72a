"""Regular points in polygons and along lines.

A grid passes through a point that is uniform in the shapes. Its origin is then drawn in proportion
to its number of points, as in Lahiri's design, which makes the points' mean unbiased for the
shapes'. So the points can share the true area, and not only one that is right on average.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._kernels import Floats, Indices
from .._utils import check_memory
from ._plane import Plane


class Sites(NamedTuple):
    """Points, in the order of their shapes."""

    places: Floats
    shape: Indices
    sizes: Floats  # by shape: its area or its length
    overlap: Indices  # the shapes that share a point with another


def _check_room(count: float, noun: str) -> None:
    check_memory(
        400.0 * count,
        f"About {count:.3g} {noun}",
        "Lower n_points, or raise spacing, which is in metres for longitude and latitude.",
    )


def _runs(first: Floats, stop: Floats, noun: str) -> tuple[Indices, Floats]:
    """The whole numbers of each range, and the range that each belongs to."""
    counts = np.maximum(stop - first, 0)
    _check_room(counts.sum(), noun)
    owner = np.repeat(np.arange(len(first)), counts.astype(np.intp))
    return owner, np.arange(len(owner)) + (first - counts.cumsum() + counts)[owner]


def _pick(weight: Floats, group: Indices, rng: np.random.Generator) -> Indices:
    """One entry of each group, in proportion to its weight."""
    with np.errstate(divide="ignore"):
        order = np.lexsort((rng.exponential(size=len(weight)) / weight, group))
    return order[np.flatnonzero(np.diff(group[order], prepend=-1))]


def _uniform(shapely: Any, polygons: Any, rng: np.random.Generator) -> Floats:
    """A uniform point in each polygon, by rejection from the least rectangle around it."""
    corners = shapely.get_exterior_ring(shapely.oriented_envelope(polygons))
    a, b, c = (shapely.get_coordinates(shapely.get_point(corners, k)) for k in range(3))
    placed, left, tries = np.empty((len(polygons), 2)), np.arange(len(polygons)), 2
    shapely.prepare(polygons)
    while len(left):
        polygon = np.repeat(left, tries)
        shares = rng.random((2, len(polygon), 1))
        points = a[polygon] + shares[0] * (b - a)[polygon] + shares[1] * (c - b)[polygon]
        inside = shapely.contains_xy(polygons[polygon], *points.T)
        placed[polygon[inside]] = points[inside]
        left = np.setdiff1d(left, polygon[inside])
        tries *= 4
        if tries * len(left) > 2**24:
            # These are slivers, which fill next to nothing of their rectangles.
            placed[left] = shapely.get_coordinates(shapely.point_on_surface(polygons[left]))
            break
    return placed


def _scan(starts: Floats, ends: Floats, shape: Indices) -> tuple[Floats, Indices]:
    """The points with whole coordinates within these edges. A border counts for one side only."""
    is_down = (starts[:, 1] > ends[:, 1])[:, None]
    low, high = np.where(is_down, ends, starts), np.where(is_down, starts, ends)
    edge, row = _runs(np.ceil(low[:, 1]), np.ceil(high[:, 1]), "rows of the grid")
    low, high = low[edge], high[edge]
    across = low[:, 0] + (row - low[:, 1]) / (high - low)[:, 1] * (high - low)[:, 0]
    order = np.lexsort((across, row, shape[edge]))
    # Along a row, the edges lead in and out by turns.
    entry, leaving = order[::2], order[1::2]
    run, column = _runs(np.ceil(across[entry]), np.ceil(across[leaving]), "sites")
    return np.column_stack([column, row[entry][run]]), shape[edge[entry]][run]


def in_polygons(
    plane: Plane, shapes: Any, n_points: int | None, spacing: float | None, rng: np.random.Generator
) -> Sites:
    """A square grid, and one uniform point in each shape that the grid misses."""
    shapely = plane.shapely
    parts, shape = shapely.get_parts(plane.refined(shapes), return_index=True)
    parts = shapely.transform(parts, plane.flatten)
    areas = shapely.area(parts)
    spacing = spacing or float(np.sqrt(areas.sum() / (n_points or 1)))
    _check_room(areas.sum() / spacing**2, "sites")
    origin = _uniform(shapely, parts[_pick(areas, 0 * shape, rng)], rng)
    starts, ends, part = plane.edges(parts)
    grid, owner = _scan((starts - origin) / spacing, (ends - origin) / spacing, shape[part])
    order = np.lexsort(grid.T)
    twice = (grid[order[1:]] == grid[order[:-1]]).all(axis=1)
    overlap = np.union1d(owner[order[1:][twice]], owner[order[:-1][twice]])
    missed = np.flatnonzero(np.bincount(owner, minlength=len(shapes))[shape] == 0)
    missed = missed[_pick(areas[missed], shape[missed], rng)]
    points = np.vstack([origin + spacing * grid, _uniform(shapely, parts[missed], rng)])
    owner = np.append(owner, shape[missed])
    order = np.argsort(owner, kind="stable")
    sizes = np.asarray(np.bincount(shape, areas), np.float64)
    return Sites(plane.restore(points[order]), owner[order], sizes, overlap)


def along_lines(
    plane: Plane, shapes: Any, n_points: int | None, spacing: float | None, rng: np.random.Generator
) -> Sites:
    """Equally spaced points along each shape, through a uniform point of its own."""
    starts, ends, shape = plane.edges(plane.refined(shapes))
    lengths = plane.distances(starts, ends)
    real = lengths > 0
    starts, ends, shape, lengths = starts[real], ends[real], shape[real], lengths[real]
    sizes = np.asarray(np.bincount(shape, lengths), np.float64)
    spacing = spacing or float(sizes.sum() / (n_points or 1))
    offset = rng.random(len(sizes)) * sizes % spacing
    owner, step = _runs(0 * sizes, np.maximum(np.ceil((sizes - offset) / spacing), 1), "sites")
    along, reached = (sizes.cumsum() - sizes + offset)[owner] + step * spacing, lengths.cumsum()
    first, stop = shape.searchsorted(owner), shape.searchsorted(owner, "right")
    edge = np.clip(reached.searchsorted(along), first, stop - 1)
    back = np.clip((reached[edge] - along) / lengths[edge], 0, 1)[:, None]
    return Sites(ends[edge] + back * (starts - ends)[edge], owner, sizes, owner[:0])
