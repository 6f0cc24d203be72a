"""How kernels are compiled, and the types that they share.

A kernel has two forms, made from the same source. The *tuned* form uses Numba's private options
and LLVM's vector instructions. The *plain* form uses only Numba's public interface, and is made
on demand. Once the tuned form of anything fails to import or to compile, all kernels run in their
plain form, with one warning. With ``NUMBA_DISABLE_JIT=1`` the plain form runs as Python.
"""

import contextlib
import functools
import hashlib
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable, typeof_impl
from numpy.typing import NDArray

from .._version import __version__
from .compiling import Compilations
from .pauses import check_wanted

Floats = NDArray[np.float64]
Codes = NDArray[np.int32]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Seeds = NDArray[np.uint64]

# Calls a function on every task, perhaps on threads. The results may be lazy.
Runner = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

# Numba compiles a function again for each constant and each narrower integer that it is passed.
wide = cast(Callable[[Any], int], np.intp)
flag = cast(Callable[[bool], bool], np.bool_)

Function = TypeVar("Function", bound=Callable[..., Any])

# Why the tuned form is not used, once it has failed.
_failure: Exception | None = None
try:
    from . import tuned
except Exception as error:
    _failure = error

# For all that the decorators return: what makes its plain form, once.
_plain_makers: dict[object, Callable[[], Any]] = {}
_lock = threading.RLock()
_warned = False


@functools.cache
def _source_digest() -> str:
    """What changes whenever any kernel's source, or the release, does."""
    digest = hashlib.blake2b(__version__.encode(), digest_size=6)
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        if path.is_file():  # an editor's lock can be a link to nothing
            digest.update(path.read_bytes())
    return digest.hexdigest()


@functools.cache
def _clear_outdated(folder: str) -> None:
    """Remove what was compiled from other sources. The folder holds only these kernels."""
    with contextlib.suppress(OSError):
        for path in Path(folder).glob("*.nb[ic]"):
            if _source_digest() not in path.name:
                path.unlink(missing_ok=True)


def _compile_cached(function: Callable[..., Any], **options: Any) -> Any:
    options.update(nogil=True, error_model="numpy")
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # Neither the install folder nor the user's cache can be written: compile in memory.
        compiled = numba.njit(**options)(function)
    with contextlib.suppress(AttributeError):  # Numba does not promise ``stats``
        if compiled.stats.cache_path is not None:
            _clear_outdated(compiled.stats.cache_path)
    with contextlib.suppress(Exception):  # It only saves compiling.
        tuned.share(compiled)
    return compiled


def cache_folder() -> str | None:
    """Where this user's compiled kernels are written, if anywhere."""
    compiled = _compile_cached(_copy(cache_folder, "plain", globals()))
    path = getattr(getattr(compiled, "stats", None), "cache_path", None)
    return None if path is None else str(Path(path).parent)


compilations = Compilations(lambda name: name.endswith(_source_digest()))


def _copy(function: Callable[..., Any], form: str, namespace: dict[str, Any]) -> FunctionType:
    """The function with other globals, under a name of its own for each form and each source.

    Numba notices a change only in a kernel's own file, and not in those that it calls. It names
    the cached files after the function, so this name keeps other code from being loaded.
    """
    copy = FunctionType(function.__code__, namespace, closure=function.__closure__)
    copy.__qualname__ = f"{function.__qualname__}_{form}_{_source_digest()}"
    return copy


def _plain_copy(function: Callable[..., Any]) -> FunctionType:
    """A copy that calls the plain form of all that the function calls."""
    names = function.__code__.co_names

    def in_plain_form(namespace: dict[str, Any]) -> dict[str, Any]:
        copy = dict(namespace)
        for name in namespace.keys() & names:
            value = namespace[name]
            if callable(value) and value in _plain_makers:
                copy[name] = _plain_makers[value]()
            elif isinstance(value, ModuleType) and value.__name__.startswith(f"{__package__}."):
                copy[name] = ModuleType(value.__name__)
                vars(copy[name]).update(in_plain_form(vars(value)))
        return copy

    return _copy(function, "plain", in_plain_form(function.__globals__))


