"""The orders that need the whole law: by the conditional score, and by probability.

A simulated law can't supply them: noise in its moments or frequencies breaks exact ties, and moves
the p-value by their whole mass. So the order comes from the table wherever it can, and the draws
only count the tail.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import special

from ..._kernels import Flags, Floats, Indices
from ..._utils import warn
from .enumeration import CHEAP_BUDGET, Enumeration, Network, OutOfReach
from .law import TIED, Law, PValue, gather
from .simulation import Simulation

# Probabilities with this relative difference are tied.
_EQUALLY_LIKELY = 1e-7
# With more of the draws than this on values drawn only once, frequencies can't rank the values.
_MOST_SINGLE = 0.05
# A variance below this, in the table's units, is rounding error.
_FIXED = 1e-13
# So many resamples of the draws give a p-value's Monte Carlo error.
_RESAMPLES = 200

# From each value's number of draws, the values rarer than the observed one and those tied with it.
Ranking = Callable[[Floats], tuple[Flags, Flags]]


class Ordering:
    """Ranks the values of a law. ``simulation`` drew it, or is None if it is exact."""

    def __init__(self, law: Law, simulation: Simulation | None) -> None:
        self.law, self.simulation = law, simulation

    def _moments(self) -> tuple[Floats, Floats]:
        """The statistic's mean and covariance: the conditional ones, or else the fitted ones."""
        if self.simulation is None:
            prob = self.law.prob
            mean = prob @ self.law.values
            centred = self.law.values - mean
            return mean, centred.T @ (centred * prob[:, None])
        table, fit = self.simulation.configurations.table, self.simulation.configurations.null_fit
        residual = table.residual_term(fit.variance)
        mean = (fit.mean - table.events) @ residual
        covariance = residual.T @ (residual * fit.variance[:, None])
        if self.simulation.tol == 0:
            with suppress(OutOfReach):
                mean, covariance = Network(table, CHEAP_BUDGET).moments(residual)
        varies = np.diag(covariance) > _FIXED
        return mean, covariance * np.outer(varies, varies)

    @cached_property
    def _scores(self) -> tuple[Floats, float]:
        """Each value's score less the observed one, as a share of 1 + that; and the observed."""
        mean, covariance = self._moments()
        spread = np.sqrt(np.where(np.diag(covariance) > 1e-300, np.diag(covariance), np.inf))
        precision = np.linalg.pinv(covariance / np.outer(spread, spread), 1e-10, hermitian=True)
        centred = (self.law.values - mean) / spread
        scores = ((centred @ precision) * centred).sum(axis=1)
        observed = float(scores[self.law.observed][0])
        return (scores - observed) / (1 + observed), observed

    def scores(self) -> tuple[Law, float]:
        """The law of the score statistic less its observed value, and that value."""
        excess, observed = self._scores
        law = gather(excess[:, None], self.law.log_prob, self.law.n_draws)
        return Law(law.values * (1 + observed), law.log_prob, law.n_draws), observed

    def _exact_log_prob(self) -> Floats | None:
        """Each value's true log probability but for a constant, if that is within reach."""
        from scipy.spatial import KDTree

        if self.simulation is None:
            return self.law.log_prob
        if self.simulation.tol != 0:
            return None
        table = self.simulation.configurations.table
        residual = table.residual_term(np.ones(len(table.events)))
        if np.linalg.matrix_rank(residual, 1e-9) == len(residual) - table.basis.n_terms:
            # In a saturated model, such as a contingency table's, a value fixes every count.
            change = self.law.values @ np.linalg.pinv(residual, 1e-11)
            counts = np.rint(table.events + change).astype(np.intp)
            return np.asarray(
                table.log_weight(np.arange(len(residual)), counts, table.offset).sum(axis=1)
            )
        try:
            exact = Enumeration(table, CHEAP_BUDGET).law(self.simulation.progress)
        except OutOfReach:
            return None
        nearest: Indices = KDTree(exact.values, balanced_tree=False).query(self.law.values)[1]
        return exact.log_prob[nearest]

    def by_probability(self) -> PValue:
        """The chance of a value that is no more likely than the observed one."""
        law, log_prob = self.law, self._exact_log_prob()
        if log_prob is not None:
            gap = log_prob - log_prob[law.observed]
            return law.p_value(gap < -_EQUALLY_LIKELY, np.abs(gap) <= _EQUALLY_LIKELY)
        hits = np.rint(law.prob * law.n_draws)
        single, most = np.count_nonzero(hits == 1), _MOST_SINGLE * law.n_draws
        several = law.values.shape[1] > 1

        def find(smooth: bool) -> PValue:
            if not smooth:
                return self._resampled(self._by_frequency, hits)
            return self.scores()[0].tail(1) if several else self._resampled(self._density(), hits)

        smooth = bool(single > most)
        if smooth and several and (law.values == np.rint(law.values)).all():
            warn(
                "The term's statistic has too many values for the cube to rank them by "
                "probability, so this is the score test. Ask for it with two_sided='double', or "
                "raise n_draws, or try method='enumerate'."
            )
        result = find(smooth)
        # Near the limit, another seed may rank the values in the other way.
        other = special.ndtr(-abs(single - most) / most**0.5)
        if other < 1e-4:
            return result
        jump = (find(not smooth).value - result.value) * (other * (1 - other)) ** 0.5
        return result._replace(mc_error=float(np.hypot(result.mc_error, jump)))

    def _resampled(self, rank: Ranking, hits: Floats) -> PValue:
        """The p-value under a ranking that is random too, with its error from resampled draws."""
        law, rng = self.law, np.random.default_rng(0)
        observed, share = law.observed, hits / hits.sum()
        again = (rng.multinomial(law.n_draws - 1, share) + observed for _ in range(_RESAMPLES))
        tails = [some[np.logical_or(*rank(some.astype(np.float64)))].sum() for some in again]
        return law.p_value(*rank(hits))._replace(mc_error=float(np.std(tails) / law.n_draws))

    def _by_frequency(self, hits: Floats) -> tuple[Flags, Flags]:
        observed_hits = hits[self.law.observed]
        # The observed value's images under a symmetry of the table have its score. They are as
        # likely as it is, whatever chance made of their frequencies.
        image = (np.abs(self._scores[0]) <= TIED) & (
            np.abs(hits - observed_hits) <= 4 * np.sqrt(hits + observed_hits)
        )
        tied = (hits == observed_hits) | image
        return (hits < observed_hits) & ~tied, tied

    def _density(self) -> Ranking:
        """The ranking of one column's values by a Gaussian kernel estimate of their density."""
        values, prob, observed = self.law.values[:, 0], self.law.prob, self.law.observed
        width = np.sqrt(prob @ (values - prob @ values) ** 2) * self.law.n_draws**-0.125
        edges = np.linspace(values[0], values[-1], 513)
        grid, cell = (edges[1:] + edges[:-1]) / 2, np.digitize(values, edges[1:-1])
        kernel = np.exp(-0.5 * ((grid[:, None] - grid) / max(width, TIED)) ** 2)

        def rank(hits: Floats) -> tuple[Flags, Flags]:
            density = np.interp(values, grid, kernel @ np.bincount(cell, hits, len(grid)))
            return (density <= density[observed]) & ~observed, observed

        return rank
