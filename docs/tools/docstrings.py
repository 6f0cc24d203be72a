"""Give the manual the docstrings that ``help()`` shows, with their shared text filled in.

Griffe reads the source without running it, and would show the markers instead. It also leaves the
names under "See Also" as plain text, and reads a type such as "int, list or None" as a tuple.
"""

import inspect
import re
from typing import Any

import griffe

_SEE_ALSO = re.compile(r"(?<=^See Also\n--------\n)(?:.+\n?)+", re.M)
_RELATED = re.compile(r"^(?:skcube\.)?([\w.]+) :\s+", re.M)
_TYPE = re.compile(r"^(\w[\w, ]* : )(.+?)(?=(?:, optional|, default=.*)?$)", re.M)


def _as_words(entry: re.Match[str]) -> str:
    """A type in words. A no-break space keeps Griffe from reading it as Python."""
    words = entry[2]
    if words.startswith("{") and words.endswith("}"):
        words = " or ".join(words[1:-1].rsplit(", ", 1))
    return entry[1] + words.replace(" ", "\N{NO-BREAK SPACE}", 1)


def _linked(section: re.Match[str]) -> str:
    return _RELATED.sub(r"- [`\1`][skcube.\1]: ", section[0])


class FilledDocstrings(griffe.Extension):
    def on_instance(self, *, obj: Any, **others: Any) -> None:
        if obj.docstring and (obj.is_class or obj.is_function):
            text = obj.docstring.value
            if "{" in text:
                text = inspect.getdoc(griffe.dynamic_import(obj.path))
            obj.docstring.value = _TYPE.sub(_as_words, _SEE_ALSO.sub(_linked, text))
