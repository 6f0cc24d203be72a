"""A sample's steps as one variance. Only this package and ``forms`` ask what kind a design is."""

from ._chain import Chain, Trace
from ._waves import chain_of

__all__ = ["Chain", "Trace", "chain_of"]
