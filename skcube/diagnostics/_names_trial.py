"""Public names."""

from ..planning._mahalanobis import mahalanobis_law
from ._imbalance import mahalanobis_imbalance

__all__ = ["mahalanobis_imbalance", "mahalanobis_law"]
