"""What all plots share. Matplotlib is imported on first use."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._utils import SharedText, common_text, require

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import BarContainer
    from matplotlib.legend import Legend
    from matplotlib.lines import Line2D

GREY = "0.8"

plot_text = SharedText(
    """
    data : DataFrame
        A sample or a trial.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    """,
    parent=common_text,
)


def axes(ax: Axes | None, height: float | None = None) -> Axes:
    """The given axes, or those of a new figure."""
    axes_class: type[Axes] = require("matplotlib.axes", "plot").Axes
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot")
        width, usual = pyplot.rcParams["figure.figsize"]
        new: Axes = pyplot.subplots(figsize=(width, height or usual), layout="constrained")[1]
        return new
    if not isinstance(ax, axes_class):
        raise TypeError(f"ax must be matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def _escaped(text: str) -> str:
    """Matplotlib would read the text between dollar signs as a formula."""
    return text.replace("$", r"\$")


def literal(name: object) -> str:
    """A name as a label."""
    text = str(name)
    return _escaped(text if len(text) <= 40 else text[:39] + "…")


def axis_label(subject: str, what: str) -> str:
    """What an axis shows, after the name of what it is about, if there is one."""
    what = _escaped(what)
    return f"{subject}: {what}" if subject else what[0].upper() + what[1:]


def legend(
    ax: Axes,
    handles: Sequence[Artist | BarContainer],
    labels: Sequence[str],
    rule: Line2D | None = None,
) -> Legend:
    """A legend at the top of the axes, with room made for it so that it hides no data.

    ``rule`` is a vertical line across the axes, which then ends below the legend.
    """
    n_columns = 2 if max(map(len, labels)) > 14 else 4
    # Matplotlib leaves out a label that starts with an underscore.
    labels = [f" {label}" if label.startswith("_") else label for label in labels]
    made = ax.legend(
        handles,
        labels,
        loc="upper center",
        ncols=n_columns,
        fontsize="small",
        edgecolor="0.7",
        framealpha=0.9,
    )
    height = 72 * ax.get_window_extent().height / ax.figure.dpi
    share = min((12 + 13 * math.ceil(len(labels) / n_columns)) / height, 0.5)
    if rule is not None:
        rule.set_ydata([0, 1 - share])
    bottom, top = ax.get_ylim()
    top += (top - bottom) * share / (1 - share)
    if ax.get_autoscaley_on():
        ax.update_datalim([(0, top)], updatex=False)
        ax.autoscale_view()
    else:
        ax.set_ylim(bottom, top)
    return made
