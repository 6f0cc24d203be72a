"""The effects of a trial's arms. Import them from ``skcube``."""

from ._treatment_effect import TreatmentEffect

__all__ = ["TreatmentEffect"]
