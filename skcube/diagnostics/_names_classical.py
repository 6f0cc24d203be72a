"""Public names."""

from ._anticipated import anticipated_variance

__all__ = ["anticipated_variance"]
