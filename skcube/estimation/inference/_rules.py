"""The rules for the limits of amounts, of their ratios and of quantiles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse, special

from ..._kernels import Flags, Floats, Indices


class Rule(Protocol):
    """A published way to make limits. Its arrays have an entry for every output."""

    @property
    def name(self) -> Any: ...

    @property
    def df(self) -> Floats: ...

    def reach(self, outputs: Indices, tail: Floats, side: Floats) -> Floats:
        """How far from these outputs' estimates a limit lies, which grows as ``tail`` falls.

        ``side`` is -1 or 1, and ``tail`` is the chance of missing on that side, up to a half.
        """


def t_quantile(df: Floats | float, tail: Floats | float) -> Floats:
    """The value that Student's t exceeds with the chance ``tail``."""
    return np.asarray(-special.stdtrit(np.maximum(df, 1), tail))


def entries_of(starts: Indices, columns: Indices) -> tuple[Indices, Indices]:
    """For the entries of some columns of a sparse matrix: their column's place, and their own."""
    counts = np.diff(starts)[columns]
    place = np.repeat(np.arange(len(columns)), counts)
    return place, np.arange(len(place)) + (starts[columns] + counts - counts.cumsum())[place]


@dataclass(frozen=True)
class Student:
    """t times the standard error."""

    std_error: Floats
    df: Floats
    name = "Student"

    def reach(self, outputs: Indices, tail: Floats, side: Floats) -> Floats:
        error = self.std_error[outputs]
        return np.asarray(error * np.where(error > 0, t_quantile(self.df[outputs], tail), 0.0))


class Shape(NamedTuple):
    """How an estimate's error differs from a normal one of known variance v."""

    widening: Floats  # of v, for the units that a fit follows
    df: Floats  # of v
    covariance: Floats  # of the estimate with v, over v
    third: Floats  # the estimate's third central moment, over v


@dataclass(frozen=True)
class KottLiu:
    """The estimate + δ ± sqrt(t² v + δ²), with δ = z² covariance / 2 + (1 - z²) third / 6.

    A sample that lacks the large values has both too low an estimate and too small a standard
    error, and the shift of Kott and Liu (2009) allows for that. No limit is inside Student's.
    """

    student: Student
    shape: Shape
    name = "Kott-Liu"

    @property
    def df(self) -> Floats:
        return self.shape.df

    def reach(self, outputs: Indices, tail: Floats, side: Floats) -> Floats:
        widening, df, covariance, third = (values[outputs] for values in self.shape)
        square = special.ndtri(tail) ** 2
        shift = square * covariance / 2 + (1 - square) * third / 6
        margin = t_quantile(df, tail) * self.student.std_error[outputs] * np.sqrt(widening)
        shifted = side * shift + np.hypot(margin, shift)
        return np.asarray(np.maximum(shifted, self.student.reach(outputs, tail, side)))


@dataclass(frozen=True)
class Logarithmic:
    """The limits of a positive ratio's logarithm, whose error is the ratio's over the ratio."""

    linear: KottLiu
    ratio: Floats
    name = "Kott-Liu, of the logarithm"

    @property
    def df(self) -> Floats:
        return self.linear.df

    def reach(self, outputs: Indices, tail: Floats, side: Floats) -> Floats:
        ratio, linear = self.ratio[outputs], self.linear.reach(outputs, tail, side)
        with np.errstate(over="ignore"):
            return np.asarray(ratio * np.abs(np.expm1(side * linear / ratio)))


@dataclass(frozen=True)
class Fieller:
    """The values r for which the numerator less r times the denominator could be 0 (Fieller, 1954).

    They have no bounds if the denominator could be 0 itself. A long tail moves them out as far as
    it would move Student's.
    """

    linear: KottLiu
    relative_variance: Floats  # of the denominator
    covariance: Floats  # of the ratio with the denominator, over the denominator
    name = "Fieller"

    @property
    def df(self) -> Floats:
        return self.linear.student.df

    def reach(self, outputs: Indices, tail: Floats, side: Floats) -> Floats:
        student = self.linear.student
        margin = student.reach(outputs, tail, side)
        with np.errstate(all="ignore"):
            square = np.square(margin / student.std_error[outputs])
            room = 1 - square * self.relative_variance[outputs]
            lean = square * self.covariance[outputs]
            reach = (np.sqrt(np.square(lean) + room * np.square(margin)) - side * lean) / room
            reach += self.linear.reach(outputs, tail, side) - margin
        return np.where(room > 0, reach, np.inf)


@dataclass(frozen=True)
class Woodruff:
    """The limits of the share below a quantile, read back through the distribution function.

    They are F⁻¹(q ± t s), where s is that share's standard error (Woodruff, 1952).
    """

    student: Student  # of that share
    share: Floats
    quantile: Callable[[Indices, Floats], Floats]  # of some outputs, each at a share
    has_ends: Flags  # downwards and upwards: whether it is known what lies beyond the sample
    unseen: Floats  # if all its rows are alike, the share of one that is not
    name = "Woodruff"

    @property
    def df(self) -> Floats:
        return self.student.df

    def reach(self, outputs: Indices, tail: Floats, side: Floats) -> Floats:
        share = self.share[outputs]
        margin = self.student.reach(outputs, tail, side) - np.log(tail) * self.unseen[outputs]
        limit = self.quantile(outputs, share + side * margin)
        return np.asarray(np.abs(limit - self.quantile(outputs, share)))

    def is_cut(self, tail: float, alternative: str = "two-sided") -> Flags:
        """The outputs whose limits stop at the sample's most extreme value."""
        outputs, ones = np.arange(len(self.share)), np.ones(len(self.share))
        is_beyond = self.student.reach(outputs, tail * ones, ones) > [self.share, 1 - self.share]
        is_open = self.has_ends | [alternative == "less", alternative == "greater"]
        return np.asarray((is_beyond & ~is_open[:, None]).any(axis=0))


@dataclass(frozen=True)
class ZouDonner:
    """A contrast's limit from the distances r to its parts' own limits (Zou and Donner, 2008).

    Its square is Σ r² + ρ ((Σ r)² - Σ r²), where ρ is the parts' mean correlation.
    """

    reach_of_parts: Callable[[Indices, Floats, Floats], Floats]
    errors_of_parts: Floats
    weights: sparse.csc_array  # parts by contrasts
    variance: Floats
    df: Floats
    name = "Zou-Donner"

    def reach(self, outputs: Indices, tail: Floats, side: Floats) -> Floats:
        place, entry = entries_of(self.weights.indptr, outputs)
        weight, part = self.weights.data[entry], self.weights.indices[entry]
        part_reach = self.reach_of_parts(part, tail[place], side[place] * np.sign(weight))

        def squares_and_products(values: Floats) -> tuple[Floats, Floats]:
            squares = np.asarray(np.bincount(place, np.square(weight * values)), np.float64)
            return squares, np.square(np.bincount(place, np.abs(weight) * values)) - squares

        with np.errstate(all="ignore"):
            apart, most = squares_and_products(self.errors_of_parts[part])
            correlation = np.where(most > 1e-12 * apart, (self.variance[outputs] - apart) / most, 0)
            squares, products = squares_and_products(part_reach)
            reach = np.sqrt(np.maximum(squares + correlation * products, 0.0))
        return np.where(np.isinf(squares), np.inf, reach)
