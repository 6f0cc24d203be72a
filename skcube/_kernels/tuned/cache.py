"""Let every user of an installation read the compiled code that is stored in it.

Numba ignores a cache that it can't write to, and one whose sources have another time stamp, as they
may in a container's image. Our files' names already change with the sources.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, config

# It stands in the place of a source file's time.
_STAMP = 0


class _Installed:
    """A locator, as Numba calls it, of the folder beside a function's file."""

    def __init__(self, function: Any, file: str) -> None:
        self._line, self._py_file = function.__code__.co_firstlineno, file

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Installed":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(Path(self._py_file).with_name("__pycache__"))

    def get_source_stamp(self) -> int:
        return _STAMP

    def get_disambiguator(self) -> str:
        return str(self._line)


class _InstalledFiles(caching.CompileResultCacheImpl):
    _locator_classes = (_Installed,)


class _InstalledCache(caching.Cache):
    _impl_class = _InstalledFiles


def share(compiled: Any) -> None:
    """Have a function look in the installation first, unless the user has named another cache.

    A damaged file counts as none, so that the function is compiled again and the file replaced.
    """
    usual, installed = compiled._cache, _InstalledCache(compiled.py_func)
    if usual.cache_path is not None:
        usual._cache_file._source_stamp = _STAMP
    is_shared = not config.CACHE_DIR and usual.cache_path != installed.cache_path
    load_own = usual.load_overload

    def load(*key: Any) -> Any:
        if is_shared:
            with suppress(Exception):
                if (code := installed.load_overload(*key)) is not None:
                    return code
        try:
            return load_own(*key)
        except Exception:  # Unpickling a damaged file can raise anything.
            usual.flush()
            return None

    usual.load_overload = load
