"""Replicates of a sample: for the bootstrap, and for a public file."""

from ._bootstrap import BootstrapVariance
from ._public_file import with_replicates

__all__ = ["BootstrapVariance", "with_replicates"]
