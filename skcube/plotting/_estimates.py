"""Estimates with their intervals."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._frame import listed
from .._utils import Estimator
from ..estimation import label_of
from ._axes import axes, axis_label, literal, plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEEDED = ["estimate", "ci_low", "ci_high"]
# The labels of more rows can't be read.
_MOST_ROWS = 150


def _read_table(estimates: Any) -> pd.DataFrame:
    table = (
        estimates.summary()
        if isinstance(estimates, Estimator) and hasattr(estimates, "summary")
        else estimates
    )
    if not isinstance(table, pd.DataFrame) or not set(_NEEDED) <= set(table.columns):
        raise ValueError(
            f"This plots a table with the columns {listed(_NEEDED)}, such as that of "
            "sample.cube.mean(y), or a fitted estimator. Estimate first."
        )
    if not 0 < len(table) <= _MOST_ROWS:
        raise ValueError(
            f"The table has {len(table):,} rows, and a plot can show from 1 to {_MOST_ROWS}. "
            "Select some."
        )
    return table


def _labels(index: pd.Index) -> tuple[list[str], str, str]:
    """Each row's label, the name of what they list, and the text that all rows share."""
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    shown = [level for level in levels if level.nunique(dropna=False) > 1] or levels[:1]
    shared = [level[0] for level in levels if not any(level is other for other in shown)]
    labels = [", ".join(map(literal, parts)) for parts in zip(*shown, strict=True)]
    if index.names[-1] == "term":
        # A formula's C(health)[T.good] is shown as health: good.
        labels = [
            re.sub(r"(?:C\((\w+)\)|(\w+))\[T\.([^]]*)\]", r"\1\2: \3", text) for text in labels
        ]
    names = [
        level.name for level in shown if level.name not in (None, "variable", "term", "contrast")
    ]
    return labels, ", ".join(map(literal, names)), ", ".join(map(literal, shared))


@plot_text
def plot_estimates(
    estimates: pd.DataFrame | Estimator, *, reference: float | None = None, ax: Axes | None = None
) -> Axes:
    """Plot each estimate as a point on its confidence interval, in the order of the table.

    Parameters
    ----------
    estimates : DataFrame or fitted estimator
        Any table of estimates, such as means by domain, differences, effects or coefficients.
    reference : float, optional
        Where to draw a line. By default a table of effects, or one with p-values, gets a line at
        no effect.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot.

    See Also
    --------
    skcube.plotting.plot_effects : The forest plot of a trial.
    Hajek : The weighted mean.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube.plotting import plot_estimates
    >>> frame = pd.DataFrame({"spend": range(60), "region": ["north", "south"] * 30})
    >>> table = frame.cube.sample(20, random_state=0).cube.mean("spend", by="region")
    >>> [label.get_text() for label in plot_estimates(table).get_yticklabels()]
    ['north', 'south']
    """
    table = _read_table(estimates)
    estimate, low, high = table[_NEEDED].to_numpy(np.float64).T
    labels, name, shared = _labels(table.index)
    ax, place = axes(ax, 1.2 + 0.28 * len(table)), np.arange(len(table))
    if reference is None:
        reference = table.attrs.get("no_effect", 0.0 if "pvalue" in table.columns else None)
    if reference is not None:
        ax.axvline(reference, color="0.6", linewidth=1, zorder=1)
    is_bounded = np.isfinite(low) & np.isfinite(high)
    ax.hlines(place[is_bounded], low[is_bounded], high[is_bounded], color="C0")
    ax.plot(estimate, place, "o", color="C0")
    for row in np.flatnonzero(~is_bounded & ~np.isnan(estimate)):
        text = "  no interval" if np.isnan([low[row], high[row]]).any() else "  unbounded"
        ax.text(estimate[row], float(row), text, color="0.4", va="center")
    ax.set_yticks(place, labels)
    ax.set_ylim(len(table) - 0.5, -0.5)
    what = label_of(table) or "estimate, with its interval"
    ax.set(xlabel=axis_label(shared, what), ylabel=name)
    return ax
