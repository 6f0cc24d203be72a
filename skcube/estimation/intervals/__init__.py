"""From an estimate and its standard error to an interval that covers."""

from ._auto import auto_limits
from ._base import IntervalEstimator, Limits, Results
from ._binomial import Newcombe
from ._shares import Shares, two_levels
from ._skewness import Skewed
from ._units import RandomUnits

__all__ = [
    "IntervalEstimator",
    "Limits",
    "Newcombe",
    "RandomUnits",
    "Results",
    "Shares",
    "Skewed",
    "auto_limits",
    "two_levels",
]
