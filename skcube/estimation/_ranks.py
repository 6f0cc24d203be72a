"""Values that are sorted once, by group, and their distribution under any weights."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import Codes, Flags, Floats, Indices

# It keeps a share that is met exactly from being missed by rounding.
_MARGIN = 1e-10


class Distributions(NamedTuple):
    """F(t) = Σ w 1[y ≤ t] / Σ w, for every group, one after another."""

    values: Floats
    # The group, and the share up to each value. Complex numbers sort by one and then the other.
    keys: NDArray[np.complex128]
    valid: Flags  # by group: whether it has any weight
    ends: tuple[float, float] = (np.nan, np.nan)  # what lies beyond the shares 0 and 1, if known

    def at(self, groups: Indices, share: Floats) -> Floats:
        """For these groups, the least value at which the distribution reaches ``share``."""
        target = np.clip(np.nan_to_num(share) - _MARGIN, 1e-300, 1 - _MARGIN)
        place = np.searchsorted(self.keys, groups + 1j * target)
        value = self.values.take(place, mode="clip") if len(self.values) else np.nan
        end = np.where(share < 0, self.ends[0], np.where(share > 1, self.ends[1], np.nan))
        value = np.where(np.isfinite(end), end, value)
        return np.where(self.valid[groups] & ~np.isnan(share), value, np.nan)

    def averaged(self, share: float) -> Floats:
        """By group, Eurostat's quantile: a value that just reaches it is averaged with the next."""
        groups = np.arange(len(self.valid))
        return np.asarray(self.at(groups, share + np.array([[0], [2 * _MARGIN]])).mean(axis=0))


class Sorted:
    """Some rows by group and then by value. No weights need another sort."""

    def __init__(self, y: Floats, counted: Flags, group: Codes | Indices, n_groups: int) -> None:
        rows = np.flatnonzero(counted)
        rows = rows[np.argsort(y[rows])]
        # NumPy sorts short integers in linear time.
        self.rows = rows[
            np.argsort(group[rows].astype(np.min_scalar_type(n_groups)), kind="stable")
        ]
        self.y, self.group = y[self.rows], group[self.rows].astype(np.intp)
        starts = self.group.searchsorted(np.arange(n_groups + 1))
        self.first, self.end = starts[:-1], starts[1:]

    @cached_property
    def _keys(self) -> NDArray[np.complex128]:
        return np.asarray(self.group + 1j * self.y)

    def running(self, values: Floats) -> Floats:
        """For sorted ``values``: the sum before each, and then that of all."""
        sums = np.zeros(len(values) + 1)
        np.cumsum(values, out=sums[1:])
        return sums

    def sums(self, values: Floats) -> Floats:
        """Those of sorted ``values``, by group."""
        sums, some = np.zeros(len(self.first)), self.end > self.first
        sums[some] = np.add.reduceat(values, self.first[some])
        return sums

    def after(self, limit: Floats) -> Indices:
        """By group, the place of the first value above its limit."""
        return self._keys.searchsorted(np.arange(len(limit)) + 1j * np.nan_to_num(limit), "right")

    def distributions(self, weight: Floats) -> Distributions:
        """Those under sorted weights."""
        mass, sizes = self.sums(weight), self.end - self.first
        running = self.running(weight / np.where(mass > 0, mass, np.inf).repeat(sizes))
        keys = self.group.astype(np.complex128)
        keys.imag = np.clip(running[1:] - running[self.first].repeat(sizes), 0.0, 1.0)
        keys.imag[self.end[sizes > 0] - 1] = 1.0
        if weight.min(initial=0) < 0:
            # Tied values count together, and negative weights must not make the function fall.
            keys.imag[:-1][self._keys[:-1] == self._keys[1:]] = 0.0
            keys = np.maximum.accumulate(keys)
        return Distributions(self.y, keys, mass > 0)
