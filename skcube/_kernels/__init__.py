"""Compiled loops on plain arrays. Nothing here imports pandas."""

from .jit import Codes, Flags, Floats, Indices, Runner, Seeds, cache_folder, compilations
from .pauses import MANY_UNITS, aside, result_of, watched
from .within import grams_by, mapped_by

__all__ = [
    "MANY_UNITS",
    "Codes",
    "Flags",
    "Floats",
    "Indices",
    "Runner",
    "Seeds",
    "aside",
    "cache_folder",
    "compilations",
    "grams_by",
    "mapped_by",
    "result_of",
    "watched",
]
