"""Replicates of a sample: for the bootstrap, and for a public file."""

from ._bootstrap import BootstrapVariance
from ._engine import dampings
from ._public_file import USUAL_REPLICATES, with_replicates

__all__ = ["USUAL_REPLICATES", "BootstrapVariance", "dampings", "with_replicates"]
