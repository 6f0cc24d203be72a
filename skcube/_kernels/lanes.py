"""Arithmetic on eight numbers at once, for use inside kernels.

The flight's vectors are too short for the compiler's own vectorizer, whose set-up then costs more
than the loop. So a tuned kernel has vector instructions in place of each operation here. These are
the plain forms, on tuples. They round alike, so that a seed draws the same sample in both.

Offsets count elements of a C-contiguous array, and are never negative. An ``Operand`` that is one
number stands for that number in every lane.
"""

import ctypes
import functools
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import overload, register_jitable
from numpy.typing import NDArray

from .jit import Floats, Indices, operation

# The doubles in one vector, which fill a cache line.
LANES = 8
Lanes = tuple[float, ...]
Operand = Lanes | float


def _as_lanes(a: Operand) -> Lanes:
    # Unlike Python's floats, NumPy's can be divided by zero.
    return a if isinstance(a, tuple) else (np.float64(a),) * LANES


@overload(_as_lanes)
def _compiled_as_lanes(a):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
    def repeat(a):  # type: ignore[no-untyped-def]
        x = np.float64(a)
        return x, x, x, x, x, x, x, x

    return (lambda a: a) if isinstance(a, numba.types.UniTuple) else repeat


def _pointer(address: int) -> ctypes.c_void_p:
    return ctypes.c_void_p(int(address))


@overload(_pointer, jit_options={"locals": {"pointer": numba.types.voidptr}})
def _compiled_pointer(address):  # type: ignore[no-untyped-def]
    def convert(address):  # type: ignore[no-untyped-def]
        pointer = np.uintp(address)
        return pointer

    return convert


@operation
def get(array: NDArray[Any], offset: int) -> Any:
    """One element. The tuned form skips the test for a negative index, which is slow."""
    return array.flat[offset]


@operation
def put(array: NDArray[Any], offset: int, value: Any) -> None:
    """Write what ``get`` reads."""
    array.flat[offset] = value


@operation
def prefetch(array: NDArray[Any], offset: int) -> None:
    """Start to bring an element into the cache, in the tuned form. Any offset is harmless."""


@operation
def load(array: NDArray[Any], offset: int) -> Lanes:
    """The eight numbers from ``offset`` on."""
    x, k = array.flat, offset
    return x[k], x[k + 1], x[k + 2], x[k + 3], x[k + 4], x[k + 5], x[k + 6], x[k + 7]


@operation
def load_part(array: Floats, offset: int, count: int) -> Lanes:
    """Like ``load``, but lanes from ``count`` on are zero, and their memory is not touched."""
    x = array.flat
    return (
        x[offset],
        x[offset + 1] if count > 1 else 0.0,
        x[offset + 2] if count > 2 else 0.0,
        x[offset + 3] if count > 3 else 0.0,
        x[offset + 4] if count > 4 else 0.0,
        x[offset + 5] if count > 5 else 0.0,
        x[offset + 6] if count > 6 else 0.0,
        x[offset + 7] if count > 7 else 0.0,
    )


@operation
def store(array: Floats, offset: int, vector: Lanes) -> None:
    """Write eight numbers from ``offset`` on."""
    for lane in range(LANES):
        array.flat[offset + lane] = vector[lane]


@operation
def store_part(array: Floats, offset: int, count: int, vector: Lanes) -> None:
    """Like ``store``, but only the first ``count`` lanes."""
    for lane in range(min(count, LANES)):
        array.flat[offset + lane] = vector[lane]


@operation
def float_at(address: int) -> float:
    """The float64 at a raw address."""
    value: float = numba.carray(_pointer(address), 1, np.float64)[0]
    return value


@operation
def code_at(address: int) -> int:
    """The int32 at a raw address."""
    value: int = numba.carray(_pointer(address), 1, np.int32)[0]
    return value


@operation
def lanes_at(address: int) -> Lanes:
    """The eight numbers from a raw address on."""
    return load(numba.carray(_pointer(address), LANES, np.float64), 0)


@operation
def splat(a: float) -> Lanes:
    """The same number in every lane."""
    return _as_lanes(a)


