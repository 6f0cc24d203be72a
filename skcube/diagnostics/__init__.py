"""Measures of how good a design, or one of its draws, is."""

__all__: list[str] = []
