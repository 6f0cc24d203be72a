"""Public names."""

from ._bootstrap import BootstrapVariance
from ._cube_variants import ReplacementCubeVariance

__all__ = ["BootstrapVariance", "ReplacementCubeVariance"]
