"""How a design record is stored: plain values, read-only views, and a parser with limits."""

import json
import math
import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from .labels import plain

# These guard the parser against a text that is no record.
MOST_CHARACTERS = 64 * 2**20
MOST_NESTING = 32
# A longer list or mapping is shared between the copies that pandas makes of attrs.
_LONG = 16

_SCALARS = frozenset([str, int, float, bool, type(None)])
_STRING = re.compile(r'"[^"\\]*+(?:\\.?[^"\\]*+)*+"?', re.DOTALL)


class _SharedList(list[Any]):
    """A long part of a record. pandas copies ``attrs`` deeply at every step, and this is not."""

    def __deepcopy__(self, memo: object) -> "_SharedList":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


class _SharedDict(dict[Any, Any]):
    """Likewise."""

    def __deepcopy__(self, memo: object) -> "_SharedDict":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def _is_flat(values: Any) -> bool:
    """Whether all the values are stored as they are."""
    kinds = set(map(type, values))
    return kinds <= {str, int, bool} or (kinds == {float} and math.isfinite(sum(values)))


def freeze(value: Any) -> Any:
    """A read-only copy that JSON can hold. A mapping with keys other than text becomes pairs."""
    if type(value) in _SCALARS:
        return plain(value)
    if isinstance(value, Mapping | pd.Series):
        pairs = [(plain(key), freeze(item)) for key, item in value.items()]
        if all(isinstance(key, str) for key, _ in pairs):
            return MappingProxyType(dict(pairs))
        return tuple(pairs)
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple | pd.Index | range):
        return tuple(value if _is_flat(value) else map(freeze, value))
    return plain(value)


def thaw(value: Any) -> Any:
    """A frozen value as plain dicts and lists."""
    if type(value) in _SCALARS:
        return value
    if isinstance(value, tuple):
        items = value if _is_flat(value) else map(thaw, value)
        return _SharedList(items) if len(value) > _LONG else list(items)
    thawed = {key: thaw(item) for key, item in value.items()}
    return _SharedDict(thawed) if len(value) > _LONG else thawed


def is_number(value: Any) -> bool:
    """Whether this is a finite number that a float can hold."""
    return type(value) in (int, float) and abs(value) < 1e308 and math.isfinite(value)


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a JSON number")


def parse(text: str | bytes, noun: str = "design record", most: int | None = None) -> Any:
    """Parse JSON of bounded size and nesting."""
    if not isinstance(text, str | bytes):
        raise TypeError(
            f"A {noun} must be JSON text, not a {type(text).__name__}. For a file, pass "
            "Path(name).read_text()."
        )
    if len(text) > (most := most or MOST_CHARACTERS):
        raise ValueError(f"A {noun} can have at most {most:,} characters.")
    try:
        if isinstance(text, bytes):
            text = text.decode(json.detect_encoding(text))
        marks = np.frombuffer(_STRING.sub("", text).encode(errors="replace"), np.uint8)
        marks = marks[np.isin(marks, list(b"[]{}"))]
        if np.where(np.isin(marks, list(b"[{")), 1, -1).cumsum().max(initial=0) > MOST_NESTING:
            raise ValueError(f"it is nested more than {MOST_NESTING} deep")
        return json.loads(text.removeprefix("\ufeff"), parse_constant=_refuse_constant)
    except ValueError as error:
        raise ValueError(
            f"This is not the JSON of a {noun}: {error}. Pass the text that to_json gave."
        ) from None
