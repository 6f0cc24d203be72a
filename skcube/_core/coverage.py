"""Find, before the draw, the units without which no interval can cover.

A sample that lacks a few dominant units has too low an estimate, and nothing in it shows that. The
frame does. For the largest k units it gives the chance that a sample has none of them, and how many
of the others' standard errors the estimate then falls short.

A sampler's ``fit`` looks at the weights, and at each numeric balanced column. For the largest
units, it works out the chance that a sample has none of them, and by how many standard errors the
estimate then falls short. It warns, and names those units, if that alone would make more than this
share of the intervals miss:

- You chose unequal probabilities: 35%.
- Up to five units, and at most one in a hundred, hold 72% of the variance: 5%.
- The clusters' sizes are the cause, or the weights that planned domain sizes force: 10%.
- A balanced column is the cause: 20%.

For the weights and the clusters' sizes, the check assumes that an outcome varies by at least 10%
between the other units, or by 1% if the design balances some columns. A balanced total is so
precise that even one half-sized cluster among equal ones can make it miss, and then gives a
warning. An assigner warns only of large clusters.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np
from scipy import special

from .._frame import Covariates, Layout, listed
from .._kernels import Codes, Floats, Indices

# An interval reaches about this many standard errors towards a long tail.
_REACH = 2.3
# The share of the intervals that may miss because of those units alone: if a handful of them hold
# most of the variance, for the weights, for a column, and if the user chose the probabilities.
_FOR_A_HANDFUL, _FOR_WEIGHTS, _FOR_A_COLUMN, _BY_SIZE = 0.05, 0.1, 0.2, 0.35
# A handful is at most so many units, and most of the variance is this share of it.
_HANDFUL, _MOST_OF_IT = 5, 0.72
# It bounds the time: the risk from a column is that of at most so many units.
_MOST_UNITS = 25
# An outcome is taken to scatter around the sizes by this share of them, or by the second once it is
# balanced. Otherwise, among equal clusters, one that is a row short would hold all the variance.
_SCATTER, _SCATTER_IF_BALANCED = 0.1, 0.01
# With fewer units than this, Student's t is wide enough to take care of itself.
_SMALLEST_SAMPLE = 8
# A column in which fewer units than this differ from the usual value marks a rare event.
_LEAST_SHARE = 0.03

_is_part: ContextVar[bool] = ContextVar("is_part", default=False)


@contextmanager
def as_a_part() -> Iterator[bool]:
    """Designs that are fitted in here leave these warnings to the whole. Yields if nested."""
    was_part, token = _is_part.get(), _is_part.set(True)
    try:
        yield was_part
    finally:
        _is_part.reset(token)


class Risk(NamedTuple):
    """The units that spoil an interval when a sample has none of them."""

    units: Indices  # the most extreme first
    chance: float  # that it has none
    harm: float  # the share of the intervals that miss for that reason
    is_handful: bool  # whether a handful of units hold most of the variance
    are_small: bool  # whether they lie below the others
    term: int = 0
    is_size: bool = False  # whether that term could set the probabilities

    def exceeds(self, tolerated: float, by_size: bool) -> bool:
        return self.harm > (
            _BY_SIZE if by_size else _FOR_A_HANDFUL if self.is_handful else tolerated
        )

    def named(self, layout: Layout) -> str:
        noun, labels = "row", layout.frame.index
        if layout.clusters is not None:
            noun, labels = "cluster", layout.clusters.labels
        return f"{noun}{'s' * (len(self.units) > 1)} {listed(labels[self.units])}"


class Chances:
    """The probabilities and strata of the units that are left to chance."""

    def __init__(self, prob: Floats, stratum: Codes | None, replace: bool) -> None:
        self.prob, self.stratum, self.replace = prob, stratum, replace
        self.noise = prob if replace else prob * (1 - prob)  # the variance of a unit's count
        self.is_random = self.noise > 0
        # The floor keeps the squares finite.
        self.weight = np.maximum(prob, 1e-50)
        np.divide(self.is_random, self.weight, out=self.weight)
        self.size = float(prob.sum(where=self.is_random))
        mass = self.noise.sum() if stratum is None else np.bincount(stratum, self.noise)
        self.mass = np.maximum(mass, 1e-300)
        # Every column is worked on in these: fresh memory would cost more than the arithmetic.
        self._gaps, self._scratch = np.empty((2, len(prob)))

    def _centred(self, values: Floats) -> Floats:
        """The values times the weights, less their strata's means."""
        gaps = np.multiply(values, self.weight, out=self._gaps)
        if self.stratum is None:
            gaps -= self.noise @ gaps / self.mass
        else:
            weighted = np.multiply(self.noise, gaps, out=self._scratch)
            gaps -= (np.bincount(self.stratum, weighted) / self.mass)[self.stratum]
        return gaps

    def risk(self, values: Floats, most: int | None, scatter: float = 0.0) -> Risk | None:
        """The units, up to ``most``, whose absence does most harm to the total of ``values``.

        The outcome is taken to differ from ``values`` by at least the share ``scatter`` of them.
        """
        gaps = self._centred(values)
        variance = float(np.multiply(self.noise, gaps, out=self._scratch) @ gaps)
        # Unless one unit can move the estimate by a good part of its error, it is about normal.
        if not variance > 0 or max(gaps.max(), -gaps.min()) ** 2 < variance / 6:
            return None
        expanded = values * self.weight
        # The rest is rounding error if the probabilities are in proportion to the values.
        if variance < 1e-20 * (self.noise @ np.square(expanded)):
            return None
        gaps *= self.is_random
        are_small = bool(gaps.max() < -gaps.min())
        gaps *= -1.0 if are_small else 1.0
        units = np.flatnonzero(gaps > np.sqrt(variance / 50))
        units = units[np.argsort(-gaps[units], kind="stable")][:most]
        if not len(units):
            return None
        prob, noise, gaps = self.prob[units], self.noise[units], gaps[units]
        chance = np.exp(np.cumsum(-prob if self.replace else np.log1p(-prob)))
        pull, others = (
            np.cumsum(noise * gaps),
            np.maximum(self.noise.sum() - noise.cumsum(), 1e-300),
        )
        rest = np.maximum(
            variance - np.cumsum(noise * gaps**2) - pull**2 / others, 1e-12 * variance
        )
        if scatter:
            squares = self.noise * np.square(scatter * expanded)
            rest = np.maximum(rest, squares.sum() - squares[units].cumsum())
        harm = chance * special.ndtr(np.cumsum(prob * gaps) / np.sqrt(rest) - _REACH)
        worst = int(harm.argmax())
        handful = min(_HANDFUL, -(-len(self.prob) // 100), len(units))
        is_handful = bool(rest[handful - 1] < (1 - _MOST_OF_IT) * variance)
        return Risk(
            units[: worst + 1], float(chance[worst]), float(harm[worst]), is_handful, are_small
        )


def _is_measure(values: Floats) -> bool:
    """Whether a column is more than a yes or a no, whose intervals allow for a rare one."""
    is_extreme = (values == values.min()) | (values == values.max())
    return not is_extreme.all() and np.mean(values != np.median(values)) >= _LEAST_SHARE


def worst_risk(
    chances: Chances, layout: Layout, covariates: Covariates | None = None, by_size: bool = False
) -> Risk | None:
    """A risk in the weights, which are term 0, or else the greatest in a numeric balanced column.

    Probabilities ``by_size`` were chosen for outcomes that are small where the weights are large.
    """
    if chances.size < _SMALLEST_SAMPLE:
        return None
    clusters, risks = layout.clusters, []
    sizes = np.ones(1) if clusters is None else clusters.sum(np.ones(len(layout.frame)))
    is_balanced = covariates is not None and covariates.n_terms > 1
    risk = chances.risk(sizes, None, _SCATTER_IF_BALANCED if is_balanced else _SCATTER)
    if risk and risk.exceeds(_FOR_WEIGHTS, by_size):
        return risk
    term = 0
    for block in () if covariates is None else covariates.blocks:
        if term and not block.n_levels:
            values = block.values if block.scale == 1 else block.values * block.scale
            risk = chances.risk(values if clusters is None else clusters.sum(values), _MOST_UNITS)
            if risk and risk.exceeds(_FOR_A_COLUMN, by_size) and _is_measure(values):
                is_size = bool(values.min() > 0) and not block.filled
                risks.append(risk._replace(term=term, is_size=is_size))
        term += block.n_levels or 1
    return max(risks, key=lambda risk: risk.harm, default=None)
