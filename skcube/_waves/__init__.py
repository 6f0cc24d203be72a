"""Samples over time: the parts of one draw, and several samples in one frame."""

from ._split import split
from ._stack import stack

__all__ = ["split", "stack"]
