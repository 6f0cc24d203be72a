"""A regression, read from columns, from a formula or from a statsmodels fit."""

from .formula import from_formula
from .model import Model, from_columns
from .results import from_results
from .success import Summary

__all__ = ["Model", "Summary", "from_columns", "from_formula", "from_results"]
