"""The conditional law of the statistic, enumerated or simulated, and its p-values."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernels import Flags, Floats

# Values of the statistic this close, in the table's units, are tied.
TIED = 1e-9


class PValue(NamedTuple):
    value: float
    mid: float
    mc_error: float


@dataclass(frozen=True)
class Law:
    """The distinct values of the statistic less the observed one, which is among them."""

    values: Floats  # one row a value, in ascending order
    log_prob: Floats
    n_draws: int = 0  # with the observed data as one of them; 0 if the law is exact
    drawn_at: float = 0.0  # the coefficient under which it holds

    @property
    def prob(self) -> Floats:
        return np.exp(self.log_prob)

    @property
    def observed(self) -> Flags:
        return np.asarray(~self.values.any(axis=1))

    def tilted(self, coef: float) -> Floats:
        """The log probabilities under another coefficient."""
        weights = self.log_prob + (coef - self.drawn_at) * self.values[:, 0]
        weights -= weights.max()
        return np.asarray(weights - np.log(np.exp(weights).sum()))

    def effective_share(self, coef: float) -> float:
        """The effective number of draws after tilting, as a share of all."""
        return float(1 / np.exp(2 * self.tilted(coef) - self.log_prob).sum())

    def p_value(self, beyond: Flags, tied: Flags, factor: int = 1) -> PValue:
        """The chance of the values beyond the observed one and tied with it, times a factor."""
        prob = self.prob
        ties = prob[tied].sum()
        tail = float(min(prob[beyond].sum() + ties, 1.0)) if not (beyond | tied).all() else 1.0
        error = factor * (tail * (1 - tail) / self.n_draws) ** 0.5 if self.n_draws else 0.0
        if factor * tail > 1 + 5 * error:
            error = 0.0  # every seed gives 1
        return PValue(min(factor * tail, 1.0), float(min(factor * (tail - ties / 2), 1.0)), error)

    def tail(self, sign: int, factor: int = 1) -> PValue:
        """The upper (1) or the lower (-1) tail, times a factor."""
        return self.p_value(sign * self.values[:, 0] > 0, self.observed, factor)

    def doubled(self) -> PValue:
        """Twice the smaller tail."""
        return self.tail(min((1, -1), key=lambda sign: self.tail(sign).mid), 2)


def gather(values: Floats, log_weights: Floats, n_draws: int = 0, drawn_at: float = 0.0) -> Law:
    """The law of weighted values, with ties merged."""
    values = np.where(np.abs(values) <= TIED, 0.0, values)
    for column in values.T:
        order = np.argsort(column)
        ranked = column[order]
        new = np.diff(ranked, prepend=-np.inf) > TIED
        column[order] = ranked[new][np.cumsum(new) - 1]
    if values.shape[1] > 1:
        order = np.lexsort(values.T[::-1])
    values = values[order]
    starts = np.flatnonzero(np.append(True, np.diff(values, axis=0).any(axis=1)))
    merged = np.logaddexp.reduceat(log_weights[order], starts)
    merged -= merged.max()
    return Law(values[starts], merged - np.log(np.exp(merged).sum()), n_draws, drawn_at)


def single_value(width: int) -> Law:
    """The law of a statistic that can only be what it is."""
    return Law(np.zeros((1, width)), np.zeros(1))
