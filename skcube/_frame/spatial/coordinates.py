"""Read coordinates as points, between which the straight line ranks distances as the metric does.

Geometries are read through their attributes, so that GeoPandas is no dependency.
"""

import sys
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._kernels import Floats
from ..._utils import check_choice
from ..columns import at_fault, column, describe, name_role, split, values_of
from ..groups import Groups
from ..values import read_numbers
from .sphere import centroids_on_sphere

METRICS = ("euclidean", "standardized", "haversine")


def is_geometry(values: pd.Series) -> bool:
    if values.dtype.name == "geometry":
        return True
    present: Any = values.dropna() if values.dtype == object else ()
    return bool(len(present)) and any(hasattr(present.iloc[0], n) for n in ("geom_type", "x"))


def _centre(shape: Any) -> tuple[float, float]:
    if getattr(shape, "is_empty", False):
        return np.nan, np.nan
    point = getattr(shape, "centroid", shape)
    return getattr(point, "x", np.nan), getattr(point, "y", np.nan)


def centroids(values: pd.Series, argument: str, in_degrees: bool = False) -> list[pd.Series]:
    """The two coordinates of each geometry's centroid.

    It is on the sphere if the reference system is geographic, or ``in_degrees`` says so.
    """
    shapes, shapely = values.to_numpy(object), sys.modules.get("shapely")
    if hasattr(shapely, "is_geometry") and shapely and shapely.is_geometry(shapes).any():
        usable = np.where(shapely.is_geometry(shapes), shapes, np.array(None))
        # The bounds of an empty or a missing geometry are NaN.
        centres = shapely.bounds(shapely.centroid(usable))[:, :2]
        crs: Any = getattr(values.array, "crs", None)
        if getattr(crs, "is_geographic", False):
            # Some reference systems count in grads.
            unit = round(float(np.degrees(crs.axis_info[0].unit_conversion_factor)), 12)
            centres = centroids_on_sphere(shapely, usable, centres, unit)
        elif in_degrees:
            centres = centroids_on_sphere(shapely, usable, centres, 1.0)
    else:
        centres = np.array([_centre(shape) for shape in shapes], np.float64).reshape(-1, 2)
    faulty = np.isnan(centres).any(axis=1)
    if faulty.any():
        raise ValueError(
            f"{describe(argument, values)} has an empty or missing geometry in "
            f"{at_fault(values.index, faulty)}. Give those rows a location, or drop them."
        )
    stem = values.name if isinstance(values.name, str) else "geometry"
    return [pd.Series(centres[:, j], values.index, name=f"{stem}_{'xy'[j]}") for j in range(2)]


def name_coordinates(
    frame: pd.DataFrame, given: Any, metric: str, argument: str = "spread"
) -> tuple[tuple[Hashable, ...], str]:
    """The columns of the coordinates, and the metric that "auto" stands for.

    Values and centroids are added to ``frame``, so that a record can name them and a text file can
    hold them. With None, a GeoDataFrame's own geometry is used.
    """
    check_choice("metric", metric, ("auto", *METRICS))
    entries = split(frame, given, prefer_names=True)
    if given is None and hasattr(type(frame), "geometry") and hasattr(frame, "geometry"):
        entries = [frame.geometry]
    if not entries:
        raise ValueError(
            f"{argument} must name the columns of the coordinates, as in {argument}=['x', 'y'], "
            "or a column of geometries."
        )
    names, in_degrees = [], False
    for entry in entries:
        values = values_of(frame, entry, argument)
        if not is_geometry(values):
            names.append(name_role(frame, entry, argument))
            continue
        crs = getattr(values.array, "crs", None)
        in_degrees = bool(getattr(crs, "is_geographic", False))
        if metric == "haversine" and crs is not None and not in_degrees:
            raise ValueError(
                f"metric='haversine' needs degrees, but {describe(argument, values)} is projected. "
                "Leave metric out, or convert the geometries with to_crs(4326)."
            )
        axes = centroids(values, argument, metric == "haversine")
        names += [name_role(frame, axis, argument) for axis in axes]
    if metric == "auto":
        metric = "haversine" if in_degrees else "euclidean"
    return tuple(dict.fromkeys(names)), metric


