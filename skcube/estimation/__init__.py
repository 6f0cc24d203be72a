"""Estimators and their variances. They read a design record, never a sampler's insides."""

# ruff: noqa: F403
from ._deville_tille import DevilleTilleVariance
from ._names_classical import *
from ._names_classical import __all__ as _classical
from ._names_robust import *
from ._names_robust import __all__ as _robust
from ._names_spatial import *
from ._names_spatial import __all__ as _spatial
from ._names_trial import *
from ._names_trial import __all__ as _trial
from ._weighted import Hajek, HorvitzThompson

__all__ = ["DevilleTilleVariance", "Hajek", "HorvitzThompson"]
__all__ += _trial
__all__ += _classical
__all__ += _spatial
__all__ += _robust
