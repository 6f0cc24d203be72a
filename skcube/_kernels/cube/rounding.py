"""The cube from end to end: flights on parts, a flight on what they leave, and the landing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import Codes, Floats, Indices, Runner, Seeds, lean_kernel
from ..pauses import finish
from . import flight, landing
from .problem import Problem

# A long queue is cut into parts of about this many cells, whatever the number of threads.
PART = 1 << 13
# How many cycles the linear programme gets. Each one more doubles its time.
_LP_CYCLES = {"auto": 10, "lp": landing.MOST_CYCLES}
# Each stage of a draw has its own random stream. Stream 0 is the route's.
_GROUPS, _PARTS, _WHOLE, _LANDING, _DROPS = 1, 2, 3, 4, 6


@lean_kernel
def harvest(queues: Codes, values: Floats, counts: Indices, chosen: NDArray[np.int8]) -> None:
    """Record the decided cells, and move the others to the front of their queue, in order."""
    for draw in range(counts.shape[0]):
        kept = 0
        for position in range(counts[draw]):
            cell, value = queues[draw, position], values[draw, position]
            if value >= 1.0:
                chosen[draw, cell] = 1
            elif value > 0.0:
                queues[draw, kept], values[draw, kept] = cell, value
                kept += 1
        counts[draw] = kept


class Rounding:
    """A batch of independent draws on one problem, on their way from probabilities to 0 and 1.

    Parameters
    ----------
    problem : Problem
        The cells' columns, strata and margins.
    prob : ndarray
        The value of each cell at the start: one row for all draws, or one a draw.
    queues : ndarray of int32
        One row a draw, with every undecided cell in visiting order. It is overwritten.
    seeds : ndarray of uint64
        One a draw.
    run : callable
        How to run tasks; ``map`` runs them in turn. The result does not depend on it.

    Attributes
    ----------
    chosen : ndarray of int8
        Draws by cells: 1 for the cells that have reached 1 so far.
    queues, values, counts : ndarray
        The first ``counts[d]`` entries of row d are the undecided cells and their values.
    """

    _flight: Any = flight  # the module with ``workspace`` and ``fly``

    def __init__(
        self, problem: Problem, prob: Floats, queues: Codes, seeds: Seeds, run: Runner = map
    ) -> None:
        self.problem, self.queues, self.seeds, self.run = problem, queues, seeds, run
        if prob.ndim == 2:
            self.values = np.take_along_axis(prob, queues, 1)
        elif len(prob) and prob[0] == prob[-1] and (prob == prob[0]).all():
            self.values = np.full(queues.shape, prob[0])
        else:
            self.values = prob.take(queues)
        self.counts = np.full(len(seeds), queues.shape[1], np.intp)
        self.chosen = np.empty((len(seeds), prob.shape[-1]), np.int8)
        self.chosen[:] = prob >= 1
        self._idle: list[Any] = []

    def fly_alone(self, segments: Indices | None) -> "Rounding":
        """Balance each segment on its own, and pool nothing."""
        if segments is not None and len(segments):
            self._fly(segments, _GROUPS, self.problem.rows.shape[1], closing=False)
        return self

    def fly(self, alone: Indices | None = None, *, closing: bool = True) -> "Rounding":
        """The flight phase. The segments in ``alone`` are first balanced each on its own.

        ``closing`` is False for a part of a frame, whose strata go on in other parts.
        """
        width = self.problem.rows.shape[1]
        self.fly_alone(alone)
        # The last part waits for the others' leftovers, so that its harmless cells still go last.
        part = self._part(width)
        n_parts = np.maximum(self.counts // part - 1, 0)
        if n_parts.any():
            draw = np.repeat(np.arange(len(n_parts)), n_parts)
            start = (np.arange(len(draw)) - (np.cumsum(n_parts) - n_parts)[draw]) * part
            self._fly(np.column_stack([draw, start, start + part]), _PARTS, width, closing=False)
        self._fly(self._remaining(), _WHOLE, width, closing)
        return self

    def _part(self, width: int) -> int:
        """How many cells fly together: many more than they leave undecided."""
        return max(PART, 40 * (self.problem.n_blocks * width + self.problem.open_margins))

    def land(self, method: str = "auto", most: float = np.inf) -> NDArray[np.int8]:
        """Decide what the flight left, by "auto", "lp" or "drop", and return ``chosen``.

        A draw with more than ``most`` undecided cells is landed by "drop".
        """
        counts = np.where(self.counts <= most, self.counts, 0)
        if method != "drop" and counts.any():
            limit = _LP_CYCLES[method]
            work = landing.workspace(self.problem, int(counts.max()), limit)
            state = (self.queues, self.values, counts)
            arguments = self.problem, work, *state, self.seeds, _LANDING, limit
            list(self.run(lambda arguments: finish(landing.land, *arguments), [arguments]))
            harvest(self.queues, self.values, self.counts, self.chosen)
        # Dropping variables keeps the probabilities too, so it ends a programme that failed.
        for width in range(max(self.problem.rows.shape[1] - 1, 0), -1, -1):
            if not self.counts.any():
                break
            self._fly(self._remaining(), _DROPS + width, width, closing=True)
        if self.counts.any():
            # With only sizes left to keep, what remains is off a bound by rounding error.
            np.rint(self.values, out=self.values)
            harvest(self.queues, self.values, self.counts, self.chosen)
        return self.chosen

    def levels(self) -> Floats:
        """Draws by cells: where the flights have left them."""
        levels = self.chosen.astype(np.float64)
        draw, place = np.nonzero(np.arange(self.counts.max()) < self.counts[:, None])
        levels[draw, self.queues[draw, place]] = self.values[draw, place]
        return levels

    def _remaining(self) -> Indices:
        draw = np.flatnonzero(self.counts)
        return np.column_stack([draw, np.zeros_like(draw), self.counts[draw]])

    def _fly(self, segments: Indices, stage: int, width: int, closing: bool) -> None:
        def task(share: Indices) -> None:
            try:
                work = self._idle.pop()
            except IndexError:
                work = self._flight.workspace(self.problem)
            state = (self.queues, self.values, share, self.seeds, stage)
            finish(self._flight.fly, self.problem, work, *state, width, closing)
            self._idle.append(work)

        n_cells = int((segments[:, 2] - segments[:, 1]).sum())
        n_tasks = max(min(n_cells * max(width, 10) // (10 * PART), len(segments)), 1)
        for _ in self.run(task, np.array_split(segments, n_tasks) if n_tasks > 1 else [segments]):
            pass
        harvest(self.queues, self.values, self.counts, self.chosen)
