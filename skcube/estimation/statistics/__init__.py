"""Estimators of totals, means, ratios and quantiles. Import them from ``skcube``."""

from ._model_based import ModelBasedEstimator
from ._quantile import Quantile
from ._ratio import Ratio
from ._regression import RegressionEstimator
from ._weighted import Hajek, HansenHurwitz, HorvitzThompson

__all__ = [
    "Hajek",
    "HansenHurwitz",
    "HorvitzThompson",
    "ModelBasedEstimator",
    "Quantile",
    "Ratio",
    "RegressionEstimator",
]
