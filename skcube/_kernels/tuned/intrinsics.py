"""The operations of ``lanes``, which describes them, as LLVM's portable vector instructions.

LLVM maps them to AVX-512, AVX2, NEON or scalar instructions, whichever the machine has. The
arguments' types, the builder and its values are Numba's and llvmlite's, which have no hints.
"""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from .lowering import member

LANES = 8  # as in ``lanes``, which imports this module
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT = ir.IntType(32)
_NUMBERS = ir.Constant(_VECTOR, [float(lane) for lane in range(LANES)])


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="skcube.Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _LanesType()


@functools.cache
def _require_known(name: str, kind: Any) -> None:
    """Raise if LLVM has no such intrinsic. It would take it for a missing symbol, and abort."""
    module = ir.Module()
    ir.Function(module, kind, name)
    parsed = binding.parse_assembly(str(module))
    parsed.verify()
    # The parser gives attributes to the intrinsics that it knows, and to no other function.
    if "nounwind" not in str(parsed):
        raise NotImplementedError(f"LLVM has no intrinsic {name}")


def _call(builder: Any, name: str, result: Any, operands: list[Any]) -> Any:
    """Call one of LLVM's intrinsics by name."""
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    _require_known(name, kind)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _shuffle(builder: Any, vector: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT, LANES), picks))


def _broadcast(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    return _shuffle(builder, builder.insert_element(_VECTOR(None), value, _INT(0)), [0] * LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, count: int = LANES) -> Any:
    array, offset = (context, builder, signature.args[0], arguments[0]), arguments[1]
    if context.enable_boundscheck:
        for index in (offset, builder.add(offset, offset.type(count - 1))):
            cgutils.do_boundscheck(context, builder, index, member(*array, "nitems"))
    address = builder.gep(member(*array, "data"), [offset])
    return address if count == 1 else builder.bitcast(address, _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _lanes(array, types.intp), generate


def _part(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """The address of some lanes, and the mask of the first ``count``."""
    array, offset, count = arguments[:3]
    count = builder.select(
        builder.icmp_signed("<", count, count.type(LANES)), count, count.type(LANES)
    )
    last = builder.add(offset, builder.sub(count, count.type(1)))
    _address(context, builder, signature, (array, last), 1)  # only for its bounds check
    first = _address(context, builder, signature, arguments, 1)
    mask = builder.fcmp_ordered(
        "<", _NUMBERS, _broadcast(builder, builder.sitofp(count, ir.DoubleType()))
    )
    return builder.bitcast(first, _VECTOR.as_pointer()), mask


@intrinsic
def store_part(typing: Any, array: Any, offset: Any, count: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, mask = _part(context, builder, signature, arguments)
        operands = [arguments[3], address, _INT(8), mask]
        _call(builder, "llvm.masked.store.v8f64.p0v8f64", ir.VoidType(), operands)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, _lanes), generate


def _reader(result: Any) -> Any:
    """An intrinsic that reads a value at a raw address."""

    def read(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointer = context.get_value_type(result).as_pointer()
            return builder.load(builder.inttoptr(arguments[0], pointer), align=1)

        return result(types.intp), generate

    return intrinsic(read)


float_at, code_at, lanes_at = _reader(types.float64), _reader(types.int32), _reader(_lanes)


@intrinsic
def load_part(typing: Any, array: Any, offset: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, mask = _part(context, builder, signature, arguments)
        operands = [address, _INT(8), mask, _VECTOR(None)]
        return _call(builder, "llvm.masked.load.v8f64.p0v8f64", _VECTOR, operands)

    return _lanes(array, types.intp, types.intp), generate


@intrinsic
def load_splat(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _broadcast(
            builder, builder.load(_address(context, builder, signature, arguments, 1))
        )

    return _lanes(array, types.intp), generate


@intrinsic
def matching(typing: Any, array: Any, offset: Any, code: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(arguments[2].type, LANES)
        address = builder.bitcast(
            _address(context, builder, signature, arguments), kind.as_pointer()
        )
        code = _shuffle(
            builder, builder.insert_element(kind(None), arguments[2], _INT(0)), [0] * LANES
        )
        equal = builder.icmp_signed("==", builder.load(address, align=4), code)
        return builder.uitofp(equal, _VECTOR)

    return _lanes(array, types.intp, array.dtype), generate


@intrinsic
def get(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, 1))

    return array.dtype(array, types.intp), generate


@intrinsic
def put(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments, 1))
        return context.get_dummy_value()

    return types.none(array, types.intp, array.dtype), generate


@intrinsic
def store(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), generate


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = member(context, builder, signature.args[0], arguments[0], "data")
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0i8", ir.VoidType(), [address, _INT(0), _INT(3), _INT(1)])
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


def _lanewise(result: Any, emit: Callable[..., Any], *operands: Any) -> Any:
    """Type and generate an operation whose operands are lanes, or numbers for every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *(_broadcast(builder, argument) for argument in arguments))

    return result(*(kind if kind == _lanes else types.float64 for kind in operands)), generate


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fold(builder: Any, vector: Any, combine: Callable[..., Any]) -> Any:
    for distance in (4, 2, 1):
        partner = _shuffle(builder, vector, [lane ^ distance for lane in range(LANES)])
        vector = combine(builder, vector, partner)
    return builder.extract_element(vector, _INT(0))


@intrinsic
def splat(typing: Any, a: Any) -> Any:
    return _lanewise(_lanes, lambda builder, a: a, a)


@intrinsic
def add(typing: Any, a: Any, b: Any) -> Any:
    return _lanewise(_lanes, ir.IRBuilder.fadd, a, b)


@intrinsic
def subtract(typing: Any, a: Any, b: Any) -> Any:
    return _lanewise(_lanes, ir.IRBuilder.fsub, a, b)


@intrinsic
def multiply(typing: Any, a: Any, b: Any) -> Any:
    return _lanewise(_lanes, ir.IRBuilder.fmul, a, b)


@intrinsic
def divide(typing: Any, a: Any, b: Any) -> Any:
    return _lanewise(_lanes, ir.IRBuilder.fdiv, a, b)


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any, c: Any) -> Any:
        return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

    return _lanewise(_lanes, emit, a, b, c)


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    return _lanewise(_lanes, _larger, a, b)


@intrinsic
def magnitude(typing: Any, a: Any) -> Any:
    return _lanewise(_lanes, lambda builder, a: _larger(builder, a, builder.fneg(a)), a)


@intrinsic
def largest(typing: Any, a: Any) -> Any:
    return _lanewise(types.float64, lambda builder, a: _fold(builder, a, _larger), a)


@intrinsic
def total(typing: Any, a: Any) -> Any:
    return _lanewise(types.float64, lambda builder, a: _fold(builder, a, ir.IRBuilder.fadd), a)


@intrinsic
def exceeding(typing: Any, a: Any, b: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        lanes = builder.fcmp_ordered(">", a, b)
        return builder.zext(builder.bitcast(lanes, ir.IntType(LANES)), ir.IntType(64))

    return _lanewise(types.int64, emit, a, b)


@intrinsic
def replace_lane(typing: Any, a: Any, lane: Any, b: Any) -> Any:
    def emit(builder: Any, a: Any, lane: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered("==", _NUMBERS, lane), b, a)

    return _lanewise(_lanes, emit, a, lane, b)


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate
