"""Estimators and their variances. They read a design record, never a sampler's insides."""

from ._deville_tille import DevilleTilleVariance
from ._weighted import Hajek, HorvitzThompson

__all__ = ["DevilleTilleVariance", "Hajek", "HorvitzThompson"]
