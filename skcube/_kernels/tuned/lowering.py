"""Shorter code for what kernels do most. The time to compile grows with the length of the code."""

from typing import Any

from numba import types
from numba.core import cgutils, lowering


def member(context: Any, builder: Any, kind: Any, array: Any, name: str) -> Any:
    """An array's ``data``, ``shape`` or ``nitems``. Numba would first copy it all to the stack."""
    return builder.extract_value(array, context.data_model_manager[kind].get_field_position(name))


class CompactLower(lowering.Lower):
    """For functions that have no reference counts, and whose loops are not to be unrolled."""

    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        self.function.attributes.add("optsize")

    def delvar(self, name: str) -> None:
        """There is nothing to release."""

    def _element(self, array: Any, index: Any) -> Any:
        """The address of one number in a contiguous array, or None for any other indexing."""
        kind, builder, context = self.typeof(array.name), self.builder, self.context
        given = self.typeof(index.name)
        parts = list(given) if isinstance(given, types.BaseTuple) else [given]
        if not (
            isinstance(kind, types.Array)
            and isinstance(kind.dtype, types.Number)
            and kind.layout == "C"
            and kind.aligned
            and len(parts) == kind.ndim
            and all(isinstance(part, types.Integer) for part in parts)
            and not context.enable_boundscheck
        ):
            return None
        values, places, offset = self.loadvar(array.name), self.loadvar(index.name), None
        places = (
            cgutils.unpack_tuple(builder, places, len(parts))
            if isinstance(given, types.BaseTuple)
            else [places]
        )
        shape = member(context, builder, kind, values, "shape")
        for axis, (part, place) in enumerate(zip(parts, places, strict=True)):
            place, size = (
                context.cast(builder, place, part, types.intp),
                builder.extract_value(shape, axis),
            )
            place = builder.select(
                builder.icmp_signed("<", place, place.type(0)), builder.add(place, size), place
            )
            offset = place if offset is None else builder.add(builder.mul(offset, size), place)
        return builder.gep(member(context, builder, kind, values, "data"), [offset])

    def lower_getitem(self, result: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        address = self._element(array, index)
        if address is None:
            return super().lower_getitem(result, expr, array, index, signature)
        kind = self.typeof(array.name).dtype
        return self.context.cast(self.builder, self.builder.load(address), kind, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        address = self._element(array, index)
        if address is None:
            return super().lower_setitem(array, index, value, signature)
        kinds = self.typeof(value.name), self.typeof(array.name).dtype
        self.builder.store(
            self.context.cast(self.builder, self.loadvar(value.name), *kinds), address
        )
        return None

    def lower_expr(self, result: Any, expr: Any) -> Any:
        if expr.op == "getattr" and expr.attr == "shape":
            kind = self.typeof(expr.value.name)
            if isinstance(kind, types.Array):
                return member(
                    self.context, self.builder, kind, self.loadvar(expr.value.name), "shape"
                )
        return super().lower_expr(result, expr)
