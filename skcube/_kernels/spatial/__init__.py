"""The designs that spread a sample."""

from .local import SEGMENT, STEPS, Job, empty_span
from .tour import order_along_tour
from .tree import ALIVE, Tree, empty_tree

__all__ = [
    "ALIVE",
    "SEGMENT",
    "STEPS",
    "Job",
    "Tree",
    "empty_span",
    "empty_tree",
    "order_along_tour",
]
