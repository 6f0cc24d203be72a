"""What happens while a kernel is compiled."""

import _thread
import gc
import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack
from types import FrameType
from typing import Any

from numba.core import event


def _interrupt(number: int, frame: FrameType | None) -> None:
    """Ctrl-C, which is put off while LLVM calls back into Python. There it would be lost."""
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("llvmlite.binding"):
            threading.Timer(0.02, _thread.interrupt_main).start()
            return
        frame = frame.f_back
    raise KeyboardInterrupt


class Compilations(event.Listener):
    """Tells when a kernel is compiled. It also rests the garbage collector, which saves a tenth."""

    def __init__(self, is_ours: Callable[[str], bool]) -> None:
        self.announce: Callable[[], None] = lambda: None
        self._is_ours = is_ours
        self._open: list[ExitStack] = []
        event.register("numba:compile", self)

    def on_start(self, happening: Any) -> None:
        if not self._is_ours(happening.data["dispatcher"].py_func.__qualname__):
            return
        self.announce()
        self._open.append(stack := ExitStack())
        if gc.isenabled():
            stack.callback(gc.enable)
            gc.disable()
        usual = signal.default_int_handler
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGINT) is usual:
            stack.callback(signal.signal, signal.SIGINT, usual)
            signal.signal(signal.SIGINT, _interrupt)

    def on_end(self, happening: Any) -> None:
        if self._open and self._is_ours(happening.data["dispatcher"].py_func.__qualname__):
            self._open.pop().close()
