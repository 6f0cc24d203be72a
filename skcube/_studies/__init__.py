"""Planning that needs a design's own draws or its analysis: sizes, power and probabilities."""

from ._optimal import optimal_probabilities
from ._power import detectable_effect, power, power_curve
from ._sample_size import precision_curve, sample_size

__all__ = [
    "detectable_effect",
    "optimal_probabilities",
    "power",
    "power_curve",
    "precision_curve",
    "sample_size",
]
