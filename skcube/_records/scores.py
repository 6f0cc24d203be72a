"""Linearized values for many outputs at once, in the memory of one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._kernels import Codes, Flags, Floats, Indices
from .._utils import Matrix, as_array, scaled_rows, side_by_side

# Up to this many outputs, residuals are formed. Beyond, only their sums of squares are.
MOST_DENSE = 4
# It bounds the memory, and changes no result.
_CELLS_AT_ONCE = 2**21


def indicator(codes: Codes | Indices, n_codes: int) -> sparse.csr_array:
    """The sparse matrix with a 1 in each row, in the column of its code."""
    n_rows = len(codes)
    starts = np.arange(n_rows + 1, dtype=codes.dtype if codes.itemsize >= 4 else np.intp)
    return sparse.csr_array((np.ones(n_rows), codes, starts), (n_rows, n_codes))


def picking(positions: Indices, size: int) -> sparse.csr_array:
    """The sparse matrix that takes the columns at some positions, out of so many."""
    return sparse.csr_array(sparse.eye_array(size, format="csc")[:, positions])


def sum_by(codes: Codes, n_codes: int, values: Any) -> Any:
    """The sums of the rows of an array or a sparse matrix, for each code."""
    n_rows = len(codes)
    if not sparse.issparse(values):
        if values.ndim == 1 or not values.shape[1]:
            is_flat = values.ndim == 1
            return np.bincount(codes, values, n_codes) if is_flat else np.empty((n_codes, 0))
        return indicator(codes, n_codes).T @ values
    if values.format != "csr" or n_codes * values.shape[1] > n_rows:
        return sparse.csr_array(indicator(codes, n_codes).T @ values)
    # Counting into a small table is many times as fast as a product of sparse matrices.
    width = values.shape[1]
    cell = np.repeat(codes, np.diff(values.indptr)) * np.intp(width) + values.indices
    sums = np.bincount(cell, values.data, n_codes * width).astype(np.float64, copy=False)
    return sparse.csr_array(sums.reshape(n_codes, width))


def dense(values: Floats | sparse.csr_array | Scores) -> Floats:
    """A matrix of any kind as an array."""
    if isinstance(values, Scores):
        return values.columns(slice(None))
    return as_array(values)


@dataclass(frozen=True)
class Scores:
    """The matrix ``entries - left @ right``, rows by outputs, which is never formed.

    A domain's values are 0 outside it, so ``entries`` is sparse. Their residuals from a regression
    are not, but they differ from them by a product of low rank. Where the regression is on the
    levels of a category, ``left`` is sparse too.
    """

    entries: sparse.csr_array
    left: Matrix
    right: Floats
    # The outputs stand for the rows themselves, so only what is linear in an outcome applies.
    of_any_outcome: bool = False
    # They are of counts, so what is left of terms that cancel is 0, and is not worth forming.
    are_counts: bool = False

    @classmethod
    def identity(cls, n_rows: int) -> Scores:
        """One output a row. Their covariance is the quadratic form that a variance stands for."""
        return replace(cls.of(sparse.eye_array(n_rows, format="csr")), of_any_outcome=True)

    @classmethod
    def of_product(cls, left: Matrix, right: Floats) -> Scores:
        """The matrix ``left @ right``."""
        return cls(sparse.csr_array((left.shape[0], right.shape[1])), left, -right)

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
            side_by_side(*(part.left for part in parts)),
            np.vstack([part.right for part in parts]),
        )
        return cls(entries, left, right, any(part.of_any_outcome for part in parts))

    @classmethod
    def side_by_side(cls, parts: list[Scores]) -> Scores:
        """The outputs of some scores, one after another."""
        if len(parts) == 1:
            return parts[0]
        entries = sparse.csr_array(sparse.hstack([part.entries for part in parts], format="csr"))
        left = side_by_side(*(part.left for part in parts))
        return cls(entries, left, linalg.block_diag(*(part.right for part in parts)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.left.shape[0], self.right.shape[1]

    def less(self, left: Matrix, right: Floats) -> Scores:
        """These scores less ``left @ right``."""
        left, right = side_by_side(self.left, left), np.vstack([self.right, right])
        return replace(self, left=left, right=right)

    def minus(self, other: Scores) -> Scores:
        """These scores less others."""
        return Scores.added([self, replace(other, entries=-other.entries, right=-other.right)])

    def scaled(self, factor: Floats | float) -> Scores:
        """Each row times its factor."""
        if np.all(factor == 1):
            return self
        return self.mapped(sparse.diags_array(np.broadcast_to(factor, self.shape[0])).tocsr())

    def mapped(self, matrix: sparse.csr_array) -> Scores:
        """A sparse matrix times these scores."""
        entries = sparse.csr_array(matrix @ self.entries)
        return replace(self, entries=entries, left=matrix @ self.left)

    def summed(self, codes: Codes, n_codes: int) -> Scores:
        """The sums of the rows, for each code."""
        entries, left = (sum_by(codes, n_codes, matrix) for matrix in (self.entries, self.left))
        return replace(self, entries=entries, left=left)

    def combined(self, matrix: sparse.csr_array) -> Scores:
        """These scores times a sparse matrix."""
        right = np.asarray(matrix.T @ self.right.T).T
        return Scores(sparse.csr_array(self.entries @ matrix), self.left, right)

    def take_outputs(self, picking: sparse.csr_array) -> Scores:
        """As ``combined``, without the columns of ``left`` that the picked outputs don't use."""
        picked = self.combined(picking)
        if (is_used := picked.right.any(axis=1)).all():
            return picked
        return Scores(
            picked.entries, picked.left[:, np.flatnonzero(is_used)], picked.right[is_used]
        )

    def take(self, wanted: Flags) -> Scores:
        """The rows that a mask marks."""
        if wanted.all():
            return self
        rows = np.flatnonzero(wanted)
        return replace(self, entries=self.entries[rows], left=self.left[rows])

    def project(self, vectors: Matrix) -> Floats:
        """``vectors.T`` times these scores."""
        left, right = self.left, self.right
        if sparse.issparse(left) and self.shape[0] < 8 * left.shape[1] and vectors.shape[1] > 1:
            # These few rows are sums over many levels, whose products would not be sparse.
            return np.asarray(self._project_entries(vectors) - vectors.T @ (left @ right))
        return np.asarray(self._project_entries(vectors) - vectors.T @ left @ right)

    def _project_entries(self, vectors: Matrix) -> Floats:
        return as_array(self.entries.T @ vectors).T

    def at(self, rows: Indices, outputs: Indices) -> Floats:
        """Some of the entries, without the others."""
        values, left = np.ravel(self.entries[rows, outputs]), self.left
        if self.shape[0] * self.shape[1] <= 4 * len(rows):
            return np.asarray(values - (left @ self.right)[rows, outputs])
        width = left.shape[1] if isinstance(left, np.ndarray) else np.diff(left.indptr).max()
        step = _CELLS_AT_ONCE // max(width, 1) + 1
        for start in range(0, len(rows) if width else 0, step):
            some = slice(start, start + step)
            entries = sparse.coo_array(left[rows[some]])
            products = entries.data * self.right[entries.col, outputs[some][entries.row]]
            values[some] -= np.bincount(entries.row, products, entries.shape[0])
        return values

    def columns(self, some: slice | Indices) -> Floats:
        """Some of the columns, as an array."""
        right = self.right[:, some]
        is_all = isinstance(some, slice) and right.shape == self.right.shape
        values = dense(self.entries if is_all else self.entries[:, some])
        if len(right):
            values -= self.left @ right
        return values

    @property
    def is_cheaper_formed(self) -> bool:
        """Whether the columns take less work than sums of products of the parts."""
        left, (n_rows, n_outputs) = self.left, self.shape
        return not isinstance(left, np.ndarray) and n_rows * n_outputs < 4 * left.nnz

    def by_blocks(self, of_columns: Callable[[Floats], Floats], outputs: Indices) -> Floats:
        """A number for each of these outputs, from a few formed columns at a time."""
        by_column = replace(self, entries=self.entries.tocsc())
        blocks = np.split(outputs, range(MOST_DENSE, len(outputs), MOST_DENSE))
        return np.concatenate([of_columns(by_column.columns(some)) for some in blocks])

    def dot(self, other: Scores, factor: Floats) -> Floats:
        """For each output, the sum over the rows of ``factor`` times both scores."""
        sums = factor @ self.entries.multiply(other.entries)
        sums -= (self.project(scaled_rows(factor, other.left)) * other.right).sum(axis=0)
        mixed = other._project_entries(scaled_rows(factor, self.left))
        return np.asarray(sums - (mixed * self.right).sum(axis=0))

    def products(self, other: Scores, factor: Floats) -> Floats:
        """Outputs by outputs: the sum over the rows of ``factor`` times both scores."""
        sums = dense(self.entries.T @ (sparse.diags_array(factor) @ other.entries))
        sums -= self.project(scaled_rows(factor, other.left)).T @ other.right
        return np.asarray(
            sums - self.right.T @ other._project_entries(scaled_rows(factor, self.left))
        )

    def mend(self, squares: Floats, factor: Floats, formed: Callable[[Floats], Floats]) -> Floats:
        """Sums of ``squares``, of which those that are left of terms that cancel are ``formed``."""
        left = self.left
        if isinstance(left, np.ndarray):
            by_term = np.einsum("i,ij,ij->j", factor, left, left)
        else:
            by_term = factor @ left.multiply(left)
        raw = factor @ self.entries.multiply(self.entries) + by_term @ np.square(self.right)
        if self.are_counts:
            return np.where(squares < 1e-12 * raw, 0.0, squares)
        if len(unsure := np.flatnonzero(squares < 1e-6 * raw)):
            squares[unsure] = self.by_blocks(formed, unsure)
        return squares

    def squares(self, factor: Floats) -> Floats:
        """For each output, the sum of ``factor`` times the squares."""
        if self.shape[1] == 1:
            return np.asarray(factor @ np.square(dense(self)))
        return self.mend(self.dot(self, factor), factor, lambda values: factor @ np.square(values))
