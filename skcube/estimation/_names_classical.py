"""Public names."""

from ._independent import MultinomialVariance, PoissonVariance
from ._joint import HorvitzThompsonVariance, SenYatesGrundyVariance
from ._two_stage import TwoStageVariance
from ._weighted import HansenHurwitz

__all__ = [
    "HansenHurwitz",
    "HorvitzThompsonVariance",
    "MultinomialVariance",
    "PoissonVariance",
    "SenYatesGrundyVariance",
    "TwoStageVariance",
]
