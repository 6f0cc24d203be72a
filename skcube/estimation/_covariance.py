"""The covariance of many estimates, kept as sums of squares of their scores.

The variances need only the diagonal, and a contrast only its own scores. So the matrix of outputs
by outputs is formed only if it is asked for.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from .._kernels import Codes, Flags, Floats
from .._records import Scores

# How a sum of squares comes about: by picks within strata, by counts that are independent, or not
# by any resampling of rows.
Law = Literal["picks", "counts", "signs"]


class Fit(Protocol):
    """A weighted regression within strata."""

    weight: Floats
    stratum: Codes
    basis: Floats
    leverage: Floats
    rank: int

    def less_slopes(self, scores: Scores) -> Scores: ...

    def residuals(self, outcomes: Floats | Scores) -> Floats: ...

    def sum_of_squares(self, scores: Floats | Scores, factor: Floats) -> Floats: ...

    def sum_of_products(self, scores: Scores, factor: Floats) -> Floats: ...


class Root(NamedTuple):
    """A matrix B whose B'B is a covariance. ``times(z)`` is z'B, for z with ``n_rows`` rows."""

    n_rows: int
    times: Callable[[Floats], Floats]
    squares: Squares | None = None  # whose rows of positive factor these are


class Term(Protocol):
    """One part of a covariance."""

    def diagonal(self) -> Floats: ...

    def matrix(self) -> Floats: ...

    def combined(self, weights: sparse.csr_array) -> Term:
        """The same for linear combinations of the outputs, one in each column of ``weights``."""

    def roots(self) -> Iterator[Root]:
        """Matrices whose B'B add up to this."""


class Combinable(Protocol):
    """What becomes a part of a covariance once the outputs are chosen."""

    def combined(self, weights: sparse.csr_array) -> Term: ...


class Squares(NamedTuple):
    """The sum over the rows of ``factor`` times the squared scores, or their residuals."""

    scores: Scores
    factor: Floats
    fit: Fit | None = None
    law: Law = "signs"

    def diagonal(self) -> Floats:
        if self.scores.is_cheaper_formed:
            return self.scores.by_blocks(self._of_columns, np.arange(self.scores.shape[1]))
        if self.fit is None:
            return self.scores.squares(self.factor)
        return self.fit.sum_of_squares(self.scores, self.factor)

    def _of_columns(self, values: Floats) -> Floats:
        return self.factor @ np.square(values if self.fit is None else self.fit.residuals(values))

    def matrix(self) -> Floats:
        if self.fit is None:
            return self.scores.products(self.scores, self.factor)
        return self.fit.sum_of_products(self.scores, self.factor)

    def combined(self, weights: sparse.csr_array) -> Squares:
        return self._replace(scores=self.scores.combined(weights))

    def roots(self) -> Iterator[Root]:
        used = np.flatnonzero(self.factor > 0)

        def times(signs: Floats) -> Floats:
            vectors = np.zeros((len(self.factor), signs.shape[1]))
            vectors[used] = np.sqrt(self.factor[used, None]) * signs
            if self.fit is not None:
                weight = self.fit.weight[:, None]
                vectors = weight * self.fit.residuals(vectors / weight)
            return self.scores.project(vectors)

        yield Root(len(used), times, self)


class Errors(NamedTuple):
    """The sum of the squares of a few errors of every output, such as those of replicates."""

    values: Floats  # errors by outputs

    def diagonal(self) -> Floats:
        return np.asarray(np.einsum("ij,ij->j", self.values, self.values))

    def matrix(self) -> Floats:
        return self.values.T @ self.values

    def combined(self, weights: sparse.csr_array) -> Errors:
        return Errors(np.asarray(weights.T @ self.values.T).T)

    def roots(self) -> Iterator[Root]:
        values = self.values[self.values.any(axis=1)]
        yield Root(len(values), lambda signs: signs.T @ values)


class Products(NamedTuple):
    """The symmetric part of ``left.T @ right``."""

    left: sparse.csr_array
    right: sparse.csr_array

    def diagonal(self) -> Floats:
        return np.ravel(self.left.multiply(self.right).sum(axis=0))

    def matrix(self) -> Floats:
        matrix = (self.left.T @ self.right).toarray()
        return np.asarray((matrix + matrix.T) / 2)

    def combined(self, weights: sparse.csr_array) -> Products:
        return Products(
            sparse.csr_array(self.left @ weights), sparse.csr_array(self.right @ weights)
        )

    def roots(self) -> Iterator[Root]:
        raise TypeError("A product of two matrices has no root.")


