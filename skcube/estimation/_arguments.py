"""The arguments of a sampler or an assigner, and of the designs nested in it."""

from .._core import RandomDesign


def is_auto(value: object) -> bool:
    """Whether an argument is "auto". It may be an array, which ``==`` would compare by entry."""
    return isinstance(value, str) and value == "auto"


def arguments_named(design: RandomDesign, name: str) -> list[object]:
    """The values of every argument of this name, at any depth."""
    return [value for key, value in design.get_params().items() if key.rpartition("__")[2] == name]
