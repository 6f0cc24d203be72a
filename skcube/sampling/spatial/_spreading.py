"""The run of a local method: stratum by stratum, and then on what the strata leave."""

import time
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._core import Draws
from ..._kernels import MANY_UNITS, Codes, Flags, Floats, Indices, Seeds, aside
from ..._kernels.classical import Strata, split_sums
from ..._kernels.cube import Problem, Rounding, harvest
from ..._kernels.spatial import ALIVE, SEGMENT, STEPS, Job, Tree, empty_tree
from ..._utils import Progress, Workers, progress_bar

# Makes steps of a local method.
Stepper: TypeAlias = Callable[[Job, Tree], None]

# The random streams of a draw. The cube and the classical designs have those from 0 to 199.
_WITHIN, _BETWEEN, LINE = range(200, 203)


def stratum_segments(strata: Strata, n_draws: int) -> tuple[Indices, Flags]:
    """Each stratum of each draw in queues like ``strata.units``, and whether its sum is whole."""
    some = np.flatnonzero(np.diff(strata.starts))
    draw, stratum = np.repeat(np.arange(n_draws), len(some)), np.tile(some, n_draws)
    segments = np.column_stack([draw, strata.starts[stratum], strata.starts[stratum + 1]])
    return segments, strata.fraction[stratum] == 0


def _run(stepper: Stepper, job: Job, progress: Progress) -> None:
    """Finish a job, in calls that are short enough for Ctrl-C and for a progress bar."""
    sizes = job.segments[:, 2] - job.segments[:, 1]
    if len(sizes):
        aside(lambda: _step(stepper, job, sizes, progress), sizes.max() > MANY_UNITS)


def _step(stepper: Stepper, job: Job, sizes: Indices, progress: Progress) -> None:
    state = job.progress
    tree, ends = empty_tree(int(sizes.max()), job.points.shape[1]), np.cumsum(sizes)
    n_steps, done = 1, 0
    with progress_bar(int(ends[-1]), progress, "unit") as advance:
        while True:
            state[STEPS], started = n_steps, time.perf_counter()
            stepper(job, tree)
            if state[SEGMENT] == len(sizes):
                advance(int(ends[-1]) - done)
                return
            # Steps differ in cost by a factor of a million. No result depends on these pauses.
            quick = time.perf_counter() - started < 0.05
            n_steps = min(4 * n_steps, 1 << 13) if quick else n_steps // 2 + 1
            now = int(ends[state[SEGMENT]] - tree.tally[ALIVE])
            advance(now - done)
            done = now


def run_in_strata(
    stepper: Stepper, points: Floats, strata: Strata, seeds: Seeds, progress: Progress
) -> Codes:
    """Run a method that has no use for the units' values. Returns the queues that it leaves."""
    queues = np.tile(strata.units, (len(seeds), 1))
    state = queues, np.zeros(queues.shape), *stratum_segments(strata, len(seeds)), seeds
    _run(stepper, Job(points, *state, _WITHIN, False, np.array([0, -1], np.intp)), progress)
    return queues


class Spreading(Rounding):
    """A batch of draws whose steps are among near units.

    ``problem`` and ``prob`` are from ``stratified_problem``, for a draw that will be landed.
    """

    def __init__(
        self,
        points: Floats,
        strata: Strata,
        seeds: Seeds,
        workers: Workers,
        problem: Problem | None = None,
        prob: Floats | None = None,
    ) -> None:
        if problem is None or prob is None:
            problem, prob = Problem(np.empty((len(points), 0))), strata.prob
        phantoms = np.arange(len(points), len(prob))
        queue = np.concatenate([strata.units, phantoms[prob[phantoms] % 1 > 0]], dtype=np.int32)
        super().__init__(problem, prob, np.tile(queue, (len(seeds), 1)), seeds, workers)
        self.points, self.strata, self.progress = points, strata, workers.progress

    def _spread(self, stepper: Stepper, segments: Indices, whole: Flags, stage: int) -> None:
        state = self.queues, self.values, segments, whole, self.seeds
        job = Job(self.points, *state, stage, stage == _BETWEEN, np.array([0, -1], np.intp))
        _run(stepper, job, self.progress if stage == _WITHIN else False)
        harvest(self.queues, self.values, self.counts, self.chosen)

    def within_strata(self, stepper: Stepper) -> "Spreading":
        """Run a local method in each stratum, as far as it goes."""
        self._spread(stepper, *stratum_segments(self.strata, len(self.seeds)), _WITHIN)
        return self

    def decide(self, stepper: Stepper) -> Draws:
        """Decide every unit, by a local method that keeps only the size.

        A stratum whose size is no integer ends with one undecided unit. Those are spread together,
        which gives each stratum, and the whole, its floor or its ceiling.
        """
        if self.within_strata(stepper).counts.any():
            left = self._remaining()
            _, (fraction,) = split_sums(self.strata.fraction.sum(keepdims=True))
            self._spread(stepper, left, np.full(len(left), not fraction), _BETWEEN)
        return self.chosen
