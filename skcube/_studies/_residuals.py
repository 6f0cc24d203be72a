"""What a design leaves of an outcome in each level of a classification."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels import Codes, Flags, Floats
from ..estimation import StratifiedRegression

# A row keeps its own residual if that is this many standard deviations of the others'.
_OUTLYING = 4.0
# A level's variance is pulled up towards the pooled one, which counts as this many rows.
_POOLED_ROWS = 4.0
# The variance of a count that is the floor or the ceiling of its expectation is at most this. The
# flight leaves about that much undecided in a cell for each term.
_UNDECIDED = 0.25


def _smooth(squares: Floats, fitted: Floats, level: Codes, usable: Flags, has_tail: bool) -> Floats:
    """Each row's variance: a power of its fitted value, times a factor for its level."""
    floor = 0.05 * np.abs(fitted[usable]).mean() or 1.0
    size = np.log(np.maximum(np.abs(fitted), floor) / floor)
    centred, exponent = size[usable] - size[usable].mean(), 0.0
    if centred.std() > 0.05 and squares.any():
        logarithms = np.log(squares[usable] + 1e-6 * squares[usable].mean())
        exponent = np.clip(centred @ logarithms / (centred @ centred), 0.0, 2.0)
    shape, ordinary = np.exp(exponent * size), usable.copy()
    scaled = squares / shape
    for _ in range(30):
        count, total = np.bincount(level, ordinary), np.bincount(level, scaled * ordinary)
        prior = _POOLED_ROWS * total.sum() / count.sum()
        others = (total[level] - scaled * ordinary + prior) / (
            count[level] - ordinary + _POOLED_ROWS
        )
        outlying = ordinary & (scaled > _OUTLYING**2 * others) & has_tail
        # In a long tail, this would go on until only zeros are left.
        if (
            not outlying.any()
            or np.count_nonzero(usable & (outlying | ~ordinary)) > usable.sum() / 10
        ):
            break
        ordinary &= ~outlying
    factor = np.maximum(total / np.maximum(count, 1), (total + prior) / (count + _POOLED_ROWS))
    return np.asarray(np.maximum(factor[level] * shape, squares * ~ordinary))


class Residuals(NamedTuple):
    """One outcome, and one classification whose levels' totals are to be estimated."""

    level: Codes  # by row
    values: Floats
    fitted: Floats
    squares: Floats  # each row's own
    variance: Floats  # from a smooth model
    totals: Floats  # by level
    n_terms: int

    @classmethod
    def of(cls, values: Floats, present: Flags, level: Codes, terms: Floats) -> Residuals:
        """Regress on the levels and the terms, with less weight on the rows that vary more."""
        weight, count = np.where(present, 1.0, 1e-9), np.bincount(level, present)
        values = np.where(present, values, values[present].mean())
        has_tail = bool(((values > values.min()) & (values < values.max()))[present].any())
        for _ in range(4 if has_tail else 1):
            fit = StratifiedRegression(terms, weight, level)
            fitted = values - fit.residuals(values[:, None])[:, 0]
            squares = (
                np.square(values - fitted) * present * (count / np.maximum(count - 1, 1))[level]
            )
            variance = _smooth(squares, fitted, level, present, has_tail)
            variance = np.maximum(variance, 1e-12 * np.square(values).mean())
            weight = np.where(present, 1.0, 1e-9) * np.sqrt(variance.min() / variance)
        values = np.where(present, values, fitted)
        totals = np.asarray(np.bincount(level, values), np.float64)
        return cls(level, values, fitted, squares, variance, totals, fit.rank + 1)

    def by_level(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.level, values, len(self.totals)), np.float64)

    def of_totals(self, prob: Floats, cell: Codes, *, is_rounded: bool = False) -> Floats:
        """The variance of each level's total, under the cube with all the levels' counts kept.

        ``cell`` crosses all the classifications. The residuals vary as if rows were drawn on their
        own. The fitted values vary by what the flight leaves within a cell, and by the rounding of
        the cells' counts. With ``is_rounded``, a level's own count may not be whole.
        """
        odds, noise, expanded = 1 / prob - 1, prob * (1 - prob), self.fitted / prob
        variance = np.maximum(
            self.by_level(odds * self.variance), self.by_level(odds * self.squares)
        )
        mass = np.maximum(np.bincount(cell, noise), 1e-300)
        mean = np.bincount(cell, noise * expanded) / mass
        within = np.bincount(cell, noise * np.square(expanded - mean[cell]))
        level = np.empty(len(mass), np.int32)
        level[cell] = self.level
        rounding = np.minimum(mass, _UNDECIDED)
        centre = np.bincount(level, rounding * mean) / np.bincount(level, rounding)
        left = within * np.minimum(_UNDECIDED * (self.n_terms + 1) / mass, 1.0)
        variance += np.bincount(level, left + rounding * np.square(mean - centre[level]))
        if is_rounded:
            gap = self.by_level(prob) % 1
            variance += gap * (1 - gap) * np.square(centre)
        return np.asarray(variance)
