"""Threads and Ctrl-C for long work.

Long work is cut into short tasks, so that Python regains control between them. The threads come
from the standard library: joblib polls for results every 10 ms, which is longer than most draws.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Any

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from .._kernels import result_of, watched
from .checks import check_choice
from .progress import Progress, Result, Shares, Task, is_shown, progress_bar


def count_threads(n_jobs: int | None) -> int:
    """How many threads ``n_jobs`` means, as in scikit-learn.

    -1 is all, and None is one unless ``joblib.parallel_config`` says otherwise.
    """
    if n_jobs is None:
        n_jobs = joblib.effective_n_jobs(None)
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or an int other than 0, not {n_jobs!r}.")
    if n_jobs > 0:
        return 1 if n_jobs == 1 else min(int(n_jobs), 4 * (os.cpu_count() or 1))
    return max(int(joblib.cpu_count() + 1 + n_jobs), 1)


class _SerialBlas:
    """Keep BLAS to one thread while any pool runs, or each of our threads would start its own.

    The limit holds for the whole process, and pools may end in any order, so the last one lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._n_pools = threading.RLock(), 0

    @cached_property
    def _libraries(self) -> Any:
        # Finding them takes longer than most draws.
        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_pools:
                self._limit = self._libraries.limit(limits=1)
            self._n_pools += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._n_pools -= 1
            if not self._n_pools:
                self._limit.restore_original_limits()


_serial_blas = _SerialBlas()


class Workers:
    """A ``map`` on threads: results come in order, and Ctrl-C waits only for running kernels."""

    def __init__(self, n_jobs: int | None = 1, progress: Progress = False) -> None:
        check_choice("progress", progress, ("auto", True, False))
        self.n_threads = count_threads(n_jobs)
        self.progress = progress

    def __call__(
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[Result]:
        if not is_shown(self.progress):
            yield from self._map(function, tasks)
            return
        with ExitStack() as stack:
            yield from self._map(
                partial(Shares(len(tasks), self.progress, stack).run, function), tasks
            )

    def _map(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        if self.n_threads == 1 or len(tasks) < 2:
            yield from map(function, tasks)
            return
        pool, stop = ThreadPoolExecutor(self.n_threads), threading.Event()
        started: deque[Future[Result]] = deque()

        def run(task: Task) -> Result:
            with watched(stop, None):
                return function(task)

        with _serial_blas:
            try:
                for task in tasks:
                    started.append(pool.submit(run, task))
                    # Only a few results wait at a time, so memory does not grow with the tasks.
                    if len(started) > 4 * self.n_threads:
                        yield result_of(started.popleft())
                while started:
                    yield result_of(started.popleft())
            finally:
                stop.set()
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
