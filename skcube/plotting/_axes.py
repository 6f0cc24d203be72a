"""What all plots share. Matplotlib is imported on first use."""

import math
from collections.abc import Sequence
from typing import Any

from .._utils import require

GREY = "0.8"


def axes(ax: Any, height: float | None = None) -> Any:
    """The given axes, or those of a new figure."""
    matplotlib = require("matplotlib.axes", "plot")
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot")
        width, usual = pyplot.rcParams["figure.figsize"]
        return pyplot.subplots(figsize=(width, height or usual), layout="constrained")[1]
    if not isinstance(ax, matplotlib.Axes):
        raise TypeError(f"ax must be matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def literal(name: Any) -> str:
    """A name as a label. Matplotlib would read the text between dollar signs as a formula."""
    text = str(name)
    return (text if len(text) <= 40 else text[:39] + "…").replace("$", r"\$")


def legend(ax: Any, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """A legend at the top of the axes, with room made for it so that it hides no data."""
    n_columns = 2 if max(map(len, labels)) > 14 else 4
    # Matplotlib leaves out a label that starts with an underscore.
    labels = [f" {label}" if label.startswith("_") else label for label in labels]
    style = {"fontsize": "small", "edgecolor": "0.7", "framealpha": 0.9}
    ax.legend(handles, labels, loc="upper center", ncols=n_columns, **style)
    height = 72 * ax.get_window_extent().height / ax.figure.dpi
    share = min((8 + 13 * math.ceil(len(labels) / n_columns)) / height, 0.5)
    bottom, top = ax.get_ylim()
    top += (top - bottom) * share / (1 - share)
    if ax.get_autoscaley_on():
        ax.update_datalim([(0, top)], updatex=False)
        ax.autoscale_view()
    else:
        ax.set_ylim(bottom, top)
