"""The loops of the exact tests."""

from .convolution import Terms, convolve
from .counts import Laws, Moves, add_up

__all__ = ["Laws", "Moves", "Terms", "add_up", "convolve"]
