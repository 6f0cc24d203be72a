"""Planning: the probabilities and sizes to draw with."""

from ._inclusion import inclusion_probabilities

__all__ = ["inclusion_probabilities"]
