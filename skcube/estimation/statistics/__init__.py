"""Estimators of totals, means, ratios and quantiles. Import them from ``skcube``."""

from ._base import BaseSurveyEstimator, Linearized, kept_terms
from ._detail import further_columns, simple_variance
from ._model_based import ModelBasedEstimator
from ._quantile import Quantile
from ._ratio import Ratio
from ._regression import RegressionEstimator
from ._weighted import (
    Hajek,
    HansenHurwitz,
    HorvitzThompson,
    count_shares,
    linearize_ratio,
    ratio_of_sums,
)

__all__ = [
    "BaseSurveyEstimator",
    "Hajek",
    "HansenHurwitz",
    "HorvitzThompson",
    "Linearized",
    "ModelBasedEstimator",
    "Quantile",
    "Ratio",
    "RegressionEstimator",
    "count_shares",
    "further_columns",
    "kept_terms",
    "linearize_ratio",
    "ratio_of_sums",
    "simple_variance",
]
