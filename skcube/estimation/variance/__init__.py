"""Variance estimators, which take any statistic. Import them from ``skcube``."""

from ._base import BaseVariance
from ._choice import choose_variance
from ._cube_variants import ReplacementCubeVariance
from ._deville_tille import DevilleTilleVariance
from ._independent import MultinomialVariance, PoissonVariance
from ._joint import HorvitzThompsonVariance, SenYatesGrundyVariance
from ._local_mean import LocalMeanVariance
from ._replicated import Replicated, ReplicateVariance, read_replicate, replicate_scales
from ._two_stage import TwoStageVariance

__all__ = [
    "BaseVariance",
    "DevilleTilleVariance",
    "HorvitzThompsonVariance",
    "LocalMeanVariance",
    "MultinomialVariance",
    "PoissonVariance",
    "ReplacementCubeVariance",
    "ReplicateVariance",
    "Replicated",
    "SenYatesGrundyVariance",
    "TwoStageVariance",
    "choose_variance",
    "read_replicate",
    "replicate_scales",
]
