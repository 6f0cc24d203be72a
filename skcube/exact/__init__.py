"""Exact conditional tests for Poisson and logistic regression."""

from ._regression import ExactLogisticTest, ExactPoissonTest

__all__ = ["ExactLogisticTest", "ExactPoissonTest"]
