"""Linearized values for many outputs at once, in the memory of one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._kernels import Codes, Flags, Floats, Indices


def indicator(codes: Codes, n_codes: int) -> sparse.csr_array:
    """The sparse matrix with a 1 in each row, in the column of its code."""
    n_rows = len(codes)
    return sparse.csr_array((np.ones(n_rows), codes, np.arange(n_rows + 1)), (n_rows, n_codes))


def dense(values: Floats | sparse.csr_array | Scores) -> Floats:
    """A matrix of any kind as an array."""
    if isinstance(values, Scores):
        return values.columns(slice(None))
    return np.asarray(values if isinstance(values, np.ndarray) else values.toarray(), np.float64)


@dataclass(frozen=True)
class Scores:
    """The matrix ``entries - left @ right``, rows by outputs, which is never formed.

    A domain's values are 0 outside it, so ``entries`` is sparse. Their residuals from a regression
    are not, but they differ from them by a product of low rank.
    """

    entries: sparse.csr_array
    left: Floats
    right: Floats

    @classmethod
    def of(cls, values: Floats | sparse.csr_array) -> Scores:
        """A matrix, with nothing taken from it."""
        n_rows, n_outputs = values.shape
        return cls(sparse.csr_array(values), np.empty((n_rows, 0)), np.empty((0, n_outputs)))

    @classmethod
    def added(cls, parts: list[Scores]) -> Scores:
        """The sum of some scores."""
        entries = sparse.csr_array(sum(part.entries for part in parts))
        left, right = (
            np.hstack([part.left for part in parts]),
            np.vstack([part.right for part in parts]),
        )
        return cls(entries, left, right)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), self.right.shape[1]

    def less(self, left: Floats, right: Floats) -> Scores:
        """These scores less ``left @ right``."""
        return Scores(self.entries, np.hstack([self.left, left]), np.vstack([self.right, right]))

    def mapped(self, matrix: sparse.csr_array) -> Scores:
        """A sparse matrix times these scores."""
        return Scores(sparse.csr_array(matrix @ self.entries), matrix @ self.left, self.right)

    def combined(self, matrix: sparse.csr_array) -> Scores:
        """These scores times a sparse matrix."""
        right = np.asarray(matrix.T @ self.right.T).T
        return Scores(sparse.csr_array(self.entries @ matrix), self.left, right)

    def take(self, wanted: Flags) -> Scores:
        """The rows that a mask marks."""
        if wanted.all():
            return self
        return Scores(self.entries[np.flatnonzero(wanted)], self.left[wanted], self.right)

    def project(self, vectors: Floats) -> Floats:
        """``vectors.T`` times these scores."""
        return np.asarray((self.entries.T @ vectors).T - vectors.T @ self.left @ self.right)

    def columns(self, some: slice | Indices) -> Floats:
        """Some of the columns, as an array."""
        return dense(self.entries[:, some]) - self.left @ self.right[:, some]

    def dot(self, other: Scores, factor: Floats) -> Floats:
        """For each output, the sum over the rows of ``factor`` times both scores."""
        sums = factor @ self.entries.multiply(other.entries)
        sums -= (self.project(factor[:, None] * other.left) * other.right).sum(axis=0)
        mixed = (other.entries.T @ (factor[:, None] * self.left)).T
        return np.asarray(sums - (mixed * self.right).sum(axis=0))

    def squares(self, factor: Floats) -> Floats:
        """For each output, the sum of ``factor`` times the squares."""
        if self.shape[1] == 1:
            return np.asarray(factor @ np.square(dense(self)))
        return np.maximum(self.dot(self, factor), 0.0)
