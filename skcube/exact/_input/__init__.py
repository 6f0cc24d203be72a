"""A regression, read from columns, from a formula or from a statsmodels fit."""

from .formula import from_formula
from .model import Model, Term, from_columns
from .record import warn_of_design
from .results import from_results
from .success import SuccessTable

__all__ = [
    "Model",
    "SuccessTable",
    "Term",
    "from_columns",
    "from_formula",
    "from_results",
    "warn_of_design",
]
