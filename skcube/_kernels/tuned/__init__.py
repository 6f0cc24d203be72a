"""All that rests on Numba's private names or on LLVM's, and is there only for speed.

``jit`` does without it if it fails, whether on import or when a kernel is compiled.
"""

from . import intrinsics
from .cache import share
from .compiler import INNER, KERNEL, LEAN_KERNEL

__all__ = ["INNER", "KERNEL", "LEAN_KERNEL", "intrinsics", "share"]
