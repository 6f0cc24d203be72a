"""Estimates and confidence limits, from the law tilted to other values of the coefficient."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from .._base import warn
from ._asymptotic import full_fit, solve
from ._law import Law
from ._simulation import Simulation, TooFewAccepted

# Draws are trusted at another coefficient while they are worth this share of their number.
_EFFECTIVE = 0.2
# The search for a place to draw again takes at most so many rounds, of so many draws.
_MOST_ROUNDS, _SCOUTS = 30, 500


def _root(law: Law, rising: Callable[[float], float]) -> float:
    return solve(rising, law.drawn_at, 1 / np.ptp(law.values))


def _tail_root(law: Law, sign: int, level: float) -> float:
    """The coefficient at which the upper (1) or lower (-1) tail has this probability."""
    tail = sign * law.values[:, 0] >= 0
    if tail.all():
        return -sign * np.inf
    target = np.log(level)
    return _root(law, lambda coef: sign * (special.logsumexp(law.tilted(coef)[tail]) - target))


def _estimate(law: Law) -> float:
    """The conditional maximum likelihood estimate, or the median-unbiased one at a boundary."""
    values = law.values[:, 0]
    if len(values) == 1:
        return np.nan
    if values[0] == 0 or values[-1] == 0:
        return _tail_root(law, 1 if values[-1] == 0 else -1, 0.5)
    return _root(law, lambda coef: float(np.exp(law.tilted(coef)) @ values))


class Inversion:
    """The estimate and the limits for a term of one column, in the table's units.

    A simulated law says little about coefficients far from the one that it was drawn at, so the
    cube draws again there. Each result depends on the seed alone, not on what was asked before.
    """

    def __init__(self, law: Law, simulation: Simulation | None) -> None:
        self.law, self.simulation = law, simulation
        self._limits: dict[tuple[int, float], float] = {}

    def _start(self) -> float:
        """Near the estimate, and finite: the fit to counts moved a little towards the null fit."""
        assert self.simulation is not None
        table, null = self.simulation.layout.table, self.simulation.layout.null_fit
        events = table.events + (null.mean - table.events) / (2 + 2 * null.variance.sum())
        return float(full_fit(replace(table, events=events), null).coef[0])

    def _settle(
        self, find: Callable[[Law], float], law: Law, stream: int, start: Callable[[], float] | None
    ) -> tuple[float, Law]:
        """What ``find`` gives on draws made near enough to it, and those draws."""
        value = find(law)
        if self.simulation is None:
            return value, law
        n_draws = self.law.n_draws - 1
        # A few draws always look effective, since the observed data are one of them.
        enough = max(_EFFECTIVE, min(20 / n_draws, 0.5))
        for attempt in range(_MOST_ROUNDS):
            near = not np.isfinite(value) or law.effective_share(value) >= enough
            if near and law.n_draws > n_draws:
                return value, law
            at = value if np.isfinite(value) else law.drawn_at
            if start is not None and attempt == 0:
                at = start()
            size = n_draws if near else min(_SCOUTS, n_draws)
            try:
                drawn = self.simulation.draw(size, at, stream * _MOST_ROUNDS + attempt)[0]
            except TooFewAccepted:
                break
            if len(drawn.values) == 1:
                # So far out that every draw is the observed one: come half of the way back.
                value, start = (at + law.drawn_at) / 2, None
                law = replace(law, n_draws=1)
                continue
            law, value = drawn, find(drawn)
        warn(
            "The cube found too few draws near an estimate or a confidence limit, which is "
            "therefore rough. Raise tol or n_draws."
        )
        return find(law), law

    @cached_property
    def _centre(self) -> tuple[float, Law]:
        return self._settle(_estimate, self.law, 1, self._start)

    def estimate(self) -> float:
        return self._centre[0]

    def limit(self, sign: int, level: float) -> float:
        """The lower (1) or the upper (-1) limit, beyond which a tail is below ``level``."""
        if level == 0:
            return -sign * np.inf
        if (sign, level) not in self._limits:
            law = self.law
            if self.simulation is not None:
                # The null draws serve where they can, so that the interval agrees with the test.
                value = _tail_root(law, sign, level)
                if not np.isfinite(value) or law.effective_share(value) < _EFFECTIVE:
                    law = self._centre[1]
            found = self._settle(lambda law: _tail_root(law, sign, level), law, 3 + sign, None)
            self._limits[sign, level] = found[0]
        return self._limits[sign, level]
