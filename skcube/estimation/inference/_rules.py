"""The rules for the limits of amounts, of their ratios and of quantiles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from ..._kernels import Floats, Indices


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


def t_quantile(df: Floats, tail: Floats) -> Floats:
    """The value that Student's t exceeds with the chance ``tail``."""
    return np.asarray(np.abs(special.stdtrit(np.maximum(df, 1), tail)))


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
    """The limits of the share below a quantile, read back through the distribution function."""

    student: Student  # of that share
    share: Floats
    quantile: Callable[[Indices, Floats], Floats]  # of some outputs, each at a share
    name = "Woodruff"

    @property
    def df(self) -> Floats:
        return self.student.df

    def reach(self, outputs: Indices, tail: Floats, side: Floats) -> Floats:
        share = self.share[outputs]
        limit = self.quantile(outputs, share + side * self.student.reach(outputs, tail, side))
        return np.asarray(np.abs(limit - self.quantile(outputs, share)))