@operation
def load_splat(array: Floats, offset: int) -> Lanes:
    """The number at ``offset``, in every lane."""
    return _as_lanes(array.flat[offset])


def _lanewise(
    name: str, combine: Callable[[float, float], float]
) -> Callable[[Operand, Operand], Lanes]:
    def apply(a: Operand, b: Operand) -> Lanes:
        x, y = _as_lanes(a), _as_lanes(b)
        return (
            combine(x[0], y[0]),
            combine(x[1], y[1]),
            combine(x[2], y[2]),
            combine(x[3], y[3]),
            combine(x[4], y[4]),
            combine(x[5], y[5]),
            combine(x[6], y[6]),
            combine(x[7], y[7]),
        )

    apply.__name__ = apply.__qualname__ = name
    return operation(apply)


@register_jitable
def _larger(a: float, b: float) -> float:
    return a if a > b else b


add = _lanewise("add", operator.add)
subtract = _lanewise("subtract", operator.sub)
multiply = _lanewise("multiply", operator.mul)
divide = _lanewise("divide", operator.truediv)
maximum = _lanewise("maximum", _larger)


@functools.partial(operation, fastmath={"contract"})
def multiply_add(a: Operand, b: Operand, c: Operand) -> Lanes:
    """``a * b + c``, fused where the machine can."""
    x, y, z = _as_lanes(a), _as_lanes(b), _as_lanes(c)
    return (
        x[0] * y[0] + z[0],
        x[1] * y[1] + z[1],
        x[2] * y[2] + z[2],
        x[3] * y[3] + z[3],
        x[4] * y[4] + z[4],
        x[5] * y[5] + z[5],
        x[6] * y[6] + z[6],
        x[7] * y[7] + z[7],
    )


@operation
def magnitude(a: Lanes) -> Lanes:
    """The absolute value of each lane."""
    return maximum(a, multiply(a, -1.0))


@operation
def largest(a: Lanes) -> float:
    """The largest of the lanes."""
    even: float = _larger(_larger(a[0], a[4]), _larger(a[2], a[6]))
    odd: float = _larger(_larger(a[1], a[5]), _larger(a[3], a[7]))
    return even if even > odd else odd


@operation
def total(a: Lanes) -> float:
    """The sum of the lanes."""
    return ((a[0] + a[4]) + (a[2] + a[6])) + ((a[1] + a[5]) + (a[3] + a[7]))


@operation
def exceeding(a: Operand, b: Operand) -> int:
    """An integer with one bit set for each lane where ``a > b``."""
    x, y, bits = _as_lanes(a), _as_lanes(b), 0
    for lane in range(LANES):
        if x[lane] > y[lane]:
            bits |= 1 << lane
    return bits


@operation
def matching(array: Indices, offset: int, code: int) -> Lanes:
    """1.0 where the eight integers from ``offset`` on equal ``code``, and 0.0 elsewhere."""
    x = load(array, offset)
    return (
        1.0 if x[0] == code else 0.0,
        1.0 if x[1] == code else 0.0,
        1.0 if x[2] == code else 0.0,
        1.0 if x[3] == code else 0.0,
        1.0 if x[4] == code else 0.0,
        1.0 if x[5] == code else 0.0,
        1.0 if x[6] == code else 0.0,
        1.0 if x[7] == code else 0.0,
    )


@operation
def replace_lane(a: Lanes, lane: int, b: float) -> Lanes:
    """``a`` with the number ``b`` in the given lane. A lane out of range replaces nothing."""
    return (
        b if lane == 0 else a[0],
        b if lane == 1 else a[1],
        b if lane == 2 else a[2],
        b if lane == 3 else a[3],
        b if lane == 4 else a[4],
        b if lane == 5 else a[5],
        b if lane == 6 else a[6],
        b if lane == 7 else a[7],
    )


@operation
def lowest_bit(bits: int) -> int:
    """The position of the lowest bit that is set, or 64 if none is."""
    position = 0
    while position < 64 and not (bits >> position) & 1:
        position += 1
    return position
