"""Compiled loops on plain arrays. Nothing here imports pandas."""

from .jit import Codes, Flags, Floats, Indices, Runner, Seeds

__all__ = ["Codes", "Flags", "Floats", "Indices", "Runner", "Seeds"]
