"""Totals, and ratios of totals: the statistics behind means, shares and cross-tables."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._kernels import Flags, Floats
from ..._records import Outcomes
from ..inference import Bounds, RandomUnits, Range, Support
from ._statistic import Linearized, Statistic, has_one_value


class Total(Statistic):
    """Σ w y, over a known ``size``."""

    needs_two_units = False

    def __init__(self, outcomes: Outcomes, bounds: Bounds | None, size: float = 1.0) -> None:
        super().__init__(outcomes, bounds)
        self.size = size

    def estimate(self, weight: Floats) -> Floats:
        return self.outcomes.sum(self.outcomes.values * weight[:, None]) / self.size

    def linearize(self, weight: Floats) -> Linearized:
        weighted = self.outcomes.values * (weight / self.size)[:, None]
        return Linearized(self.outcomes.sum(weighted), self.outcomes.scores(weighted))

    @cached_property
    def _is_size(self) -> Flags:
        """The columns of ones, which count the rows and have no other value."""
        outcomes = self.outcomes.pooled
        is_ones = (outcomes.values == outcomes.present).all(axis=0) & (self.bounds is None)
        return np.asarray(is_ones & ~np.asarray(outcomes.is_level))

    def support(self, weight: Floats, estimate: Floats, rarity: Floats) -> Support:
        slope = (weight / self.size)[:, None] * ~self._is_size
        return Support.of(self.outcomes, self.range, slope, rarity, mean=None)

    def counted(self) -> tuple[Statistic, Floats] | None:
        levels = np.where(self._is_size, np.nan, self.range.levels)
        if np.isnan(levels).all():
            return None
        ones, rows = copy(self), self.outcomes.pooled
        ones.outcomes = replace(rows, values=rows.present.astype(np.float64))
        return ones, levels[:, self.pool % levels.shape[1]]


class PartOfWhole(Total):
    """``size`` times Σ w y / Σ w, where the denominator takes the rows of all the domains."""

    def __init__(
        self, outcomes: Outcomes, bounds: Bounds | None, size: float, whole: Flags | bool = True
    ) -> None:
        super().__init__(outcomes, bounds)
        self.scale, self.whole = size, whole

    def _scaled(self, weight: Floats) -> Floats:
        """Weights that add up to the size."""
        return np.asarray(
            weight * self.whole * (self.scale / ((weight * self.whole).sum() or np.nan))
        )

    def estimate(self, weight: Floats) -> Floats:
        return super().estimate(self._scaled(weight))

    def linearize(self, weight: Floats) -> Linearized:
        estimate, scores, _ = super().linearize(scaled := self._scaled(weight))
        # Every row is in the denominator, so it has a score for every domain.
        return Linearized(estimate, scores.less(scaled[:, None] / self.scale, estimate[None]))

    def support(self, weight: Floats, estimate: Floats, rarity: Floats) -> Support:
        return super().support(self._scaled(weight), estimate, rarity)


class RatioOfTotals(Statistic):
    """Σ w y / Σ w x. With no ``denominator``, x is 1 and this is the mean."""

    def __init__(
        self, outcomes: Outcomes, bounds: Bounds | None = None, denominator: Floats | None = None
    ) -> None:
        super().__init__(outcomes, bounds)
        self.denominator = denominator

    def _mass(self, weight: Floats) -> Floats:
        """Rows by variables: what each adds to the denominator."""
        x = self.outcomes.present if self.denominator is None else self.denominator
        return np.asarray(x * weight[:, None])

    def estimate(self, weight: Floats) -> Floats:
        top, bottom = self.outcomes.values * weight[:, None], self._mass(weight)
        denominator = self.outcomes.pooled_sum(bottom)
        return self.outcomes.sum(top) / np.where(denominator != 0, denominator, np.nan)

    def linearize(self, weight: Floats) -> Linearized:
        """A row's score is w (y - R x) / Σ w x."""
        outcomes, output = self.outcomes, self.outcomes.output
        top, bottom = outcomes.values * weight[:, None], self._mass(weight)
        denominator = outcomes.pooled_sum(bottom)
        inverse = np.divide(1.0, denominator, np.zeros(len(denominator)), where=denominator != 0)
        ratio, pool = outcomes.sum(top) * inverse, outcomes.pool
        # A row is in the denominator of every level of a coded category.
        is_shared = np.bincount(pool)[pool] > 1
        # A second pass takes out the rounding of long sums, which would pass for an error.
        ratio += outcomes.sum(top - ratio[output] * bottom) * inverse * ~is_shared
        scores = outcomes.scores((top - (ratio * ~is_shared)[output] * bottom) * inverse[output])
        if is_shared.any():
            slopes = np.zeros((len(outcomes.pooled.index), len(pool)))
            slopes[pool, np.arange(len(pool))] = ratio * inverse * is_shared
            scores = scores.less(outcomes.pooled.to_sparse(bottom), slopes)
        return Linearized(np.where(denominator != 0, ratio, np.nan), scores)

    @cached_property
    def range(self) -> Range:
        return Range.of(self.outcomes, self.bounds, self.denominator)

    def support(self, weight: Floats, estimate: Floats, rarity: Floats) -> Support:
        pooled, x = self.outcomes.pooled, self.denominator
        sums = pooled.sum(self._mass(weight))
        slope = weight[:, None] / np.where(sums != 0, sums, np.inf)[pooled.output]
        support = Support.of(self.outcomes, self.range, slope, rarity, mean=estimate, per=x)
        if x is None or (x >= 0).all():
            return support
        return support._replace(ends=Support.of_any_number(len(estimate)).ends)

    def leverage(self, weight: Floats, units: RandomUnits) -> sparse.csr_array:
        pooled = self.outcomes.pooled
        return sparse.csr_array(units.sum(pooled.to_sparse(pooled.as_parts(self._mass(weight)))))

    def is_flat(self) -> Flags:
        if (x := self.denominator) is None:
            return super().is_flat()
        return has_one_value(self.outcomes, self.outcomes.values / np.where(x != 0, x, 1), x != 0)
