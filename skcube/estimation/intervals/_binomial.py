"""Limits for a share, and for comparisons of several.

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


class ArmShares(NamedTuple):
    """The shares that some comparisons of arms rest on, with one entry for each in each."""

    place: Indices  # of the entry's comparison
    share: Floats
    size: Floats  # of a simple random sample that would be as precise
    units: Floats  # the effective size that the weights alone give
    usual_df: Floats  # by comparison, like the next
    df: Floats

    def at(self, alpha: float | Floats) -> tuple[Floats, Floats, Floats]:
        """By entry: the squared normal quantile, the size that counts, and the room to add."""
        alpha = np.broadcast_to(alpha, len(self.df))[self.place]
        square = special.ndtri(alpha / 2) ** 2
        size = _shrunk(self.size, self.usual_df[self.place], self.df[self.place], alpha)
        # However well the design explains the events, one more would still weigh a whole unit.
        more = square / 2 * np.maximum(1 / (self.units + square) - 1 / (self.size + square), 0)
        return square, size, more


class Newcombe(NamedTuple):
    """Wilson's limits for shares, combined for a contrast of them (Newcombe, 1998, method 10)."""

    outputs: Indices
    shares: ArmShares
    weight: Floats  # by entry: what multiplies its share

    def at(self, alpha: float | Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        def total(values: Floats) -> Floats:
            return np.asarray(np.bincount(self.shares.place, values, len(low)), np.float64)

        square, size, more = self.shares.at(alpha)
        share, estimate, weight = self.shares.share, (low + high) / 2, square / size
        shift = weight * (0.5 - share) / (1 + weight)
        reach = np.sqrt(weight * share * (1 - share) + np.square(weight) / 4) / (1 + weight)
        down, up = (
            np.square(self.weight * (room * more + np.hypot(room * more, own)))
            for room, own in ((share, reach - shift), (1 - share, reach + shift))
        )
        low = estimate - np.sqrt(total(np.where(self.weight > 0, down, up)))
        high = estimate + np.sqrt(total(np.where(self.weight > 0, up, down)))
        bound = total(np.abs(self.weight)) / 2
        bound = np.where(np.abs(estimate) <= bound * (1 + 1e-9), bound, np.inf)
        return np.maximum(low, -bound), np.minimum(high, bound)


class ScoreRatio(NamedTuple):
    """Miettinen and Nurminen's (1985) limits for one share over another, less 1.

    Each comparison has two entries: the arm's, and then the control's.
    """

    outputs: Indices
    shares: ArmShares

    def at(self, alpha: float | Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        by_entry = self.shares.share, *self.shares.at(alpha)
        (own, other), (square, _), size, more = (each.reshape(-1, 2).T for each in by_entry)
        size = np.minimum(size, _LARGEST_SIZE)
        whole, events = size.sum(axis=0), size * [own, other]
        square = square * whole / np.maximum(whole - 1, 0.5)
        centre = np.log(np.maximum(own, 1e-12) / other)
        inner, outer = np.stack([centre] * 2), np.stack([centre - 50, centre + 50])
        for _ in range(50):
            middle = (inner + outer) / 2
            ratio = np.exp(middle)
            # The control's share that is likeliest at this ratio is the lesser root of a quadratic.
            half = (ratio * (size[0] + events[1]) + events[0] + size[1]) / 2
            root = np.sqrt(np.maximum(half**2 - whole * ratio * events.sum(axis=0), 0))
            base = events.sum(axis=0) / (half + root)
            variance = ratio * base * ((1 - ratio * base) / size[0] + ratio * (1 - base) / size[1])
            holds = np.square(own - ratio * other) <= square * variance
            inner, outer = np.where(holds, middle, inner), np.where(holds, outer, middle)
        least, most = np.exp(inner)
        least *= (own > 0) * (1 - more[0]) / (1 + more[1] * (1 - other) / other)
        return least - 1, (most + more[0] * (1 - own) / other) / (1 - more[1]) - 1