def _try_tuned(make: Callable[[], Any]) -> Any:
    """The tuned form of something, or None if that form is not to be used."""
    global _failure
    if _failure is None and not numba.config.DISABLE_JIT:
        try:
            return make()
        except Exception as error:
            _failure = error
    return None


def _compile_error(compiled: Any, arguments: tuple[Any, ...]) -> Exception | None:
    """What keeps a function from being compiled for these arguments, if anything does."""
    try:
        compiled.compile(tuple(map(numba.typeof, arguments)))
    except Exception as error:
        return error
    return None


def _warn_once() -> None:
    global _warned
    with _lock:
        if _warned:
            return
        _warned = True
    cause = " ".join(f"{type(_failure).__name__}: {_failure}".split())[:300]
    warnings.warn(
        f"skcube's fastest code does not work with Numba {numba.__version__}, so plain loops run "
        "instead. They are slower, and their results are right. For full speed, upgrade skcube or "
        f"install an older Numba. The cause: {cause}",
        RuntimeWarning,
        stacklevel=3,
    )


class _Kernel:
    """A function that runs in its tuned form if it can. It takes arguments by position."""

    def __init__(self, function: Callable[..., Any], options: Callable[[], dict[str, Any]]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self.tuned = _try_tuned(
            lambda: _compile_cached(_copy(function, "tuned", function.__globals__), **options())
        )
        _plain_makers[self] = functools.cache(lambda: _compile_cached(_plain_copy(function)))

    @property
    def plain(self) -> Any:
        with _lock:
            return _plain_makers[self]()

    def __call__(self, *arguments: Any) -> Any:
        global _failure
        check_wanted()
        if self.tuned is not None and _failure is None:
            try:
                return self.tuned(*arguments)
            except Exception:
                # A kernel that has started may have written to its arguments, and can't run again.
                # If neither form compiles, the fault lies with the arguments.
                error = _compile_error(self.tuned, arguments)
                if error is None or _compile_error(self.plain, arguments):
                    raise
                _failure = error
        if not numba.config.DISABLE_JIT:
            _warn_once()
        # As Python, the loops would warn of the wrap-around and the infinities that they rely on.
        with np.errstate(all="ignore"):
            return self.plain(*arguments)

    def __reduce__(self) -> str:
        return self.function.__qualname__


@typeof_impl.register(_Kernel)
def _type_of_kernel(called: _Kernel, context: object) -> Any:
    """Let one tuned kernel call another."""
    return numba.typeof(called.tuned)


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays, and whose long loops may be vectorized."""
    return cast(Function, _Kernel(function, lambda: tuned.KERNEL))


def lean_kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so needs no reference counts.

    The counts are atomic. In an inner loop they cost more than the arithmetic.
    """
    return cast(Function, _Kernel(function, lambda: tuned.LEAN_KERNEL))


def _part_of_kernels(function: Function, make_tuned: Callable[[], Any], **options: Any) -> Function:
    part = _try_tuned(make_tuned) or function
    _plain_makers[part] = functools.cache(
        lambda: register_jitable(error_model="numpy", **options)(_plain_copy(function))
    )
    return cast(Function, part)


def inner(function: Function) -> Function:
    """Compile a small part of a hot loop: it allocates nothing, and only kernels call it."""
    return _part_of_kernels(
        function, lambda: numba.njit(error_model="numpy", **tuned.INNER)(function)
    )


def operation(function: Function, **options: Any) -> Function:
    """Like ``inner``, but the tuned form is the intrinsic of the same name.

    ``options`` are Numba's, for the plain form.
    """
    return _part_of_kernels(
        function, lambda: getattr(tuned.intrinsics, function.__name__), **options
    )