class Mapped(NamedTuple):
    """Linear combinations of a term's outputs, which are not formed until they are needed."""

    term: Combinable
    weights: sparse.csr_array

    def diagonal(self) -> Floats:
        return self.term.combined(self.weights).diagonal()

    def matrix(self) -> Floats:
        return self.term.combined(self.weights).matrix()

    def combined(self, weights: sparse.csr_array) -> Mapped:
        return Mapped(self.term, sparse.csr_array(self.weights @ weights))

    def roots(self) -> Iterator[Root]:
        return self.term.combined(self.weights).roots()


class NotNegative(NamedTuple):
    """A difference of two covariances, in which a negative variance counts as 0."""

    difference: Covariance

    def diagonal(self) -> Floats:
        return np.maximum(self.difference.variance, 0.0)

    def matrix(self) -> Floats:
        kept = self.difference.variance > 0
        return np.asarray(self.difference.matrix() * kept * kept[:, None])

    def combined(self, weights: sparse.csr_array) -> NotNegative:
        return NotNegative(self.difference.combined(weights))

    def roots(self) -> Iterator[Root]:
        raise TypeError("A difference of covariances has no root.")


@dataclass(frozen=True)
class Covariance:
    """A sum of terms, each times a number."""

    unknown: Flags  # the outputs whose variance can't be estimated
    parts: tuple[tuple[float, Term], ...] = ()

    @classmethod
    def of(cls, n_outputs: int, *terms: Term) -> Covariance:
        return cls(np.zeros(n_outputs, bool), tuple((1.0, term) for term in terms))

    @classmethod
    def of_squares(
        cls, scores: Scores, factor: Floats, fit: Fit | None = None, law: Law = "signs"
    ) -> Covariance:
        terms = [Squares(scores, factor, fit, law)] if factor.any() else []
        return cls.of(scores.shape[1], *terms)

    @classmethod
    def of_errors(cls, errors: Floats) -> Covariance:
        """From one error for each output, or several."""
        return cls.of(errors.shape[-1], Errors(np.atleast_2d(errors)))

    def __add__(self, other: Covariance) -> Covariance:
        return Covariance(self.unknown | other.unknown, self.parts + other.parts)

    def times(self, number: float) -> Covariance:
        parts = tuple((number * multiple, term) for multiple, term in self.parts if number)
        return replace(self, parts=parts)

    def without(self, unknown: Flags | bool = True) -> Covariance:
        """This, with no variance for some of the outputs."""
        result = replace(self, unknown=self.unknown | unknown)
        if "variance" in vars(self):
            vars(result)["variance"] = np.where(result.unknown, np.nan, self.variance)
        return result

    @cached_property
    def variance(self) -> Floats:
        variance = np.where(self.unknown, np.nan, 0.0)
        for number, term in self.parts:
            variance += number * term.diagonal()
        return variance

    def products(self) -> Floats:
        """The matrix, for a caller that has the variances already."""
        matrix = np.where(self.unknown | self.unknown[:, None], np.nan, 0.0)
        for number, term in self.parts:
            matrix += number * term.matrix()
        return np.asarray((matrix + matrix.T) / 2)

    def matrix(self) -> Floats:
        matrix = self.products()
        # The diagonal's own formulas lose less to rounding.
        np.fill_diagonal(matrix, self.variance)
        void = self.variance == 0
        return np.where((void | void[:, None]) & ~np.isnan(matrix), 0.0, matrix)

    def combined(self, weights: sparse.csr_array) -> Covariance:
        """The covariance of linear combinations, one in each column of ``weights``."""
        unknown = abs(weights).T @ self.unknown.astype(np.float64) > 0
        return Covariance(
            unknown, tuple((multiple, term.combined(weights)) for multiple, term in self.parts)
        )

    def take(self, picking: sparse.csr_array) -> Covariance:
        """As ``combined``, for columns that each pick one output."""
        result = self.combined(picking)
        vars(result)["variance"] = picking.T @ self.variance
        return result

    def roots(self) -> Iterator[tuple[float, Root]]:
        """Each root, and the number that multiplies it."""
        for number, term in self.parts:
            yield from ((np.sqrt(number), root) for root in term.roots() if root.n_rows)
