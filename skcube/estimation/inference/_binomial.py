"""The rules for the limits of a share, and of comparisons of several.

A share's variance is tied to its value, so a sample with few events also has too small a standard
error. These limits come from the binomial law, at the size of a simple random sample that would be
as precise.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..._kernels import Floats, Indices
from ._roots import crossing
from ._rules import Student, entries_of, t_quantile
from ._support import Support

# At a greater effective size the beta's quantiles lose their precision.
_LARGEST_SIZE = 1e10


def _effective_size(support: Support, std_error: Floats) -> Floats:
    """p (1 - p) / v. It is NaN if there are no events, or only events."""
    spread = support.share * (1 - support.share)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(spread > 0, spread / np.square(std_error / support.step), np.nan)


def _shrinkage(usual_df: Floats, df: Floats, tail: Floats) -> Floats:
    """What lowers an effective size whose variance has fewer degrees of freedom than its rows."""
    usual, actual = (t_quantile(each, np.minimum(tail, 0.499)) for each in (usual_df, df))
    return np.asarray(np.clip(np.square(usual / actual), 1e-100, 1.0))


@dataclass(frozen=True)
class KornGraubard:
    """Clopper and Pearson's limits at the effective size (Korn and Graubard, 1998).

    With n = p (1 - p) / v times (t on the rows / t on the design)², the upper limit is the quantile
    of Beta(n p + 1, n (1 - p)). The lower one is 1 less the upper limit of 1 - p.
    """

    student: Student
    support: Support
    name = "Korn-Graubard"

    @property
    def df(self) -> Floats:
        return self.student.df

    def reach(self, outputs: Indices, tail: Floats, side: Floats) -> Floats:
        support = self.support.take(outputs)
        size = _effective_size(support, self.student.std_error[outputs])
        is_binomial, size = np.isfinite(size), np.fmin(size, _LARGEST_SIZE)
        size *= _shrinkage(support.rows - 1, self.df[outputs], tail)
        share = np.where(is_binomial, np.where(side > 0, support.share, 1 - support.share), 0.5)
        upper = special.betainccinv(size * share + 1, size * (1 - share), tail)
        reach = support.step * np.maximum(upper - share, 0.0)
        return np.where(is_binomial, reach, self.student.reach(outputs, tail, side))


class Shares(NamedTuple):
    """The shares that some contrasts combine. An *entry* is one share in one contrast."""

    starts: Indices  # of each contrast's entries, and their end
    weight: Floats  # by entry, like the next two
    share: Floats
    size: Floats
    usual_df: Floats  # by contrast, like the next
    df: Floats

    @classmethod
    def of(
        cls,
        support: Support,
        std_error: Floats,
        own_df: Floats,
        weights: sparse.csc_array,
        variance: Floats,
        df: Floats,
    ) -> Shares:
        """From the shares' figures, the shares by contrasts, and the contrasts' own figures."""
        some, place = weights.indices, np.repeat(np.arange(len(df)), np.diff(weights.indptr))
        parts = support.take(some)
        # The sizes also hold what the shares' covariances do to a contrast's variance.
        apart = np.bincount(place, np.square(weights.data * std_error[some]), len(df))
        with np.errstate(divide="ignore", invalid="ignore"):
            size = _effective_size(parts, std_error[some]) * parts.rows / (parts.rows - 1)
            size *= np.where(apart > 0, apart / variance, 1.0)[place]
            # With no events there is no variance to estimate, and the size is Kish's.
            kish = np.square(parts.room).sum(axis=0) / parts.squares.sum(axis=0)
        size = np.fmin(np.where(np.isnan(size), kish, size), 1e100)
        usual_df = np.bincount(place, parts.rows - 1, len(df)).astype(np.float64)
        # A share that lies in few clusters lowers the degrees of freedom, by Satterthwaite's rule
        # for clusters of equal variance.
        own_df = np.maximum(own_df[some], 1)
        part = np.square(weights.data * parts.step) / (own_df + 1)
        part /= np.bincount(place, part, len(df))[place]
        lost = np.maximum(1 / own_df - 1 / np.maximum(parts.rows - 1, 1), 0)
        variance_of_variance = np.bincount(place, np.square(part) * lost, len(df))
        df = np.fmin(df, 1 / (1 / np.maximum(usual_df, 1) + variance_of_variance))
        return cls(weights.indptr, weights.data * parts.step, parts.share, size, usual_df, df)

    def at(self, outputs: Indices, tail: Floats) -> tuple[Indices, Indices, Floats]:
        """For these contrasts' entries: their contrast's place, their own, and their sizes."""
        place, entry = entries_of(self.starts, outputs)
        shrinkage = _shrinkage(self.usual_df[outputs], self.df[outputs], tail)
        return place, entry, self.size[entry] * shrinkage[place]


@dataclass(frozen=True)
class Newcombe:
    """The root of the sum of the squared distances to each share's limit by Wilson.

    For two independent shares this is method 10 of Newcombe (1998). Zou and Donner (2008) give it
    for any contrast.
    """

    shares: Shares
    name = "Newcombe"

    @property
    def df(self) -> Floats:
        return self.shares.df

    def reach(self, outputs: Indices, tail: Floats, side: Floats) -> Floats:
        place, entry, size = self.shares.at(outputs, tail)
        weight, share = self.shares.weight[entry], self.shares.share[entry]
        share = np.where(weight * side[place] > 0, share, 1 - share)
        prior = special.ndtri(tail)[place] ** 2 / size
        wilson = prior * (0.5 - share) + np.sqrt(prior * share * (1 - share) + prior**2 / 4)
        return np.sqrt(np.bincount(place, np.square(weight * wilson / (1 + prior)), len(outputs)))


@dataclass(frozen=True)
class MiettinenNurminen:
    """The score limits of one share over another (Miettinen and Nurminen, 1985).

    They are the ratios r with (p₁ - r p₀)² = z² V N / (N - 1). V is the variance of p₁ - r p₀, at
    the effective sizes and at the likeliest shares whose ratio is r.
    """

    shares: Shares  # the numerator's entry has the positive weight
    name = "Miettinen-Nurminen"

    @property
    def df(self) -> Floats:
        return self.shares.df

    def reach(self, outputs: Indices, tail: Floats, side: Floats) -> Floats:
        place, entry, size = self.shares.at(outputs, tail)
        order = np.lexsort((self.shares.weight[entry] < 0, place)).reshape(-1, 2).T
        share, size = self.shares.share[entry[order]], np.minimum(size[order], _LARGEST_SIZE)
        # This is z² times N / (N - 1), for N rows.
        square = special.ndtri(tail) ** 2 * (1 + 1 / (self.shares.usual_df[outputs] + 1))
        centre = np.maximum(share[0], 1e-12) / np.maximum(share[1], 1e-12)

        def excess(distance: Floats, some: Indices) -> Floats:
            (p1, p0), (n1, n0) = share[:, some], size[:, some]
            ratio, events = centre[some] * np.exp(side[some] * distance), n1 * p1 + n0 * p0
            # The control's share that is likeliest at this ratio is the lesser root of a quadratic.
            half = (ratio * (n1 + n0 * p0) + n1 * p1 + n0) / 2
            base = events / (half + np.sqrt(np.maximum(half**2 - (n1 + n0) * ratio * events, 0)))
            variance = ratio * base * ((1 - ratio * base) / n1 + ratio * (1 - base) / n0)
            gap, allowed = np.abs(p1 - ratio * p0), np.sqrt(np.abs(square[some] * variance))
            # If every row has the event, both are 0 at the estimate itself.
            return np.where(gap > 0, (gap - allowed) / np.maximum(gap + allowed, 1e-300), -1.0)

        return np.asarray(centre * np.abs(np.expm1(side * crossing(excess, len(outputs), 50.0))))
