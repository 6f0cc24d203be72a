"""The standard deviation and the correlation."""

from __future__ import annotations

import numpy as np

from ..._frame import listed
from ..._kernels import Floats
from ..._utils import warn
from ._indicator import Indicator

# A kurtosis above the first gets a warning, if the squares are worth under so many equal ones.
_LONG_TAIL, _FEW_SQUARES = 5.0, 20


def _deviations(statistic: Indicator, weight: Floats) -> tuple[Floats, Floats]:
    """The columns less their cells' means, and each cell's weight."""
    mass, centred = statistic.sum(weight), statistic.columns
    # A second pass takes out the first one's rounding, which would pass for a spread.
    for _ in range(2):
        means = np.array([statistic.sum(weight * values) for values in centred]) / mass
        centred = centred - np.nan_to_num(means)[:, statistic.cell]
    return centred, mass


class StandardDeviation(Indicator):
    """The root of n / (n - 1) Σ w (y - ȳ)² / Σ w, for a cell of n rows."""

    ends = 0.0, np.inf

    @property
    def _factor(self) -> Floats:
        count = self.outcomes.counts
        return np.asarray(count / np.where(count > 1, count - 1, np.nan))

    def estimate(self, weight: Floats) -> Floats:
        (y,), mass = _deviations(self, weight)
        return np.asarray(np.sqrt(self._factor * self.sum(weight * y * y) / mass))

    def influence(self, weight: Floats, estimate: Floats) -> Floats:
        (y,), mass = _deviations(self, weight)
        std, factor = estimate[self.cell], self._factor[self.cell]
        return np.asarray((factor * y * y - std * std) / (2 * std * mass[self.cell]))

    def check(self, weight: Floats) -> None:
        super().check(weight)
        (y,), mass = _deviations(self, weight)
        squares = weight * y * y
        total = np.square(self.sum(squares))
        has_tail = mass * self.sum(squares * y * y) > _LONG_TAIL * total
        if (faulty := has_tail & (total < _FEW_SQUARES * self.sum(squares * squares))).any():
            warn(
                f"{listed(self.index[faulty])} has a long tail, and a few rows make up most of its "
                "variance. It is then often too low, and its interval misses. Use the logarithm, "
                "or the distance between two quantiles."
            )


class Correlation(Indicator):
    """Pearson's: Σ w a b / sqrt(Σ w a² Σ w b²), for the deviations a and b from the means."""

    ends = -1.0, 1.0
    needs = "both columns to vary"

    def estimate(self, weight: Floats) -> Floats:
        (x, y), _ = _deviations(self, weight)
        xy, xx, yy = (self.sum(weight * product) for product in (x * y, x * x, y * y))
        return np.asarray(np.clip(xy / np.sqrt(xx) / np.sqrt(yy), -1.0, 1.0))

    def influence(self, weight: Floats, estimate: Floats) -> Floats:
        centred, _ = _deviations(self, weight)
        x, y = (
            values / np.sqrt(self.sum(weight * values * values))[self.cell] for values in centred
        )
        return np.asarray(x * y - estimate[self.cell] * (x * x + y * y) / 2)
