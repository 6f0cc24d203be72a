"""Balance against robustness, for several designs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._frame import as_frame, listed
from ._axes import axes, legend, literal, plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP*X"


@plot_text
def plot_tradeoff(comparison: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot each design's imbalance against its worst-case variance. The lower left is better.

    A line shows the interval of a robustness that was simulated.

    Parameters
    ----------
    comparison : DataFrame
        What ``skcube.diagnostics.compare_designs`` gave.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot.

    See Also
    --------
    skcube.diagnostics.compare_designs : Several designs, measured on one frame.
    skcube.diagnostics.robustness : A design's variance for the worst outcome.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Chapter 2.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import CompleteAssigner, CubeAssigner
    >>> from skcube.diagnostics import compare_designs
    >>> from skcube.plotting import plot_tradeoff
    >>> frame = pd.DataFrame({"age": range(20, 40)})
    >>> ax = plot_tradeoff(compare_designs(frame, [CompleteAssigner(), CubeAssigner()]))
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['complete', 'cube']
    """
    table = as_frame(comparison, "comparison")
    if not len(table) or not {"imbalance", "robustness"} <= set(table.columns):
        raise ValueError(
            "comparison must have a row for each design, with imbalance and robustness. Pass what "
            "skcube.diagnostics.compare_designs gave."
        )
    remedies = {
        "imbalance": "Give compare_designs the columns to measure, as balance=.",
        "robustness": "Give compare_designs an n_draws of at least twice the number of units.",
    }
    for name, remedy in remedies.items():
        if table[name].isna().any():
            raise ValueError(f"{listed(table.index[table[name].isna()])} has no {name}. {remedy}")
    ends = table.reindex(columns=["robustness_low", "robustness_high"]).to_numpy(float)
    ax, dots = axes(ax), []
    for k, (x, y) in enumerate(table[["imbalance", "robustness"]].to_numpy(float)):
        dots += ax.plot([x], [y], _MARKERS[k % len(_MARKERS)], markersize=7)
        if np.isfinite(ends[k]).all():
            ax.vlines(x, *ends[k], color=dots[-1].get_color(), linewidth=1)
    ax.set_xlabel("Imbalance, relative to simple randomization")
    ax.set_ylabel("Worst-case variance (largest eigenvalue)")
    legend(ax, dots, [literal(name) for name in table.index])
    return ax
