"""Threads, progress bars and Ctrl-C for long work.

Long work is cut into short tasks, so that Python regains control between them. The threads come
from the standard library: joblib polls for results every 10 ms, which is longer than most draws.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, Literal, TypeAlias, TypeVar

import joblib
import numpy as np

from .._kernels import compilations, result_of, watched
from .checks import check_choice

Progress: TypeAlias = bool | Literal["auto"]
Task = TypeVar("Task")
Result = TypeVar("Result")

_BAR_DELAY = 2.0
_SHARE_ALONE = "{l_bar}{bar}| [{elapsed}<{remaining}]"
_TICKS = 1000


def count_threads(n_jobs: int | None) -> int:
    """How many threads ``n_jobs`` means, as in scikit-learn: None is one, and -1 is all."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or an int other than 0, not {n_jobs!r}.")
    if n_jobs > 0:
        return min(int(n_jobs), 4 * (os.cpu_count() or 1))
    return max(int(joblib.cpu_count() + 1 + n_jobs), 1)


def _is_shown(progress: Progress) -> bool:
    if progress != "auto":
        return bool(progress)
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


def _asked_for() -> Progress:
    """The ``progress`` of our outermost call that has one, on this thread or the main one."""
    asked: Any = "auto"
    for frame in (sys._getframe(), sys._current_frames().get(threading.main_thread().ident or 0)):
        while frame is not None:
            if frame.f_globals.get("__name__", "").startswith("skcube."):
                names = frame.f_locals
                own = names.get("self")
                for found in (getattr(own, "__dict__", {}).get("progress"), names.get("progress")):
                    if (
                        isinstance(found, bool | str)
                        and frame.f_globals is not globals()
                        and not isinstance(own, Workers)
                    ):
                        asked = found
            frame = frame.f_back
    return asked  # type: ignore[no-any-return]


def _announce_compiling() -> None:
    if _is_shown(_asked_for()):
        compilations.announce = lambda: None
        print(
            "skcube is compiling this method. That takes some seconds, and is done only once.",
            file=sys.stderr,
        )


compilations.announce = _announce_compiling


@contextmanager
def progress_bar(
    total: int, progress: Progress, unit: str | None
) -> Iterator[Callable[[Any], Any]]:
    """Yield a function that adds to the work done. With no ``unit``, only its share is shown.

    With "auto" the bar appears after two seconds, in a terminal or a notebook.
    """
    check_choice("progress", progress, ("auto", True, False))
    if not _is_shown(progress):
        yield lambda done: None
        return
    # The text bar also works in notebooks, and needs no widgets there.
    from tqdm import tqdm

    delay = _BAR_DELAY if progress == "auto" else 0
    look: dict[str, Any] = {"unit": unit} if unit else {"bar_format": _SHARE_ALONE}
    with tqdm(total=total, delay=delay, leave=progress is True, **look) as bar:
        yield bar.update


class _Shares:
    """A bar for tasks that may each report how far they are. It opens when it is first needed."""

    def __init__(self, n_tasks: int, progress: Progress, stack: ExitStack) -> None:
        self.n_tasks, self.progress, self.stack = n_tasks, progress, stack
        self.advance: Callable[[int], Any] | None = None
        self.lock = threading.Lock()

    def run(self, function: Callable[[Task], Result], task: Task) -> Result:
        done = 0

        def report(share: float) -> None:
            nonlocal done
            with self.lock:
                if self.advance is None:
                    bar = progress_bar(_TICKS * self.n_tasks, self.progress, None)
                    self.advance = self.stack.enter_context(bar)
                step = max(int(_TICKS * share) - done, 0)
                self.advance(step)
                done += step

        if self.n_tasks > 1:
            report(0.0)
        with watched(None, report):
            result = function(task)
        if self.advance is not None:
            report(1.0)
        return result


class Workers:
    """A ``map`` on threads: results come in order, and Ctrl-C waits only for running kernels."""

    def __init__(self, n_jobs: int | None = None, progress: Progress = False) -> None:
        check_choice("progress", progress, ("auto", True, False))
        self.n_threads = count_threads(n_jobs)
        self.progress = progress

    def __call__(
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[Result]:
        if not _is_shown(self.progress):
            yield from self._map(function, tasks)
            return
        with ExitStack() as stack:
            yield from self._map(
                partial(_Shares(len(tasks), self.progress, stack).run, function), tasks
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
