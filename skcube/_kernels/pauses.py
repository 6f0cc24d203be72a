"""How long compiled work gives way to Ctrl-C, and tells how far it is.

Python sees Ctrl-C only between compiled calls, and only on its main thread. So a kernel that may
run long counts its work, and returns once that is above ``BUDGET``. It keeps its place in its
workspace, and the next call goes on from there. No result depends on the pauses. On other threads,
every call of a kernel first asks whether the work has been given up.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any, TypeVar

# About this many multiplications: a small part of a second.
BUDGET = 2**26
# A pass that sorts more units than this may take a second.
MANY_UNITS = 2**19

Result = TypeVar("Result")


class GivenUp(BaseException):
    """Ends a task whose result nobody waits for any more."""


class _Watch(threading.local):
    stop: threading.Event | None = None
    report: Callable[[float], None] | None = None


_watch = _Watch()


@contextmanager
def watched(stop: threading.Event | None, report: Callable[[float], None] | None) -> Iterator[None]:
    """Work in here ends once ``stop`` is set, and reports the share that it has done."""
    before = _watch.stop, _watch.report
    _watch.stop, _watch.report = stop or before[0], report or before[1]
    try:
        yield
    finally:
        _watch.stop, _watch.report = before


def check_wanted() -> None:
    """Raise if this thread's work has been given up."""
    if _watch.stop is not None and _watch.stop.is_set():
        raise GivenUp


def result_of(future: Future[Result]) -> Result:
    """Wait for a task. One long wait would not see Ctrl-C on Windows."""
    while not (future.done() or wait([future], 0.1).done):
        check_wanted()
    return future.result()


def aside(work: Callable[[], Result], is_long: bool) -> Result:
    """Do work whose calls can't pause. If they are long, wait for it on another thread.

    Ctrl-C then returns at once, and that thread ends with its current call.
    """
    if not is_long:
        return work()
    stop, future = threading.Event(), Future[Result]()

    def run() -> None:
        try:
            with watched(stop, None):
                future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    try:
        return result_of(future)
    finally:
        stop.set()


def finish(kernel: Callable[..., float], *arguments: Any) -> None:
    """Call a kernel that pauses until the share done, which it returns, is 1."""
    while (share := kernel(*arguments, BUDGET)) < 1:
        if _watch.report is not None:
            _watch.report(share)
