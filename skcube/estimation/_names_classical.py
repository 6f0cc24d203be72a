"""Public names."""

from ._calibrator import Calibrator
from ._independent import MultinomialVariance, PoissonVariance
from ._joint import HorvitzThompsonVariance, SenYatesGrundyVariance
from ._model import ModelBasedEstimator, RegressionEstimator
from ._quantile import Quantile
from ._ratio import Ratio
from ._two_stage import TwoStageVariance
from ._weighted import HansenHurwitz

__all__ = [
    "Calibrator",
    "HansenHurwitz",
    "HorvitzThompsonVariance",
    "ModelBasedEstimator",
    "MultinomialVariance",
    "PoissonVariance",
    "Quantile",
    "Ratio",
    "RegressionEstimator",
    "SenYatesGrundyVariance",
    "TwoStageVariance",
]
