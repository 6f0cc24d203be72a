"""Balanced sampling and experimental design for pandas and scikit-learn."""

# ruff: noqa: F403
from . import accessor as accessor
from . import assignment, estimation, exact, planning, sampling
from . import diagnostics as diagnostics
from ._version import __version__ as __version__
from .assignment import *
from .design import Design as Design
from .estimation import *
from .exact import *
from .planning import *
from .sampling import *

__all__ = ["Design"]
for _family in (assignment, estimation, exact, planning, sampling):
    __all__ += _family.__all__


def __getattr__(name: str) -> object:
    """Import the modules with heavy or optional dependencies on first use."""
    if name in ("distributed", "model_selection", "plotting"):
        from importlib import import_module

        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
