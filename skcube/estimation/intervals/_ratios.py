"""Limits for a ratio of two estimates, which are not symmetric about it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels import Floats, Indices
from ._skewness import Skewed


def _with_tail(
    tail: Skewed, alpha: float | Floats, symmetric: Floats, own: Floats
) -> tuple[Floats, Floats]:
    """A rule's ``own`` limits, moved out as far as a long tail would move the symmetric ones."""
    low, high = own + np.stack(tail.at(alpha, *symmetric)) - symmetric
    return low, high


class Logarithmic(NamedTuple):
    """Limits for a positive ratio less 1, which are symmetric for the ratio's logarithm."""

    tail: Skewed

    @property
    def outputs(self) -> Indices:
        return self.tail.outputs

    def at(self, alpha: float | Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        ratio = 1 + (low + high) / 2
        with np.errstate(over="ignore"):
            low, high = ratio * np.exp((np.stack(self.tail.at(alpha, low, high)) + 1) / ratio - 1)
        return low - 1, high - 1


class Fieller(NamedTuple):
    """The values r for which the numerator less r times the denominator could be 0 (Fieller, 1954).

    They have no bounds if the denominator could be 0 itself.
    """

    tail: Skewed
    unsteady: Floats  # the denominator's variance, over its square
    covariance: Floats  # of the ratio with the denominator, over the denominator
    worth_it: float  # the symmetric limits stand unless one would move by this much of their span

    @property
    def outputs(self) -> Indices:
        return self.tail.outputs

    def at(self, alpha: float | Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        margin, symmetric = (high - low) / 2, np.stack([low, high])
        square = np.square(margin / self.tail.std_error)
        room, lean = 1 - square * self.unsteady, square * self.covariance
        with np.errstate(invalid="ignore", divide="ignore"):
            reach = np.sqrt(np.square(lean) + room * np.square(margin))
            own = low + margin + (np.stack([-reach, reach]) - lean) / room
        own = np.where(room > 0, own, [[-np.inf], [np.inf]])
        moves = np.abs(own - symmetric).max(axis=0) > self.worth_it * 2 * margin
        return _with_tail(self.tail, alpha, symmetric, np.where(moves, own, symmetric))
