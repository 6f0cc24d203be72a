"""Estimators and their variances. They read a design record, never a sampler's insides."""

from ._simulated import check_one_period as check_one_period
from ._simulated import outcome_columns as outcome_columns
from ._simulated import simulate as simulate
from .statistics import (
    Hajek,
    HansenHurwitz,
    HorvitzThompson,
    ModelBasedEstimator,
    Quantile,
    Ratio,
    RegressionEstimator,
)
from .trials import RandomizationTest, TreatmentEffect
from .variance import (
    BootstrapVariance,
    DevilleTilleVariance,
    HorvitzThompsonVariance,
    LocalMeanVariance,
    MultinomialVariance,
    PoissonVariance,
    ReplacementCubeVariance,
    SenYatesGrundyVariance,
    TwoStageVariance,
)
from .weights import Calibrator

__all__ = [
    "BootstrapVariance",
    "Calibrator",
    "DevilleTilleVariance",
    "Hajek",
    "HansenHurwitz",
    "HorvitzThompson",
    "HorvitzThompsonVariance",
    "LocalMeanVariance",
    "ModelBasedEstimator",
    "MultinomialVariance",
    "PoissonVariance",
    "Quantile",
    "RandomizationTest",
    "Ratio",
    "RegressionEstimator",
    "ReplacementCubeVariance",
    "SenYatesGrundyVariance",
    "TreatmentEffect",
    "TwoStageVariance",
]
