"""Estimators of totals, means, ratios and quantiles. Import them from ``skcube``."""

from ._analysis import analyse, analyse_each
from ._base import BaseSurveyEstimator
from ._model_based import ModelBasedEstimator
from ._quantile import Quantile
from ._ratio import Ratio
from ._regression import RegressionEstimator
from ._statistic import Analysis, Linearized, Statistic, per_size
from ._sums import PartOfWhole, RatioOfTotals, Total
from ._weighted import Hajek, HansenHurwitz, HorvitzThompson

__all__ = [
    "Analysis",
    "BaseSurveyEstimator",
    "Hajek",
    "HansenHurwitz",
    "HorvitzThompson",
    "Linearized",
    "ModelBasedEstimator",
    "PartOfWhole",
    "Quantile",
    "Ratio",
    "RatioOfTotals",
    "RegressionEstimator",
    "Statistic",
    "Total",
    "analyse",
    "analyse_each",
    "per_size",
]
