"""Planning: the probabilities and sizes to draw with."""

# ruff: noqa: F403
from ._inclusion import inclusion_probabilities
from ._names_classical import *
from ._names_classical import __all__ as _classical
from ._names_trial import *
from ._names_trial import __all__ as _trial

__all__ = ["inclusion_probabilities"]
__all__ += _trial
__all__ += _classical
