"""A sample, or the arms of a trial, on a map."""

from typing import Any

import numpy as np
import pandas as pd

from .._frame.columns import as_frame, column
from .._frame.labels import recorded_name
from .._frame.values import read_numbers, read_sorted_levels
from .._kernels.jit import Floats
from ..design import Design, design_of
from ..estimation._trial import is_trial
from ._axes import GREY, axes, legend, literal


def _points(frame: pd.DataFrame, names: list[Any]) -> Floats:
    return np.array(
        [read_numbers(column(frame, name, "coordinate"), "coordinate") for name in names]
    )


def _marker_area(n_points: int, largest: float) -> float:
    return float(np.clip(10_000 / max(n_points, 1), largest / 10, largest))


def plot_map(
    data: pd.DataFrame,
    frame: pd.DataFrame | None = None,
    *,
    x: Any = None,
    y: Any = None,
    design: Design | None = None,
    ax: Any = None,
) -> Any:
    """Plot a sample over its frame, or a trial with a colour for each arm.

    Parameters
    ----------
    data : DataFrame
        A sample or a trial.
    frame : DataFrame, optional
        The rows to draw in grey behind it.
    x, y : column names, optional
        By default the first two columns that the sample was spread over. Those keep their
        proportions on the page, unless the metric was "standardized".
    design : Design, optional
        The record that ``data`` carries, by default.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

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
    spread = [recorded_name(rows, name) for name in record.spread[:2]] if record else []
    names = spread if x is None and y is None else [x, y]
    if len(names) < 2 or names[0] is None or names[1] is None:
        raise ValueError("Name the two columns of coordinates, as x= and y=.")
    points = _points(rows, names)
    behind = None if frame is None else _points(as_frame(frame, "frame"), names)
    metric = record.arguments.get("metric", "euclidean") if record and names == spread else None
    groups = {f"Sample ({len(rows):,})": np.ones(len(rows), bool)}
    if is_trial(data, record):
        codes, arms = read_sorted_levels(column(rows, "arm", "arm"), "arm")
        groups = {literal(arm): codes == k for k, arm in enumerate(arms)}

    ax, handles, labels = axes(ax), [], []
    if metric == "haversine" and len(rows):
        everywhere = points if behind is None else behind
        if np.ptp(everywhere[0] % 360) < np.ptp(everywhere[0]) - 1:
            # A region across the date line stays in one piece.
            points[0] %= 360
            everywhere[0] %= 360
        ax.set_aspect(1 / max(np.cos(np.radians(everywhere[1].mean())), 0.1), "datalim")
    elif metric == "euclidean":
        ax.set_aspect("equal", "datalim")
    if behind is not None:
        n_rows = behind.shape[1]
        style = {"color": GREY, "linewidths": 0, "rasterized": n_rows > 10_000}
        handles.append(ax.scatter(*behind, s=_marker_area(n_rows, 20), **style))
        labels.append(f"Frame ({n_rows:,})")
    for label, own in groups.items():
        handles.append(ax.scatter(*points[:, own], s=_marker_area(len(rows), 30), linewidths=0))
        labels.append(label)
    ax.set(xlabel=literal(names[0]), ylabel=literal(names[1]))
    legend(ax, handles, labels)
    return ax
