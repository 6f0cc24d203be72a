"""Samplers. Exporting one here makes it a ``method=`` and puts it through the contract tests."""

# ruff: noqa: F403
from ._cube import CubeSampler
from ._names_classical import *
from ._names_classical import __all__ as _classical
from ._names_robust import *
from ._names_robust import __all__ as _robust
from ._names_spatial import *
from ._names_spatial import __all__ as _spatial

__all__ = ["CubeSampler"]
__all__ += _classical
__all__ += _spatial
__all__ += _robust
