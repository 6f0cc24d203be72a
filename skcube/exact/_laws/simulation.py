"""The conditional law by the cube (Rivest and Gaye, 2023; Talovic, 2025, chapter 4).

Entries with the same nuisance covariates form a *configuration*. One draw has four stages:

1. The cube draws each configuration's total. A configuration is a stratum whose cells are its
   possible counts, with their fitted probabilities, balanced on the nuisance statistics.
2. The draw is rejected if those statistics are further than the tolerance from the observed ones.
3. The cube keeps the fitted margins, which are not quite the conditional ones. Metropolis steps
   within the tolerance make up the difference.
4. Each total is shared among the configuration's entries, by its exact conditional law. The
   statistic is corrected, by regression, for the imbalance that the tolerance let through.

``tol="auto"`` is 0 if enough trial draws match exactly. Otherwise it is 0.2 √q for q nuisance
covariates, up to 0.6. It is raised further if that is needed to accept a quarter of the draws. A
``tol`` that accepts fewer than one draw in 1,000 is an error.

The observed data count as one draw, so a doubled p-value is at least 2 / (``n_draws`` + 1).

The score statistic of a joint test does not depend on the draws, so ties stay ties. It uses the
exact conditional mean and covariance if ``tol_`` is 0 and the nuisance statistics can be enumerated
cheaply. Otherwise it uses those of the fit without the term, as Rao's score test does.

``two_sided="probability"`` has to rank the values of the statistic. With ``tol_ == 0``, it uses
their exact probabilities if the model is saturated, as that of a contingency table is, or if the
distribution is cheap to enumerate. Otherwise it uses their frequencies in the draws. That is
noisier than doubling a tail, and ``mc_error_`` includes the noise. If the values are too many for
that, one column is ranked by a kernel density. Several columns are then ranked by the score, with a
warning if they are discrete.

Estimates and confidence limits reweight the draws towards other values of the coefficient. If that
leaves an effective sample size of less than a fifth of the draws, the cube draws again nearby. So
``coef_``, ``conf_int`` and ``summary`` can take a few times as long as ``fit``.

``mc_error_`` does not describe their simulation error. To see it, compare two seeds. If no draws
get near enough, which can happen with a large effect in a small sample, a warning says that the
figure is rough.

The time grows with the rows times ``n_draws``, and with the square of the number of nuisance
columns.
"""

from typing import Literal

import numpy as np

from ..._kernels import Floats, Indices, Seeds
from ..._kernels.cube import Problem, Rounding
from ..._kernels.exact import Laws, counts
from ..._utils import Progress, Workers, progress_bar
from .configurations import Configurations, find_moves, tabulated_laws
from .law import Law, gather
from .table import Fit

# A distance below this is rounding error.
_EXACT = 1e-7
# Unless the statistics can be matched exactly, "auto" allows this distance for each covariate, up
# to a limit in all. With less, the Metropolis steps have too little room...
_TOL_EACH, _TOL_IN_ALL = 0.2, 0.6
# ...and it allows more if that is needed to accept this share of the draws.
_ACCEPTED = 0.25
# A simulation gives up when fewer draws than one in this many are accepted.
_MOST_TRIES = 1000
# Metropolis steps alone are enough to cross the totals of this many configurations.
_FEW_CONFIGURATIONS = 12


class TooFewAccepted(ValueError):
    """The tolerance rejects nearly every draw."""


def _state() -> Seeds:
    return np.zeros(1, np.uint64)


def _seeds(size: int, *labels: int) -> Seeds:
    return np.asarray(np.random.SeedSequence(labels).generate_state(size, np.uint64), np.uint64)


