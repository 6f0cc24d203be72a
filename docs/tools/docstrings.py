"""Give the manual the docstrings that ``help()`` shows, with their shared text filled in.

Griffe reads the source without running it, and would show the markers instead. It also leaves the
names under "See Also" as plain text, so they are linked here.
"""

import inspect
import re
from typing import Any

import griffe

_SEE_ALSO = re.compile(r"(?<=^See Also\n--------\n)(?:.+\n?)+", re.M)
_RELATED = re.compile(r"^(?:skcube\.)?([\w.]+) :\s+", re.M)


def _linked(section: re.Match[str]) -> str:
    return _RELATED.sub(r"- [`\1`][skcube.\1]: ", section[0])


class FilledDocstrings(griffe.Extension):
    def on_instance(self, *, obj: Any, **others: Any) -> None:
        if obj.docstring and (obj.is_class or obj.is_function):
            text = obj.docstring.value
            if "{" in text:
                text = inspect.getdoc(griffe.dynamic_import(obj.path))
            obj.docstring.value = _SEE_ALSO.sub(_linked, text)
