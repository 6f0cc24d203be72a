"""Give the manual the docstrings that ``help()`` shows, with their shared text filled in.

Griffe reads the source without running it, and would show the markers instead.
"""

import inspect

import griffe


class FilledDocstrings(griffe.Extension):
    def on_instance(self, *, obj, **others):
        if obj.docstring and (obj.is_class or obj.is_function) and "{" in obj.docstring.value:
            obj.docstring.value = inspect.getdoc(griffe.dynamic_import(obj.path))
