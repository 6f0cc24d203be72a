"""A regression with slopes of its own in each stratum, for a draw that balanced each."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._kernels import Codes, Flags, Floats, grams_by, mapped_by
from ..._records import MOST_DENSE, Scores, dense
from ..fits import StratifiedRegression


class SlopesByStratum:
    """The terms of a ``pooled`` fit, in each of the ``own`` strata. The others have no fit.

    With Q the sparse matrix of each stratum's orthonormal terms, the residuals are Z - Q Q' W Z.
    """

    def __init__(self, pooled: StratifiedRegression, is_separate: Flags) -> None:
        self.pooled, self.weight, self.stratum = pooled, pooled.weight, pooled.stratum
        self.places = np.where(is_separate, np.cumsum(is_separate) - 1, -1).astype(np.int32)
        self.rank, place = pooled.rank, self.places[pooled.stratum]
        rows = np.ascontiguousarray(pooled.basis)
        values, axes = np.linalg.eigh(grams_by(rows, self.weight, place, int(is_separate.sum())))
        varies = values > np.maximum(1e-9 * values[:, -1:], 1e-18)
        self.whitening = axes * (varies / np.sqrt(np.where(varies, values, 1.0)))[:, None]
        self.constant = 1 / np.sqrt(np.bincount(self.stratum, self.weight)[is_separate])
        self.terms = self._placed(rows, pooled.stratum, self.constant)
        self.basis = self.terms.data.reshape(len(rows), -1)[:, 1:]
        whole = self.terms.data.reshape(len(rows), -1)
        self.leverage = self.weight * np.einsum("ij,ij->i", whole, whole)

    def _placed(self, rows: Floats, stratum: Codes, first: Floats) -> sparse.csr_array:
        place, width = self.places[stratum], self.rank + 1
        values = mapped_by(rows, place, first, self.whitening)
        columns = (np.maximum(place, 0) * width)[:, None] + np.arange(width, dtype=np.int32)
        kind = np.int32 if values.size < 2**31 else np.int64
        starts = np.arange(len(rows) + 1, dtype=kind) * width
        shape = len(rows), len(first) * width
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape)

    def _summing(self, factor: Floats) -> sparse.csr_array:
        return sparse.csr_array((sparse.diags_array(factor) @ self.terms).T)

    def fitted(self, scores: Scores, terms: Floats, stratum: Codes) -> Scores:
        """The slopes of these scores, times other rows of the terms, which lie in these strata."""
        rows = np.ascontiguousarray(terms @ self.pooled.whitening[: terms.shape[1]])
        placed = self._placed(rows, stratum, 0 * self.constant)
        return Scores.of_product(placed, dense(scores.mapped(self._summing(self.weight))))

    def less_slopes(self, scores: Scores) -> Scores:
        """The residuals, which are not formed."""
        return scores.less(self.terms, dense(scores.mapped(self._summing(self.weight))))

    def residuals(self, outcomes: Floats | Scores) -> Floats:
        values = dense(outcomes)
        return np.asarray(values - self.terms @ (self.terms.T @ (self.weight[:, None] * values)))

    def _parts(self, scores: Scores, factor: Floats) -> tuple[Scores, Scores, Scores]:
        """Q' W Z, Q' F Z, and Q' F Q Q' W Z."""
        coordinates, summing = scores.mapped(self._summing(self.weight)), self._summing(factor)
        gram = sparse.csr_array(summing @ self.terms)
        return coordinates, scores.mapped(summing), coordinates.mapped(gram)

    def sum_of_squares(self, scores: Floats | Scores, factor: Floats) -> Floats:
        """The sum of ``factor`` times the squared residuals, for each output."""
        if isinstance(scores, np.ndarray) or scores.shape[1] <= MOST_DENSE:
            return np.asarray(factor @ np.square(self.residuals(scores)))
        (of_slopes, cross, fitted), ones = self._parts(scores, factor), np.ones(self.terms.shape[1])
        squares = (
            scores.dot(scores, factor)
            - 2 * of_slopes.dot(cross, ones)
            + of_slopes.dot(fitted, ones)
        )
        return scores.mend(squares, factor, lambda values: self.sum_of_squares(values, factor))

    def sum_of_products(self, scores: Scores, factor: Floats) -> Floats:
        """Outputs by outputs: the sum of ``factor`` times both residuals."""
        if scores.shape[1] <= MOST_DENSE or scores.shape[0] * scores.shape[1] <= 2**20:
            residuals = self.residuals(scores)
            return residuals.T @ (factor[:, None] * residuals)
        (squares, cross, fitted), ones = self._parts(scores, factor), np.ones(self.terms.shape[1])
        mixed = squares.products(cross, ones)
        return scores.products(scores, factor) - mixed - mixed.T + squares.products(fitted, ones)
