"""A forest plot of a trial's effects."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._kernels import Floats
from ..estimation import TreatmentEffect
from ._axes import axis_label, literal, plot_text
from ._estimates import plot_estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _written(figures: Floats, is_lift: bool) -> str:
    """An estimate and its limits as a report has them: to one precision, and with no exponent.

    The largest gets three digits, unless it is very small or large.
    """
    if np.isnan(figures).any():
        return ""
    largest = np.abs(figures[np.isfinite(figures)]).max(initial=0) or 1.0
    form = f",.{max(2 - int(np.floor(np.log10(largest))), 0)}f" if 1e-4 <= largest < 1e9 else ".3g"
    return "{} ({} to {})".format(
        *(format(value, "+.1%" if is_lift else form) for value in figures)
    )


@plot_text
def plot_effects(effects: TreatmentEffect, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
    """Draw a forest plot: each effect on its interval, with its figures, and a line for no effect.

    Parameters
    ----------
    effects : TreatmentEffect
        The fitted estimator. Positive ratios are drawn on a logarithmic axis.
    alpha : float, default=0.05
        One minus the confidence level.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot.

    See Also
    --------
    TreatmentEffect : The arms' effects, with standard errors.
    skcube.plotting.plot_estimates : Any table of estimates, with its intervals.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import TreatmentEffect
    >>> from skcube.plotting import plot_effects
    >>> frame = pd.DataFrame({"y": range(60), "site": ["north", "south"] * 30})
    >>> trial = frame.cube.assign(["control", "drug"], balance=["site"], random_state=0)
    >>> plot_effects(TreatmentEffect(by="site").fit(trial, "y")).get_xlabel()
    'y: difference from control, with 95% interval'
    """
    from matplotlib import ticker

    if not isinstance(effects, TreatmentEffect):
        raise TypeError(
            f"effects must be a fitted TreatmentEffect, not a {type(effects).__name__}. For a "
            "table, use plot_estimates."
        )
    table, scale = effects.summary(alpha), effects.scale
    ax = plot_estimates(table, ax=ax)
    figures = table[["estimate", "ci_low", "ci_high"]].to_numpy()
    if scale == "ratio" and not (figures <= 0).any():
        ax.set_xscale("log")
        is_narrow = np.divide(*ax.get_xlim()) > 0.2
        ticks = ticker.MaxNLocator(6) if is_narrow else ticker.LogLocator(subs=(1, 2, 5))
        ax.xaxis.set(major_locator=ticks, minor_locator=ticker.NullLocator())
        ax.xaxis.set_major_formatter("{x:g}")
    elif scale == "lift":
        ax.locator_params("x", nbins=5)
        ax.xaxis.set_major_formatter(lambda value, place: f"{100 * value:g}%")
    texts = [_written(row, scale == "lift") for row in figures]
    beside = ax.secondary_yaxis("right")
    beside.set_ticks(np.arange(len(table)), texts)
    beside.tick_params(length=0)
    beside.spines["right"].set_visible(False)
    outcomes = list(effects.attrition_.index) if hasattr(effects, "attrition_") else []
    ax.set_xlabel(
        axis_label(literal(outcomes[0]) if len(outcomes) == 1 else "", table.attrs["label"])
    )
    return ax
