"""Measures of how good a design, or one of its draws, is."""

# ruff: noqa: F403
from ._names_classical import *
from ._names_classical import __all__ as _classical
from ._names_robust import *
from ._names_robust import __all__ as _robust
from ._names_spatial import *
from ._names_spatial import __all__ as _spatial
from ._names_trial import *
from ._names_trial import __all__ as _trial

__all__: list[str] = []
__all__ += _trial
__all__ += _classical
__all__ += _spatial
__all__ += _robust
