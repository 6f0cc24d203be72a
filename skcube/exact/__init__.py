"""Exact tests."""

__all__: list[str] = []
