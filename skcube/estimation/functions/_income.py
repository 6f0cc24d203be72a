"""Indicators of poverty and inequality, as Eurostat defines them for EU-SILC.

The influence functions are Osier's (2009). They give an interval its shape, and not its length.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._frame import listed
from ..._kernels import Floats
from ..._records import indicator
from ..._utils import scaled_rows, warn
from .._ranks import Sorted
from ..inference import Range, Support
from ..statistics import Linearized, RatioOfTotals
from ._indicator import Indicator

# Fifths whose weights differ by this factor get a warning.
_UNEQUAL = 1.75


class _OfIncomes(Indicator):
    fewest = 30

    @cached_property
    def sorted(self) -> Sorted:
        return Sorted(self.columns[0], self.present, self.cell, self.outcomes.n_domains)


class Gini(_OfIncomes):
    """G = (2 Σ w y C - Σ w² y) / (Σ w Σ w y) - 1, where C sums the weights up to a row's own."""

    needs = "a positive total"

    @property
    def ends(self) -> tuple[float, float]:  # type: ignore[override]
        return 0.0, 1.0 if self.sorted.y.min() >= 0 else np.inf

    def _parts(self, weight: Floats) -> tuple[Floats, Floats, Floats]:
        """By sorted row: w, w y, and C less half of w."""
        ordered, w = self.sorted, weight[self.sorted.rows]
        running = ordered.running(w)
        return w, w * ordered.y, running[1:] - running[ordered.first][ordered.group] - w / 2

    def estimate(self, weight: Floats) -> Floats:
        ordered, (w, income, rank) = self.sorted, self._parts(weight)
        total = ordered.sums(income)
        gini = (
            2 * ordered.sums(income * rank) / ordered.sums(w) / np.where(total > 0, total, np.nan)
            - 1
        )
        return np.asarray(gini * (gini > 1e-12))

    def influence(self, weight: Floats, estimate: Floats) -> Floats:
        ordered, (w, income, rank) = self.sorted, self._parts(weight)
        mass, total, running = (
            ordered.sums(w)[ordered.group],
            ordered.sums(income)[ordered.group],
            ordered.running(income),
        )
        above, values = (
            running[ordered.end][ordered.group] - running[1:] + income / 2,
            np.zeros(len(weight)),
        )
        values[ordered.rows] = 2 * (ordered.y * rank + above) / (mass * total)
        values[ordered.rows] -= (estimate[ordered.group] + 1) * (1 / mass + ordered.y / total)
        return values


class QuintileRatio(_OfIncomes):
    """The income above the upper quintile, over that at or below the lower one."""

    ends, is_smooth = (0.0, np.inf), False
    needs = "a positive income in the lowest fifth, and one above the upper quintile"

    def _parts(self, weight: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """By cell: the two quintiles, and the incomes below and above them."""
        ordered, w = self.sorted, weight[self.sorted.rows]
        distributions, income = ordered.distributions(w), ordered.running(w * ordered.y)
        low, high = distributions.averaged(0.2), distributions.averaged(0.8)
        bottom = income[ordered.after(low)] - income[ordered.first]
        top = income[ordered.end] - income[ordered.after(high)]
        return low, high, np.where((bottom > 0) & ~np.isnan(low), bottom, np.nan), top

    def estimate(self, weight: Floats) -> Floats:
        *_, bottom, top = self._parts(weight)
        return np.where(top > 0, top / bottom, np.nan)

    def check(self, weight: Floats) -> None:
        super().check(weight)
        y, (low, high, *_) = self.columns[0], (part[self.cell] for part in self._parts(weight))
        bottom, top = (
            self.sum(weight * in_tail) / self.sum(weight) for in_tail in (y <= low, y > high)
        )
        if (faulty := (bottom > _UNEQUAL * top) & ~np.isnan(self.estimate(weight))).any():
            warn(
                f"The lowest fifth of {listed(self.index[faulty])} has over {_UNEQUAL:g} times the "
                "weight of the highest, so the ratio is far too low. Many incomes tie with a "
                "quintile, or there are few rows. Merge small domains, or use gini."
            )

    def influence(self, weight: Floats, estimate: Floats) -> Floats:
        y, (low, high, bottom, _) = (
            self.columns[0],
            (part[self.cell] for part in self._parts(weight)),
        )
        of_top, of_bottom = np.maximum(y - high, 0) + high / 5, np.minimum(y - low, 0) + low / 5
        return np.asarray((of_top - estimate[self.cell] * of_bottom) / bottom)


class PovertyRate(Indicator):
    """The share below ``line`` times the median of the row's whole population."""

    is_smooth, reads_everyone = False, True

    @cached_property
    def everyone(self) -> Sorted:
        counted = self.is_known & (self.population >= 0)
        return Sorted(self.columns[0], counted, self.population, int(self.population.max()) + 1)

    def _is_poor(self, weight: Floats, q: float = 0.5) -> Floats:
        everyone = self.everyone
        line = self.options["line"] * everyone.distributions(weight[everyone.rows]).averaged(q)
        is_poor = self.columns[0] < (line if len(line) == 1 else line[self.population])
        return np.asarray(is_poor, np.float64)

    def _share(self, weight: Floats) -> RatioOfTotals:
        values = (self._is_poor(weight) * self.present)[:, None]
        return RatioOfTotals(replace(self.outcomes, values=values, is_level=True))

    def estimate(self, weight: Floats) -> Floats:
        return self.sum(weight * self._is_poor(weight)) / self.sum(weight)

    def linearize(self, weight: Floats) -> Linearized:
        """A row also moves the median, and so the rates of all the cells of its population."""
        estimate, scores, _ = self._share(weight).linearize(weight)
        everyone, of_median = self.everyone, np.zeros(len(weight))
        w, n_populations = weight[everyone.rows], len(everyone.first)
        median = everyone.distributions(w).averaged(0.5)[everyone.group]
        of_median[everyone.rows] = (
            w * np.sign(median - everyone.y) / 2 / everyone.sums(w)[everyone.group]
        )
        members = indicator(np.maximum(self.population, 0), n_populations)
        between = (self._is_poor(weight, 0.55) - self._is_poor(weight, 0.45)) / 0.1
        parts = self.outcomes.as_parts((weight * self.present)[:, None]) * between[:, None]
        slopes = self.outcomes.scores(parts).project(members)
        return Linearized(estimate, scores.less(scaled_rows(of_median, members), slopes))

    def support(self, weight: Floats, estimate: Floats, rarity: Floats) -> Support:
        return self._share(weight).support(weight, estimate, rarity)

    @cached_property
    def range(self) -> Range:
        return self._share(np.ones(len(self.present))).range
