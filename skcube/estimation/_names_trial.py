"""Public names."""

from ._randomization import RandomizationTest
from ._treatment_effect import TreatmentEffect

__all__ = ["RandomizationTest", "TreatmentEffect"]
