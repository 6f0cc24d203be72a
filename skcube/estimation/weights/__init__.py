"""Adjustments to the weights. Import them from ``skcube``."""

from ._calibrator import Calibrator
from ._respondents import respondents

__all__ = ["Calibrator", "respondents"]
