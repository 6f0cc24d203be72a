"""Plots of samples, trials, tests and designs. They need the extra ``plot``."""

from ._accessor import PlotAccessor
from ._balance import plot_balance
from ._effects import plot_effects
from ._estimates import plot_estimates
from ._map import plot_map
from ._null import plot_null_distribution
from ._plan import plot_power, plot_precision
from ._tradeoff import plot_tradeoff

__all__ = [
    "PlotAccessor",
    "plot_balance",
    "plot_effects",
    "plot_estimates",
    "plot_map",
    "plot_null_distribution",
    "plot_power",
    "plot_precision",
    "plot_tradeoff",
]
