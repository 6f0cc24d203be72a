"""Estimates and confidence limits, from the law tilted to other values of the coefficient."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._utils import warn
from .asymptotic import full_fit, solve
from .law import Law
from .simulation import Simulation, TooFewAccepted

# Draws are trusted at another coefficient while they are worth this share of their number.
_EFFECTIVE = 0.2
# The search for a place to draw again takes at most so many rounds, of so many draws.
_MOST_ROUNDS, _SEARCH_DRAWS = 30, 500


def _root(law: Law, rising: Callable[[float], float]) -> float:
    return solve(rising, law.drawn_at, 1 / np.ptp(law.values))


def _tail_root(law: Law, sign: int, level: float) -> float:
    """The coefficient at which the upper (1) or lower (-1) tail has this probability."""
    tail = sign * law.values[:, 0] >= 0
    if tail.all():
        return -sign * np.inf
    return _root(law, lambda coef: sign * (np.exp(law.tilted(coef)[tail]).sum() - level))


def _estimate(law: Law) -> float:
    """The conditional maximum likelihood estimate, or the median-unbiased one at a boundary."""
    values = law.values[:, 0]
    if len(values) == 1:
        return np.nan
    if values[0] == 0 or values[-1] == 0:
        return _tail_root(law, 1 if values[-1] == 0 else -1, 0.5)
    return _root(law, lambda coef: float(np.exp(law.tilted(coef)) @ values))


def _effective(law: Law, coef: float) -> bool:
    """Whether the draws say enough about this coefficient."""
    # A few draws always look effective, since the observed data are one of them.
    enough = max(_EFFECTIVE, min(20 / law.n_draws, 0.5))
    return not np.isfinite(coef) or law.effective_share(coef) >= enough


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
        table, null = self.simulation.configurations.table, self.simulation.configurations.null_fit
        events = table.events + (null.mean - table.events) / (2 + 2 * null.variance.sum())
        return float(full_fit(replace(table, events=events), null).coef[0])

    def _settle(
        self,
        find: Callable[[Law], float],
        trusted: Callable[[Law, float], bool],
        law: Law,
        stream: int,
        start: float | None = None,
    ) -> tuple[float, Law]:
        """What ``find`` gives on draws made near enough to it, and those draws."""
        assert self.simulation is not None
        n_draws, value = self.law.n_draws - 1, find(law)
        for attempt in range(_MOST_ROUNDS):
            near = start is None and trusted(law, value)
            if near and law.n_draws > n_draws:
                return value, law
            at = start if start is not None else value if np.isfinite(value) else law.drawn_at
            size, start = n_draws if near else min(_SEARCH_DRAWS, n_draws), None
            try:
                drawn = self.simulation.draw(size, at, stream * _MOST_ROUNDS + attempt)[0]
            except TooFewAccepted:
                break
            if len(drawn.values) == 1:
                # Too far out to learn anything: come half of the way back.
                start = (at + law.drawn_at) / 2
            else:
                law, value = drawn, find(drawn)
        warn(
            "The cube found too few draws near an estimate or a confidence limit, which is "
            "therefore rough. Raise tol or n_draws."
        )
        return value, law

    @cached_property
    def _centre(self) -> tuple[float, Law]:
        """The estimate, and draws near it."""
        value = _estimate(self.law)
        if self.simulation is None or _effective(self.law, value):
            return value, self.law
        return self._settle(_estimate, _effective, self.law, 1, self._start())

    def estimate(self) -> float:
        return self._centre[0]

    def _limit(self, sign: int, level: float) -> float:
        def find(law: Law) -> float:
            return _tail_root(law, sign, level)

        def trusted(law: Law, value: float) -> bool:
            # The observed data count as a draw, and must not be all that there is in the tail.
            in_tail = law.prob[sign * law.values[:, 0] >= 0].sum() - 1 / law.n_draws
            return in_tail >= level / 2 and _effective(law, value)

        # The null draws serve where they can, so that the interval agrees with the test.
        value = find(self.law)
        if self.simulation is None or (np.isfinite(value) and trusted(self.law, value)):
            return value
        return self._settle(find, trusted, self._centre[1], 3 + sign)[0]

    def limit(self, sign: int, level: float) -> float:
        """The lower (1) or the upper (-1) limit, beyond which a tail is below ``level``."""
        if (sign, level) not in self._limits:
            self._limits[sign, level] = self._limit(sign, level) if level else -sign * np.inf
        return self._limits[sign, level]
