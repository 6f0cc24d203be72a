"""Least squares, its leverage, and how far its slopes may be followed."""

from ._extrapolation import normal_scores, predicted_error, shrinkage_factor
from ._least_squares import StratifiedRegression, pooled_strata
from ._leverage import (
    FULL_LEVERAGE,
    MOST_LEVERAGE,
    MUCH_LEVERAGE,
    SOME_LEVERAGE,
    corrected,
    further_leverage,
    phased_in,
    residual_share,
    stand_in_factor,
    unit_leverage,
)

__all__ = [
    "FULL_LEVERAGE",
    "MOST_LEVERAGE",
    "MUCH_LEVERAGE",
    "SOME_LEVERAGE",
    "StratifiedRegression",
    "corrected",
    "further_leverage",
    "normal_scores",
    "phased_in",
    "pooled_strata",
    "predicted_error",
    "residual_share",
    "shrinkage_factor",
    "stand_in_factor",
    "unit_leverage",
]
