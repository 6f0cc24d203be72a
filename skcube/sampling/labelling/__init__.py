"""The designs that choose rows to label. Import them from ``skcube``."""

from ._evaluation import EvaluationSampler

__all__ = ["EvaluationSampler"]
