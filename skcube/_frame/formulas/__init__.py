"""Formulas, as statsmodels reads them."""

from .matrices import Evaluated, evaluate, has_values
from .outcome import Denominator, LeftSide
from .syntax import (
    QUOTED,
    bare_name,
    expression,
    is_bitwise,
    is_operation,
    names_in,
    parse_terms,
    sides,
)
from .terms import ModelMatrix

__all__ = [
    "QUOTED",
    "Denominator",
    "Evaluated",
    "LeftSide",
    "ModelMatrix",
    "bare_name",
    "evaluate",
    "expression",
    "has_values",
    "is_bitwise",
    "is_operation",
    "names_in",
    "parse_terms",
    "sides",
]
