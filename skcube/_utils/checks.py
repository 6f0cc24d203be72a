"""Checks of single arguments, and warnings that point at the caller."""

import difflib
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable
from types import FrameType


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that names the nearest known name, or nothing."""
    by_text = {str(candidate).lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_text, n=1)
    return f" Did you mean {by_text[nearest[0]]!r}?" if nearest else ""


def check_choice(argument: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not one of the choices."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(
            f"{argument}={value!r} is not known. Use one of {listed}.{suggestion(value, choices)}"
        )


def check_count(argument: str, value: object, minimum: int = 0) -> int:
    """A whole number of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{argument} must be a whole number, not {value!r}.")
    if not (minimum <= float(value) < 2**63 and float(value).is_integer()):
        raise ValueError(f"{argument} must be a whole number of at least {minimum}, not {value}.")
    return int(float(value))


def check_fraction(argument: str, value: object, *, strict: bool = False) -> float:
    """A number from 0 to 1; ``strict`` leaves out the ends."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{argument} must be a number between 0 and 1, not {value!r}.")
    if not (0 < float(value) < 1 if strict else 0 <= float(value) <= 1):
        raise ValueError(f"{argument} must be between 0 and 1, not {value}.")
    return float(value)


def outer_frame() -> tuple[FrameType, int]:
    """The frame that called into the package, and how many frames above the caller's it is."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    return frame, level - 2


def warn(message: str) -> None:
    """Warn at the caller's own line, however deep in the package this is."""
    warnings.warn(message, UserWarning, stacklevel=outer_frame()[1] + 1)
