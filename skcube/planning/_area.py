"""A frame of sites, from polygons or lines."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from .._frame import Layout, at_fault, check_free, listed, positions
from .._kernels import Floats
from .._utils import RandomState, check_count, common_text, require, resolve_seed, warn
from ._plane import Plane
from ._sites import along_lines, in_polygons

# In the attrs of a frame whose rows only stand for an area or a length: the name of that column.
IS_GRID = "skcube_is_grid"
# With fewer sites for each one drawn, a grid's own error matters. That error falls as N to the
# power 3/4, and a spread sample's can fall as n does, so it needs this many times n to the 4/3.
_SITES_A_UNIT = 3.2

# Shapely's numbers for the types of geometry.
_LINES, _POLYGONS = (1, 2, 5), (3, 6)


def _read_shapes(shapes: Any) -> Any:
    geopandas = require("geopandas", "geo")
    if isinstance(shapes, geopandas.GeoSeries):
        shapes = geopandas.GeoDataFrame(geometry=shapes.rename(None))
    if not isinstance(shapes, geopandas.GeoDataFrame) or not hasattr(shapes, "geometry"):
        raise TypeError(
            f"shapes must be a GeoDataFrame or a GeoSeries, not a {type(shapes).__name__}. For one "
            "shape, pass geopandas.GeoSeries([shape], crs=...), with its reference system."
        )
    if not len(shapes):
        raise ValueError("shapes has no rows, so there is nowhere to put a site.")
    if shapes.crs is None:
        raise ValueError(
            f"The shapes in {at_fault(shapes.index, np.ones(len(shapes), bool))} have no reference "
            "system (CRS), so their units are not known. Give it with set_crs, such as "
            "shapes.set_crs(4326) for longitude and latitude."
        )
    return shapes


def _are_polygons(shapely: Any, index: pd.Index, shapes: Any) -> bool:
    """Refuse shapes that have no area, or no length, to share."""
    if (faulty := shapely.is_missing(shapes) | shapely.is_empty(shapes)).any():
        raise ValueError(f"The shape is empty or missing in {at_fault(index, faulty)}. Drop those.")
    if (faulty := ~shapely.is_valid(shapes)).any():
        raise ValueError(
            f"The shape is invalid in {at_fault(index, faulty)}: "
            f"{shapely.is_valid_reason(shapes[faulty][0])}. Mend it with shapes.make_valid()."
        )
    kind = shapely.get_type_id(shapes)
    is_polygon = np.isin(kind, _POLYGONS)
    if (faulty := ~(is_polygon if is_polygon.any() else np.isin(kind, _LINES))).any():
        raise ValueError(
            f"shapes must be all polygons or all lines, but there is a "
            f"{shapes[faulty][0].geom_type} in {at_fault(index, faulty)}. Make a frame for each "
            "kind, after explode() for collections. Points are a frame already."
        )
    return bool(is_polygon.all())


@common_text
def area_frame(
    shapes: pd.DataFrame | pd.Series,
    n_points: int | None = None,
    *,
    spacing: float | None = None,
    random_state: RandomState = None,
) -> Any:
    """Turn polygons or lines into a frame of sites, on a grid with a random origin.

    Draw from it with any sampler, and ``proportional_to="area"`` or ``"length"``. A sample's
    means, quantiles, shares and regressions are then per area or length. ``total`` and
    ``ratio`` add up the sites, so the total over the shapes is that of a density times that column.
    It needs the extra ``geo``.

    Parameters
    ----------
    shapes : GeoDataFrame or GeoSeries
        Polygons, or else lines, with a reference system. They may have holes and several parts.
    n_points : int, optional
        About how many sites to make. Make it at least 30 times the sample size, in each stratum.
    spacing : float, optional
        The distance between the sites, instead of ``n_points``. It is in the units of a projected
        reference system, and in metres for longitude and latitude.
    {random_state}

    Returns
    -------
    GeoDataFrame
        A row for each site, with its shape's columns, and the ``area`` or ``length`` that it stands
        for. Those add up to each shape's own, in the units of ``spacing``. A shape that the grid
        misses gets one site at random. Write ``sites["area"]``, since ``sites.area`` is that of a
        point.

    See Also
    --------
    LocalPivotalSampler : A spread sample of the sites.

    Notes
    -----
    - Units: They are those of a projected reference system. Shapes in longitude and latitude are
      measured on the ellipsoid, in metres, with edges that are straight in degrees.
    - Areas: The sites of each shape add up to its true area. So an estimate of that area is exact,
      if the shape is a stratum with a size of its own.
    - Small shapes: A shape that the grid misses gets one site at random. The sites' areas then
      differ, which is why you draw with ``proportional_to="area"``.
    - The column of sizes: The sample's record names it, so keep it in any file. The name reaches
      the record through the frame's ``attrs``, which ``merge`` and ``sjoin`` lose. Estimates are
      then per site, so add columns with ``assign``.
    - The size of the grid: The intervals leave out the grid's own error. So a sampler warns if the
      frame, or any stratum, has fewer than 3.2 n sites for its sample of n, or fewer than 3.2
      n^(4/3) for a spread sample.
    - Errors: You get one for shapes with no reference system, for invalid or empty shapes, and for
      a mixture of polygons and lines.
    - Warnings: You get one for shapes that overlap, for an edge that spans more than 180° of
      longitude, and for a projection that changes the polygons' areas or the lines' lengths by more
      than 5%. Web maps change both, and an equal-area projection can change lengths.

    The grid passes through a point that is drawn uniformly from the shapes. That makes a total
    exactly unbiased for one polygon, and for any lines. Several polygons share one grid, which
    leaves each with a slight bias if it has only a few sites. The benchmark has the coverage.

    Examples
    --------
    >>> import geopandas, shapely
    >>> from skcube import area_frame
    >>> field = geopandas.GeoSeries([shapely.box(0, 0, 300, 200)], crs=3035)
    >>> sites = area_frame(field, spacing=10, random_state=0)
    >>> len(sites), round(sites["area"].sum())
    (600, 60000)
    """
    table = _read_shapes(shapes)
    if (n_points is None) == (spacing is None):
        raise ValueError("Give the grid with exactly one of n_points, such as 10_000, and spacing.")
    if spacing is None:
        n_points = check_count("n_points", n_points, 1)
    elif not (isinstance(spacing, int | float | np.number) and 0 < spacing < np.inf):
        raise ValueError(f"spacing must be a positive number, not {spacing!r:.80}.")
    shapely, geometries = require("shapely", "geo"), table.geometry.to_numpy()
    is_area = _are_polygons(shapely, table.index, geometries)
    check_free(table, name := "area" if is_area else "length")
    plane, rng = (
        Plane(table.crs, table.total_bounds),
        np.random.default_rng(resolve_seed(random_state)),
    )
    plane.check_scale(geometries, is_area)
    plane.check_edges(table.index, geometries)
    sites = (in_polygons if is_area else along_lines)(plane, geometries, n_points, spacing, rng)
    if len(sites.overlap):
        warn(
            f"The shapes {listed(table.index[sites.overlap])} overlap, so a total over all of them "
            "counts some ground twice. Cut them apart, or join them with dissolve()."
        )
    frame = table.take(sites.shape).reset_index(drop=table.index.name in (None, *table.columns))
    frame[table.geometry.name] = require("geopandas", "geo").points_from_xy(
        *sites.places.T, crs=table.crs
    )
    frame[name] = (sites.sizes / np.bincount(sites.shape))[sites.shape]
    frame.attrs = {IS_GRID: name}
    return frame


def check_lost_grid(frame: pd.DataFrame) -> None:
    """Warn of points that look like sites, in a frame that no longer says so."""
    for name in (name for name in ("area", "length") if len(positions(frame, name)) == 1):
        size = frame[name]
        shapes = [values for _, values in frame.items() if values.dtype.name == "geometry"]
        if not (shapes and size.dtype == np.float64 and len(frame) >= _SITES_A_UNIT):
            continue
        # All the sites of one shape stand for the same part of it.
        if getattr(shapes[0].iloc[0], "geom_type", "") == "Point" and 10 * size.nunique() < len(
            size
        ):
            warn(
                f"These points look like the sites of area_frame, but a join or a file has lost "
                f"the mark of that, so means would be per site and not per {name}. Restore it with "
                f"frame.attrs[{IS_GRID!r}] = {name!r}, or set it to None if they are no such sites."
            )


def check_grid(layout: Layout, prob: Floats, is_spread: bool, size_column: Any) -> None:
    """Warn if the frame of sites, or one of its strata, has too few for the sites' ``prob``."""
    frame, strata = layout.frame, layout.strata
    codes = np.zeros(len(frame), np.intp) if strata is None else layout.to_rows(strata.codes)

    def sums(values: Floats) -> Floats:
        """That of the whole frame, and then each stratum's."""
        return np.append(values.sum(), [] if strata is None else np.bincount(codes, values))

    n_sites, n_drawn = sums(np.ones(len(frame))), sums(prob)
    needed = _SITES_A_UNIT * n_drawn ** (4 / 3 if is_spread else 1)
    coarse = np.flatnonzero(n_sites < needed)
    if not len(coarse):
        return
    # A shape has a site however small it is, so only its size says how many a finer grid gives it.
    size = frame.get(size_column)
    is_usable = isinstance(size, pd.Series) and size.dtype == np.float64 and (size > 0).all()
    ground = sums(np.asarray(size)) if is_usable else n_sites
    n_points = math.ceil(1.1 * (needed * ground[0] / ground)[coarse].max())
    share, where, remedy = n_drawn[0] / n_sites[0], "", ""
    if strata is not None and coarse[0] > 0:
        share = n_drawn[coarse].sum() / n_sites[coarse].sum()
        where = f" in stratum {listed(strata.labels[coarse - 1])}"
        remedy = ", or give the small strata a finer area_frame of their own, and concatenate"
    warn(
        f"The sample takes {share:.0%} of the sites of "
        f"area_frame{where}. Its intervals are for those sites, and may be too short for the "
        f"ground between them. Make a frame with n_points={n_points} or more{remedy}."
    )
