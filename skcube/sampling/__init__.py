"""Samplers. Exporting one here makes it a ``method=`` and puts it through the contract tests."""

from ._cube import CubeSampler

__all__ = ["CubeSampler"]
