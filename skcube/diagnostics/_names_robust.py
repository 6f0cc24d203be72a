"""Public names."""

from ._comparison import compare_designs
from ._robustness import robustness

__all__ = ["compare_designs", "robustness"]
