"""The loops of the exact tests."""

from .convolution import Summands, convolve
from .counts import Laws, Moves, add_up

__all__ = ["Laws", "Moves", "Summands", "add_up", "convolve"]
