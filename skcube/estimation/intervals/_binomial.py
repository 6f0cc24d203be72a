"""Limits for a share, and for the difference of two.

A share's variance is tied to its value, so a sample with few events also has too small a standard
error. These limits come from the binomial law, at the size of a simple random sample that would be
as precise. They always leave room for a few events more than were seen.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._kernels import Floats, Indices

# At a greater effective size the beta's quantiles lose their precision.
_LARGEST_SIZE = 1e10
# The published interval stands unless heavier events would make it this many times as long.
_WORTH_IT = 1.15


def _shrunk(size: Floats, usual_df: Floats, df: Floats, alpha: float | Floats) -> Floats:
    """An effective size, lowered for a variance that has fewer degrees of freedom than usual."""
    usual, own = (special.stdtrit(np.maximum(each, 1), alpha / 2) for each in (usual_df, df))
    return np.asarray(size * np.minimum(np.square(usual / own), 1.0))


def _upper(share: Floats, size: Floats, unseen: Floats, alpha: float | Floats) -> Floats:
    """Clopper and Pearson's upper limit, which allows for one more event than were seen.

    ``unseen`` is that event's weight, as in Fay and Feuer (1997), if it is above ``1 / size``.
    """
    least = share - (1 - share) * np.expm1(np.log(alpha / 2) * unseen)
    unseen, others = np.maximum(unseen, 1 / size), (1 - share) * size
    mean, variance = share + unseen, share / size + np.square(unseen)
    with np.errstate(invalid="ignore"):
        beta = special.betainccinv(np.square(mean) / variance, others, alpha / 2)
    events = beta * size * variance / mean
    return np.where(others > 0, np.maximum(events / (events + 1 - beta), least), 1.0)


class KornGraubard(NamedTuple):
    """Clopper and Pearson's limits at the effective size (Korn and Graubard, 1998).

    The statistic is ``origin + unit * share``.
    """

    outputs: Indices
    origin: Floats
    unit: Floats
    share: Floats
    size: Floats
    usual_df: Floats
    df: Floats
    # The weight of a row that the sample has just missed: one without the event, and one with it.
    unseen: Floats
    is_predicted: bool  # by a model, whose errors the binomial law does not hold

    def take(self, some: Indices) -> "KornGraubard":
        """The rule for some of its own outputs, by their position in it."""
        parts: Any = [own[..., some] if isinstance(own, np.ndarray) else own for own in self]
        return KornGraubard(*parts)

    def at(self, alpha: float | Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        share, size = self.share, _shrunk(self.size, self.usual_df, self.df, alpha)
        is_normal, size = size > _LARGEST_SIZE, np.minimum(size, _LARGEST_SIZE)
        symmetric = (np.stack([low, high]) - self.origin) / self.unit
        usual, wider = (
            np.stack(
                [1 - _upper(1 - share, size, own[0], alpha), _upper(share, size, own[1], alpha)]
            )
            for own in (0 * self.unseen, self.unseen)
        )
        usual = np.where(is_normal, symmetric, usual)
        is_longer = np.ptp(_hull(wider, usual), axis=0) > _WORTH_IT * np.ptp(usual, axis=0)
        limits = np.where(is_longer & self.unseen.any(axis=0), _hull(wider, usual), usual)
        if self.is_predicted:
            limits = _hull(limits, symmetric)
        low, high = self.origin + self.unit * np.clip(limits, 0, 1)
        return low, high


def _hull(first: Floats, second: Floats) -> Floats:
    return np.stack([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])


class Newcombe(NamedTuple):
    """Wilson's limits for two shares, combined for their difference (Newcombe, 1998, method 10).

    ``share``, ``size`` and ``units`` have a row for the arm and one for the control. The statistic
    is ``unit`` times the difference.
    """

    outputs: Indices
    unit: Floats
    share: Floats
    size: Floats
    units: Floats  # the effective size that the weights alone give
    usual_df: Floats
    df: Floats

    def at(self, alpha: float | Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        share, estimate, square = self.share, (low + high) / 2, special.ndtri(alpha / 2) ** 2
        weight = square / _shrunk(self.size, self.usual_df, self.df, alpha)
        shift = weight * (0.5 - share) / (1 + weight)
        reach = np.sqrt(weight * share * (1 - share) + np.square(weight) / 4) / (1 + weight)
        # However well the design explains the events, one more would still weigh a whole unit.
        more = square / 2 * np.maximum(1 / (self.units + square) - 1 / (self.size + square), 0)
        down, up = (
            self.unit * (room * more + np.hypot(room * more, own))
            for room, own in ((share, reach - shift), (1 - share, reach + shift))
        )
        low, high = estimate - np.hypot(down[0], up[1]), estimate + np.hypot(up[0], down[1])
        bound = np.where(np.abs(estimate) <= self.unit * (1 + 1e-9), self.unit, np.inf)
        return np.maximum(low, -bound), np.minimum(high, bound)
