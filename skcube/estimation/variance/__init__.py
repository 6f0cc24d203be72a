"""Variance estimators, which take any statistic. Import them from ``skcube``."""

from ._base import BaseVariance
from ._choice import choose_variance
from ._cube_variants import ReplacementCubeVariance
from ._deville_tille import DevilleTilleVariance, pool_lonely_strata
from ._independent import MultinomialVariance, PoissonVariance
from ._joint import HorvitzThompsonVariance, SenYatesGrundyVariance
from ._local_mean import LocalMeanVariance
from ._mixture import components
from ._panel import IndependentPeriods, is_panel
from ._replicated import from_replicates, read_replicate
from ._two_stage import SecondStage, TwoStageVariance, conditional_prob

__all__ = [
    "BaseVariance",
    "DevilleTilleVariance",
    "HorvitzThompsonVariance",
    "IndependentPeriods",
    "LocalMeanVariance",
    "MultinomialVariance",
    "PoissonVariance",
    "ReplacementCubeVariance",
    "SecondStage",
    "SenYatesGrundyVariance",
    "TwoStageVariance",
    "choose_variance",
    "components",
    "conditional_prob",
    "from_replicates",
    "is_panel",
    "pool_lonely_strata",
    "read_replicate",
]
