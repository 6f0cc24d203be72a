"""Estimators and their variances. They read a design record, never a sampler's insides."""

from ._bootstrap import BootstrapVariance
from ._calibrator import Calibrator
from ._cube_variants import ReplacementCubeVariance
from ._deville_tille import DevilleTilleVariance
from ._independent import MultinomialVariance, PoissonVariance
from ._joint import HorvitzThompsonVariance, SenYatesGrundyVariance
from ._local_mean import LocalMeanVariance
from ._model import ModelBasedEstimator, RegressionEstimator
from ._quantile import Quantile
from ._randomization import RandomizationTest
from ._ratio import Ratio
from ._treatment_effect import TreatmentEffect
from ._two_stage import TwoStageVariance
from ._weighted import Hajek, HansenHurwitz, HorvitzThompson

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
