"""Variance estimators, which take any statistic. Import them from ``skcube``."""

from ._base import BaseVariance
from ._bootstrap import BootstrapVariance
from ._choice import choose_variance
from ._cube_variants import ReplacementCubeVariance
from ._deville_tille import DevilleTilleVariance, pooled_strata
from ._independent import MultinomialVariance, PoissonVariance
from ._joint import HorvitzThompsonVariance, SenYatesGrundyVariance
from ._local_mean import LocalMeanVariance
from ._two_stage import TwoStageVariance, conditional_prob

__all__ = [
    "BaseVariance",
    "BootstrapVariance",
    "DevilleTilleVariance",
    "HorvitzThompsonVariance",
    "LocalMeanVariance",
    "MultinomialVariance",
    "PoissonVariance",
    "ReplacementCubeVariance",
    "SenYatesGrundyVariance",
    "TwoStageVariance",
    "choose_variance",
    "conditional_prob",
    "pooled_strata",
]
