"""Public names."""

from ._complete import CompleteAssigner
from ._cube import CubeAssigner

__all__ = ["CompleteAssigner", "CubeAssigner"]
