"""Progress bars, and the line that tells of compiling."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Literal, TypeAlias, TypeVar

from .._kernels import compilations, watched
from .checks import check_choice

Progress: TypeAlias = bool | Literal["auto"]
Task = TypeVar("Task")
Result = TypeVar("Result")

# The seconds before a bar appears, so that short work shows none.
_BAR_DELAY = 2.0
_SHARE_ALONE = "{l_bar}{bar}| [{elapsed}<{remaining}]"
# A bar shows a task in so many steps.
_TICKS = 1000


def is_shown(progress: Progress) -> bool:
    if progress != "auto":
        return bool(progress)
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


def _asked_for() -> Progress:
    """The ``progress`` of our outermost call that has one, on this thread or the main one.

    Any kernel may be the first to compile, and none is given that argument, so the calls are read.
    """
    asked: Any = "auto"
    for frame in (sys._getframe(), sys._current_frames().get(threading.main_thread().ident or 0)):
        while frame is not None:
            module = frame.f_globals.get("__name__", "")
            if module.startswith("skcube.") and not module.startswith("skcube._utils"):
                names = frame.f_locals
                for scope in (getattr(names.get("self"), "__dict__", {}), names):
                    if isinstance(scope.get("progress"), bool | str):
                        asked = scope["progress"]
            frame = frame.f_back
    return asked  # type: ignore[no-any-return]


def _announce_compiling() -> None:
    if is_shown(_asked_for()):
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
    if not is_shown(progress):
        yield lambda done: None
        return
    # The text bar also works in notebooks, and needs no widgets there.
    from tqdm import tqdm

    delay = _BAR_DELAY if progress == "auto" else 0
    look: dict[str, Any] = {"unit": unit} if unit else {"bar_format": _SHARE_ALONE}
    with tqdm(total=total, delay=delay, leave=progress is True, **look) as bar:
        yield bar.update


class Shares:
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
