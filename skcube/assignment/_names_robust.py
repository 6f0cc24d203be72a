"""Public names."""

from ._mixture import MixtureAssigner

__all__ = ["MixtureAssigner"]
