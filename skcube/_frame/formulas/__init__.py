"""Formulas, as statsmodels reads them."""

from .matrices import Evaluated, FormulaError, evaluate
from .syntax import expression, is_bitwise, is_operation, sides
from .terms import ModelMatrix

__all__ = [
    "Evaluated",
    "FormulaError",
    "ModelMatrix",
    "evaluate",
    "expression",
    "is_bitwise",
    "is_operation",
    "sides",
]