def _on_sphere(columns: Sequence[pd.Series], argument: str) -> Floats:
    if len(columns) != 2:
        raise ValueError(
            f"metric='haversine' needs two columns in {argument}, longitude then latitude in "
            f"degrees, but there are {len(columns)}. For other columns use metric='standardized'."
        )
    angles = []
    for values, role, bound in zip(columns, ("longitude", "latitude"), (360, 90), strict=True):
        degrees = read_numbers(values, argument)
        beyond = np.abs(degrees) > bound
        if beyond.any():
            raise ValueError(
                f"{describe(argument, values)} is the {role}, but it is beyond ±{bound} in "
                f"{at_fault(values.index, beyond)}. metric='haversine' takes longitude then "
                "latitude, in degrees. For projected coordinates use metric='euclidean'."
            )
        angles.append(degrees)
    longitude, latitude = np.radians(angles[0] % 360), np.radians(angles[1])
    radius = np.where(np.abs(angles[1]) == 90, 0.0, np.cos(latitude))
    return np.stack([radius * np.cos(longitude), radius * np.sin(longitude), np.sin(latitude)], 1)


def _deviation(values: Floats) -> float:
    largest = np.abs(values).max(initial=0.0)
    return float(largest * (values / largest).std()) if largest else 0.0


def read_points(
    frame: pd.DataFrame,
    names: Sequence[Hashable],
    metric: str,
    *,
    clusters: Groups | None = None,
    scale: Sequence[float] | None = None,
    argument: str = "spread",
) -> tuple[Floats, list[float] | None]:
    """One point a unit, and for "standardized" what each column was divided by.

    A cluster lies at the mean of its rows. The points are centred, and of a size near 1.
    """
    columns = [column(frame, name, argument) for name in names]
    divisors = None
    if metric == "haversine":
        points = _on_sphere(columns, argument)
    else:
        axes = [read_numbers(values, argument) for values in columns]
        if metric == "standardized":
            divisors = list(scale or (_deviation(axis) or 1.0 for axis in axes))
            axes = [axis / divisor for axis, divisor in zip(axes, divisors, strict=True)]
        points = np.stack(axes, axis=1)
    if not len(points):
        return points, divisors
    if clusters is not None:
        points = _cluster_means(points, clusters)
        if metric == "haversine":
            points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-300)
    return _normalized(points), divisors


def _cluster_means(points: Floats, clusters: Groups) -> Floats:
    share = 1 / np.bincount(clusters.codes)[clusters.codes]
    return np.stack([clusters.sum(axis * share) for axis in points.T], axis=1)


def read_places(
    frame: pd.DataFrame, names: Sequence[Hashable], in_degrees: bool, clusters: Groups | None
) -> Floats:
    """Each unit's coordinates in their own units, or its longitude and latitude in radians."""
    columns = [column(frame, name, "spread") for name in names]
    if in_degrees:
        points = _on_sphere(columns, "spread")
        x, y, z = (points if clusters is None else _cluster_means(points, clusters)).T
        return np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).T
    # The bound keeps their differences finite.
    points = np.clip([read_numbers(values, "spread") for values in columns], -1e300, 1e300).T
    return np.asarray(points if clusters is None else _cluster_means(points, clusters))


def _normalized(points: Floats) -> Floats:
    """Centre and rescale in place, by medians so that an outlier costs the others no precision."""
    step = len(points) // 256 + 1
    points *= 0.5
    points -= np.sort(points[::step], axis=0)[len(points[::step]) // 2]
    sizes = np.abs(points[::step]).max(axis=1)
    typical = np.median(sizes[sizes > 0]) if sizes.any() else np.abs(points).max()
    with np.errstate(over="ignore"):
        # A power of two keeps equal distances equal.
        points *= 2.0 ** -max(int(np.frexp(typical)[1]), -1000)
    return np.clip(points, -1e100, 1e100, out=points)
