"""From an estimate and its standard error to an interval that covers."""

from ._auto import auto_limits
from ._base import IntervalEstimator
from ._binomial import Newcombe
from ._contrasts import Joint
from ._limits import Limits, Results
from ._shares import Shares, two_levels
from ._skewness import Skewed, Tails
from ._units import Presence, RandomUnits

__all__ = [
    "IntervalEstimator",
    "Joint",
    "Limits",
    "Newcombe",
    "Presence",
    "RandomUnits",
    "Results",
    "Shares",
    "Skewed",
    "Tails",
    "auto_limits",
    "two_levels",
]
