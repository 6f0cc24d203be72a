"""The analysis of trials. Import it from ``skcube``."""

from ._randomization import RandomizationTest
from ._treatment_effect import TreatmentEffect

__all__ = ["RandomizationTest", "TreatmentEffect"]
