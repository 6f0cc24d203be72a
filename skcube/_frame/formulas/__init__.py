"""Formulas, as statsmodels reads them."""

from .matrices import Evaluated, FormulaError, evaluate
from .syntax import expression, is_bitwise, is_operation, sides

__all__ = [
    "Evaluated",
    "FormulaError",
    "evaluate",
    "expression",
    "is_bitwise",
    "is_operation",
    "sides",
]
