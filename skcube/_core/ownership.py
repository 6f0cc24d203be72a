"""A fitted design's frame, which the caller's later edits must not reach."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import pandas as pd

from .._frame import PositionalFrame, as_frame, is_foreign
from .._utils import Frame

_ALWAYS_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3

_lent: ContextVar[object] = ContextVar("lent", default=None)


@contextmanager
def lending(frame: pd.DataFrame) -> Iterator[None]:
    """Designs that are fitted on this frame in here share it: it won't change while they last."""
    token = _lent.set(frame)
    try:
        yield
    finally:
        _lent.reset(token)


def fitted_frame(X: Frame) -> pd.DataFrame:
    """``as_frame``, with a copy of the data unless it is lent, or pandas copies it on an edit."""
    frame = as_frame(X)
    copies_on_write = _ALWAYS_COPIES_ON_WRITE or pd.get_option("mode.copy_on_write") is True
    if is_foreign(X) or (isinstance(X, pd.DataFrame) and (copies_on_write or X is _lent.get())):
        return frame
    return PositionalFrame(frame.copy()) if isinstance(frame, PositionalFrame) else frame.copy()
