"""The names by which the accessor and a design record call the designs."""

from types import ModuleType
from typing import Any

from .base import RandomDesign


def methods_of(family: ModuleType) -> dict[str, type[Any]]:
    """The designs that ``skcube.sampling`` or ``skcube.assignment`` exports, by their method."""
    exported = (getattr(family, name) for name in family.__all__)
    designs = (
        member
        for member in exported
        if isinstance(member, type) and issubclass(member, RandomDesign)
    )
    return {design._method: design for design in designs}
