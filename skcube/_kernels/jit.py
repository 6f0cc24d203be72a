"""The compiler settings and array types that every kernel shares."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import compiler, compiler_machinery, lowering, typed_passes
from numpy.typing import NDArray

from .._version import __version__

Floats = NDArray[np.float64]
Codes = NDArray[np.int32]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Seeds = NDArray[np.uint64]

# Numba compiles a function again for each constant and each narrower integer that it is passed.
wide = cast(Callable[[Any], int], np.intp)
flag = cast(Callable[[bool], bool], np.bool_)

Function = TypeVar("Function", bound=Callable[..., Any])


class _CompactLower(lowering.Lower):
    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        self.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(typed_passes.NativeLowering):
    _name = "skcube_compact_lowering"
    lowering_class = _CompactLower


class _CompactCompiler(compiler.Compiler):
    """Numba's compiler, asking LLVM not to unroll or vectorize loops.

    That halves the time to compile, and the kernels' short loops run faster too. Numba has this
    switch only for the whole process.
    """

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes[:] = [
                (_CompactLowering if step is typed_passes.NativeLowering else step, text)
                for step, text in pipeline.passes
            ]
        return pipelines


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


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    if numba.config.DISABLE_JIT:
        return function
    # Numba notices a change only in a kernel's own file, and not in those that it calls. It names
    # the cached files after the function, so the digest in the name keeps old code from running.
    function.__qualname__ += f"_{_source_digest()}"
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # Neither the install folder nor the user's cache can be written: compile in memory.
        return cast(Function, numba.njit(**options)(function))
    _clear_outdated(compiled.stats.cache_path)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays, and whose long loops may be vectorized."""
    return _compile(function, _nrt=True)


def lean_kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so needs no reference counts.

    The counts are atomic. In an inner loop they cost more than the arithmetic.
    """
    return _compile(function, _nrt=False, pipeline_class=_CompactCompiler)


def inner(function: Function) -> Function:
    """Compile a small part of a hot loop: it allocates nothing, and only kernels call it."""
    decorate = numba.njit(
        _nrt=False,
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        error_model="numpy",
        pipeline_class=_CompactCompiler,
    )
    return cast(Function, decorate(function))
