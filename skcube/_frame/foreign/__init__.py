"""Polars, Arrow and DuckDB, through Narwhals. No other module knows them."""

from .conversion import as_pandas, is_foreign, is_foreign_column, library_of, taken
from .source import Source, as_polars

__all__ = [
    "Source",
    "as_pandas",
    "as_polars",
    "is_foreign",
    "is_foreign_column",
    "library_of",
    "taken",
]
