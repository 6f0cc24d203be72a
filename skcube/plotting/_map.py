"""A sample, or the arms of a trial, on a map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._arms import found_arms
from .._frame import as_frame, column, positions, read_numbers, read_sorted_levels, recorded_name
from .._frame.spatial import centroids, is_geometry
from .._kernels import Floats
from .._utils import Column
from ..design import Design, design_of, details_of, is_trial
from ._axes import axes, legend, literal, plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Places(NamedTuple):
    points: Floats
    behind: Floats | None
    names: list[Column]  # of the axes
    metric: str | None


def _points(frame: pd.DataFrame, names: list[Column]) -> Floats:
    return np.array(
        [read_numbers(column(frame, name, "coordinate"), "coordinate") for name in names]
    )


def _shapes(frame: pd.DataFrame, spread: Sequence[Column]) -> pd.Series | None:
    """The geometries whose centroids ``spread`` names, or with no names a GeoDataFrame's own."""
    if not spread:
        active = getattr(frame, "active_geometry_name", None)
        has_geometry = isinstance(active, str) and len(positions(frame, active))
        return column(frame, active, "coordinate") if has_geometry else None
    stem = str(spread[0]).removesuffix("_x")
    if list(spread) != [f"{stem}_x", f"{stem}_y"] or not len(positions(frame, stem)):
        return None
    values = column(frame, stem, "coordinate")
    return values if is_geometry(values) else None


def _plane_names(crs: Any) -> list[Column]:
    """The axes of a projected reference system, with their unit."""
    if not getattr(crs, "axis_info", None):
        return ["x", "y"]
    unit = crs.axis_info[0].unit_name
    return [f"Easting ({unit})", f"Northing ({unit})"]


def _locate(
    rows: pd.DataFrame,
    frame: pd.DataFrame | None,
    record: Design | None,
    x: Column | None,
    y: Column | None,
) -> _Places:
    """Where the rows and their frame are, by the columns given, the record or the geometries."""
    spread = record.spread[:2] if record else ()
    metric = record.arguments.get("metric", "euclidean") if record and spread else None
    given = x is not None or y is not None
    drawn_shapes = None if given else _shapes(rows, spread)
    lacking = frame is not None and not all(len(positions(frame, name)) for name in spread)
    has_shapes = frame is not None and _shapes(frame, ()) is not None
    if drawn_shapes is None and not given and lacking and has_shapes:
        # The coordinates were given as values, so only the geometries are in both.
        drawn_shapes = _shapes(rows, ())
    crs: Any = None if drawn_shapes is None else getattr(drawn_shapes.array, "crs", None)
    if drawn_shapes is None:
        names = [x, y] if given else [recorded_name(rows, name) for name in spread]
        if len(names) < 2 or names[0] is None or names[1] is None:
            raise ValueError("Name the two columns of coordinates, as x= and y=.")
        points = _points(rows, names)
        metric = metric if tuple(map(str, names)) == tuple(map(str, spread)) else None
    else:
        if crs is not None or metric is None:
            metric = "haversine" if getattr(crs, "is_geographic", False) else "euclidean"
        points = np.array(centroids(drawn_shapes, "coordinate", metric == "haversine"))
        names = ["Longitude", "Latitude"] if metric == "haversine" else _plane_names(crs)
    if frame is None:
        return _Places(points, None, names, metric)
    shapes = None if given and metric is None else _shapes(frame, spread)
    if shapes is None and drawn_shapes is not None and lacking:
        shapes = _shapes(frame, ())
    if shapes is None:
        if drawn_shapes is not None and not spread:
            raise ValueError("frame has no geometries. Name two columns of both, as x= and y=.")
        behind = _points(frame, names if drawn_shapes is None else list(spread))
        return _Places(
            points if drawn_shapes is None else _points(rows, list(spread)), behind, names, metric
        )
    if crs is not None and getattr(shapes.array, "crs", None) not in (None, crs):
        shapes = pd.Series(shapes.array.to_crs(crs), shapes.index)  # type: ignore[attr-defined]
    behind = np.array(centroids(shapes, "coordinate", metric == "haversine"))
    return _Places(points, behind, names, metric)


def _marker_area(n_points: int, largest: float) -> float:
    return float(np.clip(10_000 / max(n_points, 1), largest / 10, largest))


@plot_text
def plot_map(
    data: pd.DataFrame,
    frame: pd.DataFrame | None = None,
    *,
    x: Column | None = None,
    y: Column | None = None,
    design: Design | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a sample over its frame, or a trial with a colour for each arm.

    Parameters
    ----------
    {data}
    frame : DataFrame, optional
        The rows to draw in grey behind it.
    x, y : column names, optional
        By default the first two columns that the sample was spread over, or else a GeoDataFrame's
        centroids. Those keep their proportions on the page, unless the metric was "standardized".
    {design}
    {ax}

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot.

    See Also
    --------
    skcube.diagnostics.voronoi_index : A measure of spread, from the area around each site.
    area_frame : A frame of sites from polygons or lines.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skcube.plotting import plot_map
    >>> field = pd.DataFrame(np.random.default_rng(0).random((400, 2)), columns=["east", "north"])
    >>> ax = plot_map(field.cube.sample(40, random_state=0), field, x="east", y="north")
    >>> [len(points.get_offsets()) for points in ax.collections]
    [400, 40]
    """
    rows, record = as_frame(data, "data"), design_of(data, design)
    whole = None if frame is None else as_frame(frame, "frame")
    points, behind, names, metric = _locate(rows, whole, record, x, y)
    groups = {f"Sample ({len(rows):,})": np.ones(len(rows), bool)}
    if is_trial(data, record):
        if record is not None and (details := details_of(record)).arm_columns:
            codes, arms = found_arms(rows, details), pd.Index(details.arms or ())
        else:
            codes, arms = read_sorted_levels(column(rows, "arm", "arm"), "arm")
        groups = {literal(arm): codes == k for k, arm in enumerate(arms)}

    ax, handles, labels = axes(ax), [], []
    if metric == "haversine" and len(rows):
        everywhere = points if behind is None else behind
        for west in (0, -180):
            # A region across the date line, or across Greenwich, stays in one piece.
            if np.ptp((everywhere[0] - west) % 360) < np.ptp(everywhere[0]) - 10:
                points[0] = (points[0] - west) % 360 + west
                everywhere[0] = (everywhere[0] - west) % 360 + west
        ax.set_aspect(1 / max(np.cos(np.radians(everywhere[1].mean())), 0.1), "box")
        ax.locator_params("x", nbins=4)  # Degrees have long labels.
    elif metric == "euclidean":
        ax.set_aspect("equal", "box")
    if behind is not None:
        n_rows = behind.shape[1]
        style: dict[str, Any] = {"color": "0.7", "linewidths": 0, "rasterized": n_rows > 10_000}
        handles.append(ax.scatter(behind[0], behind[1], s=_marker_area(n_rows, 20), **style))
        labels.append(f"Frame ({n_rows:,})")
    for label, in_group in groups.items():
        east, north = points[:, in_group]
        handles.append(ax.scatter(east, north, s=_marker_area(len(rows), 30), linewidths=0))
        labels.append(label)
    ax.set(xlabel=literal(names[0]), ylabel=literal(names[1]))
    # The points of a large frame would be too small to see there.
    markers: Any = legend(ax, handles, labels).legend_handles
    for marker in markers:
        marker.set_sizes([25])
    return ax
