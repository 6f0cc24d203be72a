"""From an estimate and its standard error to an interval that covers."""

from ._auto import auto_limits
from ._base import IntervalEstimator, label_of
from ._binomial import ArmShares, Newcombe, ScoreRatio
from ._contrasts import Joint, read_contrasts
from ._limits import Limits, Results
from ._ratios import Fieller, Logarithmic
from ._shares import Shares, levels_between, two_levels
from ._skewness import Skewed, Tails
from ._units import Presence, RandomUnits

__all__ = [
    "ArmShares",
    "Fieller",
    "IntervalEstimator",
    "Joint",
    "Limits",
    "Logarithmic",
    "Newcombe",
    "Presence",
    "RandomUnits",
    "Results",
    "ScoreRatio",
    "Shares",
    "Skewed",
    "Tails",
    "auto_limits",
    "label_of",
    "levels_between",
    "read_contrasts",
    "two_levels",
]
