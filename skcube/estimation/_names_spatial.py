"""Public names."""

from ._local_mean import LocalMeanVariance

__all__ = ["LocalMeanVariance"]
