"""``df.cube``, whose code is loaded when it is first used."""

from functools import cache
from importlib import import_module
from typing import Any

import pandas as pd


@cache
def _accessor() -> Any:
    return import_module(".accessor", __package__).CubeAccessor


class _Forwarding(type):
    """``help`` and completion read the accessor's class, as ``pd.DataFrame.cube``."""

    def __call__(cls, frame: pd.DataFrame) -> Any:
        return _accessor()(frame)

    def __getattr__(cls, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(_accessor(), name)

    def __dir__(cls) -> list[str]:
        return dir(_accessor())


class Cube(metaclass=_Forwarding):
    """Draw from a frame, or estimate from a sample. See ``skcube.accessor.CubeAccessor``."""


def register() -> None:
    """Add the accessor to every DataFrame."""
    pd.api.extensions.register_dataframe_accessor("cube")(Cube)
