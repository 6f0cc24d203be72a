"""Intervals for a share, and for the difference of two.

A share's variance is tied to its value, so a sample with few events also has too small a standard
error. These limits come from the binomial law, at the size of a simple random sample that would be
as precise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._kernels import Floats, Indices
from ..._records import Outcomes
from ._base import Results
from ._units import RandomUnits

# So few values can be two numbers by chance.
_FEWEST_FOR_LEVELS = 10
# At a greater effective size a share is all but known, and the beta's quantiles lose precision.
_LARGEST_SIZE = 1e11
# The published interval stands unless heavier events would make it this many times as long.
_WORTH_IT = 1.15


def two_levels(outcomes: Outcomes) -> tuple[Floats, Floats]:
    """By output: the lower of its variable's two values, and the step to the higher or else NaN.

    They are 0 and 1 for an event, even if the sample has only one of them.
    """
    values, present = outcomes.values, outcomes.present
    low = np.min(values, axis=0, where=present, initial=np.inf)
    high = np.max(values, axis=0, where=present, initial=-np.inf)
    is_two = ((values == low) | (values == high) | ~present).all(axis=0)
    is_event = is_two & np.isin(low, (0, 1)) & np.isin(high, (0, 1))
    is_two &= (low < high) & (present.sum(axis=0) >= _FEWEST_FOR_LEVELS)
    low, high = np.where(is_event, 0.0, low), np.where(is_event, 1.0, high)
    step = np.where(is_event | is_two, high - low, np.nan)
    return np.tile(low, outcomes.n_domains), np.tile(step, outcomes.n_domains)


def _shrunk(size: Floats, usual_df: Floats, df: Floats, alpha: float) -> Floats:
    """An effective size, lowered for a variance that has fewer degrees of freedom than usual."""
    usual, own = (special.stdtrit(np.maximum(each, 1), alpha / 2) for each in (usual_df, df))
    return np.asarray(size * np.square(usual / own))


def _upper(share: Floats, size: Floats, unseen: Floats, alpha: float) -> Floats:
    """Clopper and Pearson's upper limit, which allows for one more event than were seen.

    ``unseen`` is that event's weight, as in Fay and Feuer (1997). Theirs is ``1 / size``.
    """
    mean, variance, others = share + unseen, share / size + np.square(unseen), (1 - share) * size
    with np.errstate(invalid="ignore"):
        beta = special.betainccinv(np.square(mean) / variance, others, alpha / 2)
    events = beta * size * variance / mean
    return np.where(others > 0, events / (events + 1 - beta), 1.0)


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
    unseen: Floats  # the weight that the events which the sample has just missed may have

    def at(self, alpha: float, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        share, size = self.share, _shrunk(self.size, self.usual_df, self.df, alpha)
        is_normal = size > _LARGEST_SIZE
        size = np.where(is_normal, 1.0, size)
        usual, wider = (
            np.stack([1 - _upper(1 - share, size, own, alpha), _upper(share, size, own, alpha)])
            for own in (1 / size, np.maximum(self.unseen, 1 / size))
        )
        wider = np.stack([np.minimum(wider[0], usual[0]), np.maximum(wider[1], usual[1])])
        limits = np.where(np.ptp(wider, axis=0) > _WORTH_IT * np.ptp(usual, axis=0), wider, usual)
        limits = np.where(is_normal, (np.stack([low, high]) - self.origin) / self.unit, limits)
        low, high = self.origin + self.unit * np.clip(limits, 0, 1)
        return low, high


class Shares(NamedTuple):
    """Outputs that are ``origin + unit * share``. The unit is NaN for the others."""

    mass: Floats  # rows by variables: the weight of each row that could be an event
    origin: Floats
    unit: Floats
    # If the share is of more rows than those, as a domain's count is: how many times their weight.
    dilution: Floats | float = 1.0


def _unseen_weight(
    spread: Floats, seen: Floats, row: Floats, unit: Floats, is_own_draw: bool
) -> Floats:
    """How much one more event may weigh, given the weights of those seen, of a row and of a unit.

    A few events that fell in light rows, or came singly, make a sample look more precise than it
    is. In a cluster the next may bring others: the root of its size, or more if those seen did.
    """
    clustered = np.maximum(np.sqrt(row * unit), seen + np.sqrt(np.maximum(seen - row, 0) * unit))
    # A survey from elsewhere keeps its agency's figures, unless its few events clearly cluster.
    applies = is_own_draw | ((seen > 2 * row) & (spread < 5 * seen))
    return np.maximum(row, np.minimum(clustered, unit) * applies)


def share_limits(
    units: RandomUnits, outcomes: Outcomes, shares: Shares, outputs: Indices, results: Results
) -> KornGraubard:
    """The rule for some of the outputs that are shares."""
    mass = shares.mass
    origin, unit = shares.origin[outputs], shares.unit[outputs]
    estimate, error, df = (each[outputs] for each in results)
    share, variance = np.clip((estimate - origin) / unit, 0, 1), np.square(error / unit)
    share = np.where(np.abs(share - np.rint(share)) < 1e-12, np.rint(share), share)
    spread, usual_df = share * (1 - share), outcomes.sum(mass != 0)[outputs] - 1
    size = np.divide(spread, variance, out=np.full(len(share), np.inf), where=variance > 1e-24)
    sizes = units.effective_sizes(outcomes, mass)
    of_units, of_rows = ((each * shares.dilution)[outputs] for each in sizes)
    # With no events, or only events, there is no variance to estimate.
    flat = spread == 0
    size, df = np.where(flat, of_units, size), np.where(flat, usual_df, df)
    unseen = _unseen_weight(spread, 1 / size, 1 / of_rows, 1 / of_units, units.is_own_draw)
    return KornGraubard(outputs, origin, unit, share, size, usual_df, df, unseen)


class Newcombe(NamedTuple):
    """Wilson's limits for two shares, combined for their difference (Newcombe, 1998, method 10).

    ``share`` and ``size`` have a row for the arm and one for the control. The statistic is ``unit``
    times the difference.
    """

    outputs: Indices
    unit: Floats
    share: Floats
    size: Floats
    usual_df: Floats
    df: Floats

    def at(self, alpha: float, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        share, estimate = self.share, (low + high) / 2
        weight = special.ndtri(alpha / 2) ** 2 / _shrunk(self.size, self.usual_df, self.df, alpha)
        shift = weight * (0.5 - share) / (1 + weight)
        reach = np.sqrt(weight * share * (1 - share) + np.square(weight) / 4) / (1 + weight)
        down, up = (reach - shift) * self.unit, (reach + shift) * self.unit
        low, high = estimate - np.hypot(down[0], up[1]), estimate + np.hypot(up[0], down[1])
        return np.clip(low, -self.unit, self.unit), np.clip(high, -self.unit, self.unit)
