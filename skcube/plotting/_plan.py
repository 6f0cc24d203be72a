"""Precision and power against size, beside those of the simplest design."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from .._core import DesignState
from .._studies import power_curve, precision_curve
from .._utils import Columns, Frame, Progress, RandomState
from ..assignment import BaseAssigner, CompleteAssigner
from ..estimation import TreatmentEffect
from ..sampling import BaseSampler, SimpleRandomSampler, TwoStageSampler
from ._axes import axes, legend, plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _draw(ax: Axes | None, curves: Mapping[str, Mapping[int, float]]) -> Axes:
    from matplotlib import ticker

    ax, lines = axes(ax), []
    for curve, color in zip(curves.values(), ("C0", "0.5"), strict=False):
        lines += ax.plot(list(curve), list(curve.values()), "o-", color=color, markersize=4)
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    legend(ax, lines, list(curves))
    return ax


def _noun(design: BaseSampler | BaseAssigner) -> str:
    first = design.first if isinstance(design, TwoStageSampler) else design
    return "Rows" if DesignState(first).argument("cluster") is None else "Clusters"


@plot_text
def plot_precision(
    sampler: BaseSampler,
    X: Frame,
    y: Columns,
    *,
    sizes: Sequence[int] | None = None,
    statistic: Literal["mean", "total"] = "mean",
    by: Columns = None,
    response_rate: float = 1.0,
    n_draws: int = 500,
    random_state: RandomState = 0,
    progress: Progress = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Plot a sampler's coefficient of variation against its size, beside simple random sampling's.

    Parameters
    ----------
    sampler : sampler
        The design that will be used. It needs no size. Simple random sampling gets its clusters,
        and its second stage.
    X : DataFrame or 2-D array
        The frame.
    y : column name, list of names or Series
        Proxies for the outcomes. The least precise one is shown.
    sizes : list of int, optional
        The sizes to try. By default there are eight, up to a quarter of the frame.
    statistic : {"mean", "total"}, default="mean"
        What will be estimated.
    by : column name, list of names or Series, optional
        Domains, of which the least precise is shown.
    response_rate : float, default=1.0
        The share that will answer, as in ``sample_size``.
    n_draws : int, default=500
        The length of the simulation at each size, where there is no formula.
    random_state : int, Generator, RandomState or None, default=0
        The source of randomness for a simulation.
    {progress, ax}

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot.

    See Also
    --------
    sample_size : The sample size that a design needs.
    skcube.plotting.plot_power : A trial's power against its size.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import CubeSampler
    >>> from skcube.plotting import plot_precision
    >>> frame = pd.DataFrame({"age": range(200), "spend": [k + k % 30 for k in range(200)]})
    >>> ax = plot_precision(CubeSampler(), frame, "spend", sizes=[20, 40])
    >>> cube, simple = (line.get_ydata()[0] for line in ax.lines)
    >>> bool(cube < simple / 3)
    True
    """
    common: Any = X, y, statistic, by, response_rate, n_draws, random_state, progress
    curve = precision_curve(sampler, sizes, *common)
    simple: BaseSampler = SimpleRandomSampler(cluster=DesignState(sampler).argument("cluster"))
    if isinstance(sampler, TwoStageSampler):
        first = SimpleRandomSampler(cluster=DesignState(sampler.first).argument("cluster"))
        simple = TwoStageSampler(first, sampler.second)
    with warnings.catch_warnings(action="ignore"):
        usual = precision_curve(simple, list(curve), *common)
    ax = _draw(ax, {"This design": curve, "Simple random sampling": usual})
    ax.set(xlabel=f"{_noun(sampler)} drawn", ylabel=f"Coefficient of variation of the {statistic}")
    return ax


@plot_text
def plot_power(
    assigner: BaseAssigner,
    X: Frame,
    y: Columns | float,
    effect: float,
    *,
    sizes: Sequence[int] | None = None,
    analysis: TreatmentEffect | None = None,
    alpha: float = 0.05,
    n_draws: int = 100,
    random_state: RandomState = 0,
    progress: Progress = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Plot a trial's power against its size, beside that of complete randomization.

    Parameters
    ----------
    assigner : assigner
        The design that will be used. Complete randomization gets its arms and its clusters.
    X : DataFrame or 2-D array
        Units like those of the trial.
    y : column name, Series, array or float
        A proxy for the outcome without the treatment, or its standard deviation.
    effect : float
        What the first arm adds to every row's outcome, or to a share.
    sizes : list of int, optional
        The numbers of units to try. By default there are seven, up to twice those of ``X``.
    analysis : TreatmentEffect, optional
        How the trial will be analysed. By default it is as by ``cube.effects``.
    alpha : float, default=0.05
        The level of the test.
    n_draws : int, default=100
        The number of simulated trials at each size, as in ``power``.
    random_state : int, Generator, RandomState or None, default=0
        The source of randomness for a simulation.
    {progress, ax}

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot.

    See Also
    --------
    power : The chance that a trial finds an effect.
    skcube.plotting.plot_precision : A sample's precision against its size.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import CubeAssigner
    >>> from skcube.plotting import plot_power
    >>> frame = pd.DataFrame({"age": range(100), "spend": [k + k % 30 for k in range(100)]})
    >>> ax = plot_power(CubeAssigner(), frame, "spend", 8, sizes=[100], n_draws=20)
    >>> cube, complete = (line.get_ydata()[0] for line in ax.lines)
    >>> bool(cube > 0.9 and complete < 0.3)
    True
    """
    common: Any = X, y, effect, analysis, alpha, n_draws, random_state, progress
    curve = power_curve(assigner, sizes, *common)
    roles = {name: DesignState(assigner).argument(name) for name in ("arms", "prob", "cluster")}
    complete = CompleteAssigner(**{k: value for k, value in roles.items() if value is not None})
    if analysis is not None and analysis.estimator == "regression":
        complete.set_params(balance=DesignState(assigner).argument("balance"))
    with warnings.catch_warnings(action="ignore"):
        usual = power_curve(complete, list(curve), *common)
    ax = _draw(ax, {"This design": curve, "Complete randomization": usual})
    ax.set_yticks([0, 0.2, 0.4, 0.6, 0.8, 1])
    # The usual aim of 80% is a line of the grid, so that ``ax.lines`` has only the curves.
    ax.yaxis.get_major_ticks()[4].gridline.set(visible=True, color="0.3", linestyle="--")
    ax.set(xlabel=f"{_noun(assigner)} assigned", ylabel=f"Power for an effect of {effect:g}")
    return ax
