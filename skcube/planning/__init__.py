"""Planning: the probabilities and sizes to draw with."""

from ._allocation import allocate
from ._inclusion import inclusion_probabilities
from ._raking import rake_probabilities

__all__ = ["allocate", "inclusion_probabilities", "rake_probabilities"]
