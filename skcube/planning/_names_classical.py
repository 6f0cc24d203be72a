"""Public names."""

from ._allocation import allocate

__all__ = ["allocate"]
