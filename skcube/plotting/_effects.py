"""A forest plot of a trial's effects."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..estimation import TreatmentEffect
from ._axes import axis_label, literal, plot_text
from ._estimates import plot_estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _three_digits(value: float) -> str:
    """A figure as a report has it, with no exponent unless it is very small or large."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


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
    form = "{:+.1%}".format if scale == "lift" else _three_digits
    texts = [
        "" if np.isnan(row).any() else "{} ({} to {})".format(*map(form, row)) for row in figures
    ]
    beside = ax.secondary_yaxis("right")
    beside.set_ticks(np.arange(len(table)), texts)
    beside.tick_params(length=0)
    beside.spines["right"].set_visible(False)
    outcomes = list(effects.attrition_.index) if hasattr(effects, "attrition_") else []
    ax.set_xlabel(
        axis_label(literal(outcomes[0]) if len(outcomes) == 1 else "", table.attrs["label"])
    )
    return ax
