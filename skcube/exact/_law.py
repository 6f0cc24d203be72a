"""The conditional law of the statistic, enumerated or simulated, and its p-values."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._kernels.jit import Flags, Floats

# Values of the statistic this close, in the table's units, are tied.
_TIED = 1e-9
# So are probabilities with this relative difference.
_EQUALLY_LIKELY = 1e-7
# With more of the draws than this on values drawn only once, frequencies can't rank the values.
_MOST_SINGLE = 0.05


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

    def scores(self) -> tuple["Law", float]:
        """The law of the conditional score statistic, and its observed value."""
        prob = self.prob
        centred = self.values - prob @ self.values
        centred /= np.maximum(np.sqrt(prob @ centred**2), 1e-150)
        precision = np.linalg.pinv(centred.T @ (centred * prob[:, None]), 1e-10, hermitian=True)
        scores = ((centred @ precision) * centred).sum(axis=1)
        observed = float(scores[self.observed][0])
        unit = 1 + observed
        law = gather((scores[:, None] - observed) / unit, self.log_prob, self.n_draws)
        return replace(law, values=law.values * unit), observed

    def _p_value(self, beyond: Flags, tied: Flags, factor: int = 1) -> PValue:
        prob = self.prob
        ties = prob[tied].sum()
        tail = float(min(prob[beyond].sum() + ties, 1.0)) if not (beyond | tied).all() else 1.0
        error = factor * (tail * (1 - tail) / self.n_draws) ** 0.5 if self.n_draws else 0.0
        return PValue(min(factor * tail, 1.0), float(min(factor * (tail - ties / 2), 1.0)), error)

    def tail(self, sign: int, factor: int = 1) -> PValue:
        """The upper (1) or the lower (-1) tail, times a factor."""
        return self._p_value(sign * self.values[:, 0] > 0, self.observed, factor)

    def doubled(self) -> PValue:
        """Twice the smaller tail."""
        return self.tail(min((1, -1), key=lambda sign: self.tail(sign).mid), 2)

    def by_probability(self) -> PValue:
        """The chance of a value that is no more likely than the observed one."""
        if not self.n_draws:
            gap = self.log_prob - self.log_prob[self.observed]
            return self._p_value(gap < -_EQUALLY_LIKELY, np.abs(gap) <= _EQUALLY_LIKELY)
        hits = np.rint(self.prob * self.n_draws)
        if (hits == 1).sum() > _MOST_SINGLE * self.n_draws:
            return self._by_density() if self.values.shape[1] == 1 else self.scores()[0].tail(1)
        # The ranking is random too, so the error comes from resampling the draws.
        again = np.random.default_rng(0).multinomial(self.n_draws - 1, hits / hits.sum(), 100)
        resampled = [
            some[np.logical_or(*self._by_frequency(some))].sum() for some in again + self.observed
        ]
        error = float(np.std(resampled) / self.n_draws)
        return self._p_value(*self._by_frequency(hits))._replace(mc_error=error)

    def _by_frequency(self, hits: Floats) -> tuple[Flags, Flags]:
        """The values drawn less often than the observed one, and those tied with it."""
        own = hits[self.observed]
        mean = hits @ self.values / self.n_draws
        error = np.sqrt(hits @ (self.values - mean) ** 2) / self.n_draws
        # In a symmetric law the mirror image is as likely, whatever chance made of its frequency.
        distance = (np.abs(self.values - 2 * mean) / (2 * error + _TIED)).max(axis=1)
        mirror = distance <= min(distance.min(), 4)
        tied = (hits == own) | (mirror & (np.abs(hits - own) <= 4 * np.sqrt(hits + own)))
        return (hits < own) & ~tied, tied

    def _by_density(self) -> PValue:
        """Rank the values by a Gaussian kernel estimate of their density."""
        values, prob = self.values[:, 0], self.prob
        width = np.sqrt(prob @ (values - prob @ values) ** 2) * self.n_draws**-0.125
        mass, edges = np.histogram(values, 512, weights=prob)
        grid = (edges[1:] + edges[:-1]) / 2
        kernel = np.exp(-0.5 * ((grid[:, None] - grid) / width) ** 2)
        density = np.interp(values, grid, kernel @ mass)
        rarer = (density <= density[self.observed]) & ~self.observed
        result = self._p_value(rarer, self.observed)
        # The far tail starts where the density says, which is about as uncertain again.
        return result._replace(mc_error=result.mc_error * 2**0.5)


def gather(values: Floats, log_weights: Floats, n_draws: int = 0, drawn_at: float = 0.0) -> Law:
    """The law of weighted values, with ties merged."""
    values = np.where(np.abs(values) <= _TIED, 0.0, values)
    for column in values.T:
        order = np.argsort(column)
        ranked = column[order]
        new = np.diff(ranked, prepend=-np.inf) > _TIED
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