class _Stages:
    """The stages of a draw under one value of the coefficient."""

    def __init__(self, configurations: Configurations, fit: Fit) -> None:
        self.configurations = configurations
        explained = configurations.table.term - configurations.table.residual_term(fit.variance)
        self.explained = explained[configurations.starts[:-1][configurations.moving]]
        self.own, self.rest, totals = tabulated_laws(configurations, fit)
        self.laws: Laws = totals
        self.variance = np.add.reduceat(fit.variance, configurations.starts[:-1])[
            configurations.moving
        ]
        mean = np.add.reduceat(fit.mean, configurations.starts[:-1])[configurations.moving]
        widths = np.diff(totals.starts)
        # Every stratum needs a cell above its mean, even where all its trials succeed.
        self.mean = np.minimum(mean, totals.low + widths - 1 - 1e-13 * (1 + mean))
        stratum = np.repeat(np.arange(len(mean), dtype=np.int32), widths)
        count = np.arange(len(stratum)) + (totals.low - totals.starts[:-1])[stratum]
        self.excess = count - self.mean[stratum]
        self.above = totals.starts[:-1] + self.mean.astype(np.intp) - totals.low + 1
        weights = np.stack([totals.prob, totals.prob * np.abs(self.excess)])
        self.running = np.cumsum(np.pad(weights, ((0, 0), (1, 0))), axis=1)
        self.problem = Problem(
            configurations.rows,
            row=stratum,
            block=np.zeros_like(stratum),
            scale=self.excess,
            stratum=stratum,
            n_strata=len(mean),
        )
        cost = max(
            len(configurations.table.events), len(mean) * configurations.rows.shape[1] ** 2 // 64, 1
        )
        self.batch = int(np.clip(min(2**17 // cost, 2**23 // max(len(stratum), 1)), 1, 1024))

    def _fly(self, seeds: Seeds) -> Floats:
        """The totals after the flight. The few undecided ones are their cells' means."""
        shape = len(seeds), 2 * len(self.mean)
        cells, values = np.empty(shape, np.int32), np.empty(shape)
        scratch = _state(), np.empty(len(self.mean), np.int32)
        strata = self.laws.starts, self.above, self.excess, self.running
        counts.bracket(*strata, seeds, *scratch, cells, values)
        rounding = Rounding(self.problem, np.zeros(len(self.excess)), cells.copy(), seeds)
        rounding.values[:] = values
        rounding.fly()
        draws = np.arange(len(seeds))[:, None]
        low, high = cells[:, ::2], cells[:, 1::2]
        chosen = rounding.chosen[draws, high] * self.excess[high]
        chosen += rounding.chosen[draws, low] * self.excess[low]
        totals = np.empty(low.shape)
        totals[draws, self.problem.stratum[low]] = chosen
        draw, position = np.nonzero(np.arange(rounding.counts.max()) < rounding.counts[:, None])
        cell = rounding.queues[draw, position]
        undecided = rounding.values[draw, position] * self.excess[cell]
        np.add.at(totals, (draw, self.problem.stratum[cell]), undecided)
        return np.asarray(totals + self.mean)

    def propose(self, seeds: Seeds) -> tuple[Indices, Floats]:
        """The totals of the configurations that can move, and their imbalance.

        An undecided total lands on the floor or the ceiling of its mean, and not on one of its two
        cells, which may be far apart. So the sum of all counts is kept, and few draws are lost.
        """
        configurations = self.configurations
        totals = np.empty((len(seeds), 0), np.intp)
        if len(self.mean):
            means = self._fly(seeds)
            totals = np.floor(means + 1e-8).astype(np.intp)
            prob = np.zeros((len(seeds), len(self.mean) + 1))
            np.subtract(means, totals, out=prob[:, :-1], where=means - totals > 1e-8)
            if not configurations.table.has_constant:
                prob[:, -1] = -prob.sum(axis=1) % 1
            # Only the few undecided cells are queued, with some decided ones to fill the rows.
            width = max(int(np.count_nonzero(prob, axis=1).max()), 1)
            queues = np.argsort(prob == 0, axis=1, kind="stable")[:, :width].astype(np.int32)
            totals += (
                Rounding(Problem(configurations.rows), prob, queues, ~seeds).fly().land()[:, :-1]
            )
        return totals, (
            totals - configurations.observed[configurations.moving]
        ) @ configurations.rows

    def statistics(self, totals: Indices, seeds: Seeds) -> Floats:
        """The term's statistic less the observed one, in one sharing of each row of totals."""
        configurations, table = self.configurations, self.configurations.table
        everywhere = np.tile(configurations.observed, (len(seeds), 1))
        everywhere[:, configurations.moving] = totals
        statistics = np.zeros((len(seeds), table.term.shape[1]))
        entries = (
            configurations.starts,
            table.events.astype(np.intp),
            np.ascontiguousarray(table.term),
        )
        counts.split(self.own, self.rest, *entries, everywhere, seeds, _state(), statistics)
        # What imbalance is left shifts a correlated term. Whole steps of a lattice keep its ties.
        shift = (totals - configurations.observed[configurations.moving]) @ self.explained
        return np.asarray(statistics - np.where(table.on_lattice, np.rint(shift), shift))

    def pilot(self) -> tuple[Indices, Floats, Seeds]:
        """Totals and distances from fixed seeds, so that what they decide depends on no seed."""
        seeds = _seeds(int(np.clip(8000 // max(len(self.mean), 1), 100, 2000)), 0)
        batches = np.array_split(seeds, -(-len(seeds) // self.batch))
        totals, imbalance = map(np.concatenate, zip(*map(self.propose, batches), strict=True))
        return totals, np.linalg.norm(imbalance, axis=1), seeds


class Simulation:
    """Draws of the statistic under any coefficient, all within one tolerance."""

    def __init__(
        self,
        configurations: Configurations,
        tol: float | Literal["auto"],
        seed: int,
        n_jobs: int | None,
        progress: Progress,
        *,
        may_match: bool,
    ) -> None:
        self.may_match = may_match  # whether "auto" may choose a tolerance of 0
        self.configurations, self.seed, self.n_jobs, self.progress = (
            configurations,
            seed,
            n_jobs,
            progress,
        )
        self.tol: float | None = None if isinstance(tol, str) else float(tol)
        self._null_totals: Indices | None = None

    def _choose_tol(
        self, stages: _Stages, totals: Indices, distance: Floats, seeds: Seeds
    ) -> float:
        exact = distance <= _EXACT
        # Rare matches are worth waiting for where draws are cheap.
        affordable = self.may_match and exact.mean() >= np.clip(
            totals.shape[1] / 1000, 0.005, _ACCEPTED
        )
        if affordable and np.abs(stages.statistics(totals[exact], seeds[exact])).max() > 1e-9:
            return 0.0
        n_covariates = max(
            self.configurations.rows.shape[1] - self.configurations.table.has_constant, 1
        )
        least = min(_TOL_EACH * n_covariates**0.5, _TOL_IN_ALL)
        return max(least, float(np.quantile(distance, _ACCEPTED, method="higher")))

    def draw(self, n_draws: int, coef: float = 0.0, stream: int = 0) -> tuple[Law, float]:
        """The law of ``n_draws`` accepted draws and the observed data, and the share accepted."""
        configurations, table = self.configurations, self.configurations.table
        fit = table.fit(table.basis, coef * table.term[:, 0]) if coef else configurations.null_fit
        stages = _Stages(configurations, fit)
        totals, distance, seeds = stages.pilot()
        if self.tol is None:
            self.tol = self._choose_tol(stages, totals, distance, seeds)
        limit = self.tol + _EXACT
        accepted = totals[distance <= limit]
        # Under a tilt the cube can miss an uneven lattice. The observed totals are then typical,
        # and the steps can start there instead.
        restart = (
            coef != 0
            and totals.shape[1] <= _FEW_CONFIGURATIONS
            and len(accepted) < 0.05 * len(totals)
        )
        if self._null_totals is None:
            self._null_totals = accepted
        elif restart:
            accepted = np.vstack([accepted, self._null_totals])
        moves = find_moves(configurations, stages.variance, accepted, limit)
        n_steps = int(np.clip(10 * totals.shape[1], 200, 600)) if len(moves.reach) else 0
        size = min(stages.batch, max(n_draws // 4, 64))

        def batch(number: int) -> tuple[Floats, Indices]:
            seeds = _seeds(size, self.seed, stream, number + 1)
            totals, imbalance = stages.propose(seeds)
            within = np.linalg.norm(imbalance, axis=1) <= limit
            if restart:
                totals[~within], imbalance[~within] = (
                    configurations.observed[configurations.moving],
                    0.0,
                )
            kept = np.flatnonzero(within | restart)
            seeds, totals = seeds[kept], totals[kept]
            draws = seeds, _state(), totals, imbalance[kept]
            counts.walk(stages.laws, moves, limit**2, n_steps, *draws)
            return stages.statistics(totals, seeds), kept

        kept_draws, n_found, n_tried = [np.zeros((1, table.term.shape[1]))], 0, 0
        with progress_bar(n_draws, self.progress, "draw") as advance:
            for statistics, kept in Workers(self.n_jobs)(batch, range(2**62)):
                kept_draws.append(statistics[: n_draws - n_found])
                n_found += len(kept_draws[-1])
                advance(len(kept_draws[-1]))
                if n_found == n_draws:
                    n_tried += int(kept[len(kept_draws[-1]) - 1]) + 1
                    break
                n_tried += size
                if n_tried > _MOST_TRIES * (n_found + 10):
                    raise TooFewAccepted(
                        f"tol={self.tol:g} accepted only {n_found:,} of {n_tried:,} draws. Use "
                        f"tol='auto', or raise it: {np.quantile(distance, _ACCEPTED):.2g} would "
                        "accept about a quarter."
                    )
        values = np.concatenate(kept_draws)
        if configurations.extreme:
            # No data with the observed nuisance statistics go further: the tolerance did that.
            values = configurations.extreme * np.minimum(configurations.extreme * values, 0.0)
        return gather(values, np.zeros(len(values)), len(values), coef), n_draws / n_tried
