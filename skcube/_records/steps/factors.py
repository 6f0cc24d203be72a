"""The factors that bring weights to given totals (Deville and Särndal, 1992)."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..._frame import Groups
from ..._kernels import Flags, Floats, Indices
from ..._utils import Matrix, Regressors, check_memory, scaled_rows
from ..scores import sum_by

# Newton's step takes a weight at its bound to move this much, since it may come off again.
_SLOPE_AT_A_BOUND = 1e-6


def _overlap(first: Floats, second: Floats) -> Floats:
    return np.array([np.maximum(first[0], second[0]), np.minimum(first[1], second[1])])


class Factors(NamedTuple):
    """The factor g(u) of each row's weight. Bounds and limits have a low row and a high one."""

    method: str
    bounds: Floats | None  # of "logit", which only nears them
    limits: Floats | None  # at which any method's factor is cut off

    @classmethod
    def of(cls, method: str, bounds: Floats | None, limits: Floats | None) -> "Factors":
        """Only "logit" bends towards its bounds. The other methods are cut off at them."""
        if method == "logit" or bounds is None:
            return cls(method, bounds, limits)
        return cls(method, None, bounds if limits is None else _overlap(bounds, limits))

    def are_at_odds(self) -> Flags | bool:
        """The rows whose bounds and limits have no factor in common."""
        if self.limits is None:
            return False
        low, high = self.limits if self.bounds is None else _overlap(self.bounds, self.limits)
        return np.asarray(low > high + 1e-9 * np.abs(high))

    def _logit(self) -> tuple[Floats, Floats, Floats, Floats]:
        assert self.bounds is not None
        low, high = self.bounds
        rate = (high - low) / ((1 - low) * (high - 1))
        return low, high - low, rate, np.log((1 - low) / (high - 1))

    def _smooth(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        if self.method == "linear":
            return 1 + u, np.ones(len(u)), u + u * u / 2
        if self.method == "raking":
            factor = np.exp(np.minimum(u, 200.0))
            return factor, factor, factor
        low, span, rate, origin = self._logit()
        share = special.expit(rate * u + origin)
        integral = low * u + span / rate * np.logaddexp(0.0, rate * u + origin)
        return low + span * share, span * rate * share * (1 - share), integral

    def _inverse(self, factor: Floats) -> Floats:
        if self.method == "linear":
            return factor - 1
        if self.method == "raking":
            return np.log(np.maximum(factor, 1e-300))
        low, span, rate, origin = self._logit()
        share = np.clip((factor - low) / span, 1e-300, 1 - 1e-16)
        return np.asarray((special.logit(share) - origin) / rate)

    def at(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """g(u), its derivative, and its integral."""
        if self.limits is None:
            return self._smooth(u)
        inner = np.clip(u, *self._inverse(self.limits))
        factor, slope, integral = self._smooth(inner)
        slope = np.where(inner == u, slope, _SLOPE_AT_A_BOUND)
        return factor, slope, integral + factor * (u - inner)


class SharedFactors(NamedTuple):
    """Groups of rows with one factor each (Lemaître and Dufour, 1987).

    Rows with the same terms get the same factor, so each row takes its group's means.
    """

    groups: Groups
    leader: Indices  # by row: one row of its group that the totals count

    @classmethod
    def of(cls, groups: Groups, counted: Flags) -> "SharedFactors":
        leader = groups.first.copy()
        leader[groups.codes[counted]] = np.flatnonzero(counted)
        return cls(groups, leader[groups.codes])

    def differs(self, values: Floats) -> Flags:
        """The rows whose value is not their leader's."""
        return ~np.isclose(values, values[self.leader], rtol=1e-9, atol=0)

    def any(self, flags: Flags) -> Flags:
        """The rows in whose group some row is marked."""
        return (self.groups.sum(flags.astype(np.float64)) > 0)[self.groups.codes]

    def means(self, terms: Matrix, weight: Floats) -> Matrix:
        """By row, its group's weighted means. One factor a group gives them the terms' totals."""
        codes, mass = self.groups.codes, self.groups.sum(weight)[self.groups.codes]
        share = np.divide(weight, mass, out=np.zeros(len(mass)), where=mass != 0)
        means = sum_by(codes, len(self.groups), scaled_rows(share, terms))
        if sparse.issparse(means):
            n_bytes = 48.0 * np.diff(means.indptr)[codes].sum()
            check_memory(n_bytes, "same_within", "Use smaller groups, or merge levels.", limit=None)
        return means[codes]  # type: ignore[no-any-return]


def beside(terms: Regressors, others: Regressors, weight: Floats) -> tuple[Regressors, Regressors]:
    """Independent combinations of some terms under a weight, and the same ones of ``others``."""
    levels, rest = (
        sparse.vstack(pair, format="csr") if sparse.issparse(pair[0]) else np.vstack(pair)
        for pair in zip(terms, others, strict=True)
    )
    cut = len(weight)
    levels, rest = Regressors(levels, rest).independent(np.append(weight, np.zeros(cut)))[0]
    return Regressors(levels[:cut], rest[:cut]), Regressors(levels[cut:], rest[cut:])


def solve_factors(factors: Factors, basis: Regressors, weight: Floats, totals: Floats) -> Floats:
    """The factors at which the weights give ``basis`` its totals, by Newton's method on the dual.

    The basis has independent terms of length 1. If no factors reach the totals, these fall short.
    """
    mass = np.abs(weight).sum()
    share, target = weight / mass, totals / mass
    if (weight < 0).any() and factors.method == "linear" and factors.limits is None:
        # Rescaled replicate weights can be negative, and the equations are linear all the same.
        return 1 + basis.times(basis.solve(share, target - basis.sums(share), 1e-14))
    u = np.zeros(len(weight))
    factor, slope, integral = factors.at(u)
    for _ in range(100):
        gap = target - basis.sums(share * factor)
        if np.abs(gap).max(initial=0.0) < 1e-12:
            break
        step = basis.solve(share * slope, gap, 1e-12)
        direction, noise = basis.times(step), 1e-13 * (1 + np.abs(share) @ np.abs(integral))
        for length in 0.5 ** np.arange(50):
            tried = factors.at(u + length * direction)
            gain = length * (target @ step) - share @ (tried[2] - integral)
            if gain >= 1e-4 * length * (gap @ step) - noise:
                break
        else:
            break
        u += length * direction
        factor, slope, integral = tried
    return factor
