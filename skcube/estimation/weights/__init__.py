"""Adjustments to the weights. Import them from ``skcube``."""

from ._calibrator import Calibrator

__all__ = ["Calibrator"]
