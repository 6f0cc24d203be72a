"""The factors that bring weights to given totals (Deville and Särndal, 1992)."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._kernels import Floats
from .._utils import Regressors

# Newton's step takes a weight at its bound to move this much, since it may come off again.
_SLOPE_AT_A_BOUND = 1e-6


class Factors(NamedTuple):
    """The factor g(u) of each row's weight. Bounds and limits have a low row and a high one."""

    method: str
    bounds: Floats | None  # of "logit", which only nears them
    limits: Floats | None  # at which any method's factor is cut off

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
