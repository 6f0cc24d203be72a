"""Assigners."""

# ruff: noqa: F403
from ._names_robust import *
from ._names_robust import __all__ as _robust
from ._names_trial import *
from ._names_trial import __all__ as _trial

__all__: list[str] = []
__all__ += _trial
__all__ += _robust
