"""The effects of a trial's arms. Import them from ``skcube``."""

from ._checks import check_missing_shares
from ._treatment_effect import TreatmentEffect, first_effect

__all__ = ["TreatmentEffect", "check_missing_shares", "first_effect"]
