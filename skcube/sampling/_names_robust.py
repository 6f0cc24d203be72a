"""Public names."""

from ._domain_size import DomainSizeSampler
from ._mixture import MixtureSampler
from ._replacement_cube import ReplacementCubeSampler

__all__ = ["DomainSizeSampler", "MixtureSampler", "ReplacementCubeSampler"]
