"""Balanced splits and subsamples for scikit-learn."""

from ._split import BalancedKFold, BalancedShuffleSplit, balanced_train_test_split
from ._subsampled import SubsampledEstimator

__all__ = [
    "BalancedKFold",
    "BalancedShuffleSplit",
    "SubsampledEstimator",
    "balanced_train_test_split",
]
