"""Balanced sampling and experimental design for pandas and scikit-learn."""

from . import accessor as accessor
from . import diagnostics as diagnostics
from ._version import __version__ as __version__
from .design import Design
from .estimation import DevilleTilleVariance, Hajek, HorvitzThompson
from .planning import inclusion_probabilities
from .sampling import CubeSampler

__all__ = [
    "CubeSampler",
    "Design",
    "DevilleTilleVariance",
    "Hajek",
    "HorvitzThompson",
    "inclusion_probabilities",
]
