"""Threads, progress bars and Ctrl-C for long work.

Long work is cut into short tasks, so that Python regains control between them. The threads come
from the standard library: joblib polls for results every 10 ms, which is longer than most draws.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Literal, TypeAlias, TypeVar

import joblib
import numpy as np

from .checks import check_choice

Progress: TypeAlias = bool | Literal["auto"]
Task = TypeVar("Task")
Result = TypeVar("Result")

_BAR_DELAY = 2.0


def count_threads(n_jobs: int | None) -> int:
    """How many threads ``n_jobs`` means, as in scikit-learn: None is one, and -1 is all."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or an int other than 0, not {n_jobs!r}.")
    if n_jobs > 0:
        return min(int(n_jobs), 4 * (os.cpu_count() or 1))
    return max(int(joblib.cpu_count() + 1 + n_jobs), 1)


@contextmanager
def progress_bar(total: int, progress: Progress, unit: str) -> Iterator[Callable[[int], Any]]:
    """Yield a function that adds to the work done.

    With "auto" the bar appears after two seconds, in a terminal or a notebook.
    """
    check_choice("progress", progress, ("auto", True, False))
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    if not (watched if progress == "auto" else progress):
        yield lambda done: None
        return
    # The text bar also works in notebooks, and needs no widgets there.
    from tqdm import tqdm

    delay = _BAR_DELAY if progress == "auto" else 0
    with tqdm(total=total, unit=unit, delay=delay, leave=progress is True) as bar:
        yield bar.update


class Workers:
    """A ``map`` on threads: results come in order, and Ctrl-C waits only for running tasks."""

    def __init__(self, n_jobs: int | None = None, progress: Progress = False) -> None:
        check_choice("progress", progress, ("auto", True, False))
        self.n_threads = count_threads(n_jobs)
        self.progress = progress

    def __call__(
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[Result]:
        if len(tasks) < 2:
            yield from map(function, tasks)
            return
        with progress_bar(len(tasks), self.progress, "part") as advance:
            for result in self._map(function, tasks):
                advance(1)
                yield result

    def _map(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        if self.n_threads == 1:
            yield from map(function, tasks)
            return
        pool = ThreadPoolExecutor(self.n_threads)
        started: deque[Future[Result]] = deque()
        try:
            for task in tasks:
                started.append(pool.submit(function, task))
                # Only a few results wait at a time, so memory does not grow with the tasks.
                if len(started) > 4 * self.n_threads:
                    yield started.popleft().result()
            while started:
                yield started.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def in_batches(
    function: Callable[[Any, Workers], Result],
    seeds: Any,
    cost: int,
    n_jobs: int | None,
    progress: Progress,
) -> Iterator[Result]:
    """Call ``function(some_seeds, workers)`` on all the seeds in order, for repeated draws.

    ``cost`` is about the number of cells in one draw. Threads go to the batches, or to the parts of
    the draw when there is only one batch.
    """
    size = max(min(2**17 // max(cost, 1), 1024), 1)
    batches = [seeds[start : start + size] for start in range(0, len(seeds), size)]
    if len(batches) == 1:
        yield function(seeds, Workers(n_jobs, progress))
        return
    with progress_bar(len(seeds), progress, "draw") as advance:
        results = Workers(n_jobs)(lambda batch: function(batch, Workers()), batches)
        for result, batch in zip(results, batches, strict=True):
            advance(len(batch))
            yield result
