"""Public names."""

from ._raking import rake_probabilities

__all__ = ["rake_probabilities"]
