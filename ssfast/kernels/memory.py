"""Raw pointers for the kernels: stack scratch, rows of arrays, vector loads and stores.

Nothing here checks a bound. The Python callers validate every shape.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes import INT32, Lanes, as_lanes, call_llvm

_BYTES = ir.IntType(8).as_pointer()


@intrinsic
def scratch(_: Any, kind: Any, count: Any) -> Any:
    """Uninitialised stack space for `count` items, until the function returns. Never in a loop."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        item = context.get_data_type(kind.instance_type)
        space = builder.alloca(item, size=values[1])
        space.align = max(64, context.get_abi_alignment(item))
        return space

    return types.CPointer(kind.instance_type)(kind, types.intp), emit


@intrinsic
def scalars(_: Any, pointer: Any) -> Any:
    """A pointer to lanes, seen as a pointer to their elements."""
    result = types.CPointer(pointer.dtype.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(result))

    return result(pointer), emit


@intrinsic
def row(_: Any, array: Any, index: Any) -> Any:
    """A pointer to `array[index]`. Rows may lie any distance apart, but each is contiguous."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fields = context.make_array(array)(context, builder, values[0])
        offset = builder.mul(builder.extract_value(fields.strides, 0), values[1])
        start = builder.gep(builder.bitcast(fields.data, _BYTES), [offset])
        return builder.bitcast(start, fields.data.type)

    return types.CPointer(array.dtype)(array, types.intp), emit


def _vector_at(context: Any, builder: Any, pointer: Any, offset: Any, kind: Lanes) -> Any:
    vector = context.get_value_type(kind)
    return builder.bitcast(builder.gep(pointer, [offset]), vector.as_pointer())


def _load(_: Any, kind: Any, pointer: Any, offset: Any) -> Any:
    """`pointer[offset:]` as lanes of `kind`."""
    stored = Lanes(pointer.dtype, kind.instance_type.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = builder.load(_vector_at(context, builder, values[1], values[2], stored), align=1)
        return as_lanes(context, builder, value, stored, kind.instance_type)

    return kind.instance_type(kind, pointer, types.intp), emit


def _store(_: Any, pointer: Any, offset: Any, value: Any) -> Any:
    """`pointer[offset:] = value`."""
    stored = Lanes(pointer.dtype, value.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _vector_at(context, builder, values[0], values[1], stored)
        builder.store(as_lanes(context, builder, values[2], value, stored), place, align=1)

    return types.none(pointer, types.intp, value), emit


load, store = intrinsic(_load), intrinsic(_store)


def _copy(context: Any, builder: Any, target: Any, source: Any, count: Any, kind: Lanes) -> None:
    cgutils.raw_memcpy(builder, target, source, count, kind.dtype.bitwidth // 8)


@intrinsic
def load_some(_: Any, kind: Any, pointer: Any, offset: Any, available: Any) -> Any:
    """`load`, where only `available` elements may be read: the other lanes are zero."""
    stored = Lanes(pointer.dtype, kind.instance_type.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place, count = _vector_at(context, builder, values[1], values[2], stored), values[3]
        vector = context.get_value_type(stored)
        padded, whole = cgutils.alloca_once(builder, vector), builder.block
        with cgutils.if_unlikely(
            builder, builder.icmp_signed("<", count, count.type(stored.count))
        ):
            builder.store(vector(None), padded)
            _copy(context, builder, padded, place, count, stored)
            short = builder.block
        source = builder.phi(place.type)
        source.add_incoming(place, whole)
        source.add_incoming(padded, short)
        return as_lanes(context, builder, builder.load(source, align=1), stored, kind.instance_type)

    return kind.instance_type(kind, pointer, types.intp, types.intp), emit


@intrinsic
def store_some(_: Any, pointer: Any, offset: Any, value: Any, available: Any) -> Any:
    """`store`, where only `available` elements may be written."""
    stored = Lanes(pointer.dtype, value.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place, count = _vector_at(context, builder, values[0], values[1], stored), values[3]
        vector = as_lanes(context, builder, values[2], value, stored)
        fits = builder.icmp_signed(">=", count, count.type(stored.count))
        with builder.if_else(fits, likely=True) as (whole, short):
            with whole:
                builder.store(vector, place, align=1)
            with short:
                spilled = cgutils.alloca_once_value(builder, vector)
                _copy(context, builder, place, spilled, count, stored)

    return types.none(pointer, types.intp, value, types.intp), emit


@intrinsic
def prefetch(_: Any, pointer: Any, offset: Any, count: Any) -> Any:
    """Ask for `count` (a constant) elements. Harmless past the array's end.

    They go to the second cache, which can wait for more lines at once than the first.
    """
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.bitcast(builder.gep(values[0], [values[1]]), _BYTES)
        for byte in range(0, count.literal_value * pointer.dtype.bitwidth // 8, 64):
            line = builder.gep(start, [INT32(byte)])
            call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), line, *map(INT32, (0, 2, 1)))

    return types.none(pointer, types.intp, count), emit
