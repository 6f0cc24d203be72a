"""Any function of the rows and their weights, and the built-in ones."""

from ._cells import Cells
from ._classification import Classified, OfClassifier
from ._estimator import FunctionEstimator
from ._income import Gini, PovertyRate, QuintileRatio
from ._indicator import BuiltIn
from ._moments import Correlation, StandardDeviation

__all__ = [
    "BuiltIn",
    "Cells",
    "Classified",
    "Correlation",
    "FunctionEstimator",
    "Gini",
    "OfClassifier",
    "PovertyRate",
    "QuintileRatio",
    "StandardDeviation",
]
