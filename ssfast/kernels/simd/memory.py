"""Raw pointers for the kernels: scratch, rows of arrays, vector loads and stores.

Nothing here checks a bound. The Python callers validate every shape.
"""

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .aliases import (
    Builder,
    Context,
    Intrinsic,
    NumbaType,
    Signature,
    Typer,
    Value,
)
from .internals import array_fields, copy_items, if_unlikely, raise_new, stack_slot
from .lanes import Lanes, as_lanes
from .shuffles import INT32, SHUFFLES, call_llvm

_BYTES = ir.IntType(8).as_pointer()


class OutOfSpaceError(MemoryError):
    """The kernel is to be called again with more scratch memory."""


@intrinsic
def scratch(_: Typer, space: NumbaType, kind: NumbaType, count: NumbaType) -> Intrinsic:
    """Take uninitialised room for `count` items from `space`, until the kernel returns.

    `space[0]` counts the bytes taken. Where they do not fit, the kernel ends in OutOfSpaceError.
    """
    item_type = kind.dtype if isinstance(kind, types.DType) else kind.instance_type

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        item = context.get_data_type(item_type)
        number = values[2].type
        alignment = max(64, context.get_abi_alignment(item))
        fields = array_fields(context, builder, space, values[0])
        base = builder.ptrtoint(fields.data, number)
        free = builder.add(builder.add(base, builder.load(fields.data)), number(alignment + 7))
        offset = builder.sub(builder.and_(free, number(-alignment)), base)
        taken = builder.add(offset, builder.mul(values[2], number(context.get_abi_sizeof(item))))
        builder.store(taken, fields.data)
        too_much = builder.icmp_signed(">", taken, builder.mul(fields.nitems, number(8)))
        with if_unlikely(builder, too_much):
            raise_new(context, builder, OutOfSpaceError)
        start = builder.gep(builder.bitcast(fields.data, _BYTES), [offset])
        return builder.bitcast(start, item.as_pointer())

    return types.CPointer(item_type)(space, kind, types.intp), emit


@intrinsic
def offset_by(_: Typer, pointer: NumbaType, count: NumbaType) -> Intrinsic:
    """Return a pointer to `pointer[count]`."""

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        return builder.gep(values[0], [values[1]])

    return pointer(pointer, types.intp), emit


@intrinsic
def scalars(_: Typer, pointer: NumbaType) -> Intrinsic:
    """View a pointer to lanes as a pointer to their elements."""
    result = types.CPointer(pointer.dtype.dtype)

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        return builder.bitcast(values[0], context.get_value_type(result))

    return result(pointer), emit


@intrinsic
def lanes_at(_: Typer, kind: NumbaType, pointer: NumbaType) -> Intrinsic:
    """View a pointer to elements as a pointer to lanes.

    The address must be a multiple of the lanes' size.
    """
    result = types.CPointer(kind.instance_type)

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        return builder.bitcast(values[1], context.get_value_type(result))

    return result(kind, pointer), emit


@intrinsic
def row(_: Typer, array: NumbaType, index: NumbaType) -> Intrinsic:
    """Return a pointer to `array[index]`.

    Rows may lie any distance apart, but each is contiguous.
    """

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        fields = array_fields(context, builder, array, values[0])
        offset = builder.mul(builder.extract_value(fields.strides, 0), values[1])
        start = builder.gep(builder.bitcast(fields.data, _BYTES), [offset])
        return builder.bitcast(start, fields.data.type)

    return types.CPointer(array.dtype)(array, types.intp), emit


def _vector_at(
    context: Context, builder: Builder, pointer: Value, offset: Value, kind: Lanes
) -> Value:
    vector = context.get_value_type(kind)
    return builder.bitcast(builder.gep(pointer, [offset]), vector.as_pointer())


def _load(_: Typer, kind: NumbaType, pointer: NumbaType, offset: NumbaType) -> Intrinsic:
    """Load `pointer[offset:]` as lanes of `kind`."""
    stored = Lanes(pointer.dtype, kind.instance_type.count)

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        value = builder.load(_vector_at(context, builder, values[1], values[2], stored), align=1)
        return as_lanes(context, builder, value, stored, kind.instance_type)

    return kind.instance_type(kind, pointer, types.intp), emit


def _store(_: Typer, pointer: NumbaType, offset: NumbaType, value: NumbaType) -> Intrinsic:
    """Store `value` from `pointer[offset]` on."""
    stored = Lanes(pointer.dtype, value.count)

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        place = _vector_at(context, builder, values[0], values[1], stored)
        builder.store(as_lanes(context, builder, values[2], value, stored), place, align=1)

    return types.none(pointer, types.intp, value), emit


load, store = intrinsic(_load), intrinsic(_store)


@intrinsic
def store_chosen(
    _: Typer, pointer: NumbaType, offset: NumbaType, value: NumbaType, chosen: NumbaType
) -> Intrinsic:
    """Store the lanes that the low WIDTH bits of `chosen` name, packed. Junk may fill the rest."""
    if value != Lanes(pointer.dtype, SHUFFLES.width):
        return None

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> None:
        place = _vector_at(context, builder, values[0], values[1], value)
        builder.store(SHUFFLES.compress(context, builder, *values[2:]), place, align=1)

    return types.none(pointer, types.intp, value, types.int64), emit


@intrinsic
def load_as_stored(_: Typer, pointer: NumbaType, offset: NumbaType, count: NumbaType) -> Intrinsic:
    """Load `count` (a constant) elements from `pointer[offset]` on, in the pointer's
    own precision.
    """
    if not isinstance(count, types.IntegerLiteral):
        return None
    stored = Lanes(pointer.dtype, count.literal_value)

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        return builder.load(_vector_at(context, builder, values[0], values[1], stored), align=1)

    return stored(pointer, types.intp, count), emit


def _copy(builder: Builder, target: Value, source: Value, count: Value, kind: Lanes) -> None:
    copy_items(builder, target, source, count, kind.dtype.bitwidth // 8)


@intrinsic
def load_some(
    _: Typer, kind: NumbaType, pointer: NumbaType, offset: NumbaType, available: NumbaType
) -> Intrinsic:
    """Load lanes of which only `available` elements may be read. The other lanes are zero."""
    stored = Lanes(pointer.dtype, kind.instance_type.count)

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        place = _vector_at(context, builder, values[1], values[2], stored)
        count = values[3]
        vector = context.get_value_type(stored)
        padded = stack_slot(builder, vector)
        whole = builder.block
        with if_unlikely(builder, builder.icmp_signed("<", count, count.type(stored.count))):
            builder.store(vector(None), padded)
            _copy(builder, padded, place, count, stored)
            short = builder.block
        source = builder.phi(place.type)
        source.add_incoming(place, whole)
        source.add_incoming(padded, short)
        return as_lanes(context, builder, builder.load(source, align=1), stored, kind.instance_type)

    return kind.instance_type(kind, pointer, types.intp, types.intp), emit


@intrinsic
def store_some(
    _: Typer, pointer: NumbaType, offset: NumbaType, value: NumbaType, available: NumbaType
) -> Intrinsic:
    """Store lanes of which only `available` elements may be written."""
    stored = Lanes(pointer.dtype, value.count)

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        place = _vector_at(context, builder, values[0], values[1], stored)
        count = values[3]
        vector = as_lanes(context, builder, values[2], value, stored)
        fits = builder.icmp_signed(">=", count, count.type(stored.count))
        with builder.if_else(fits, likely=True) as (whole, short):
            with whole:
                builder.store(vector, place, align=1)
            with short:
                spilled = stack_slot(builder, vector.type)
                builder.store(vector, spilled)
                _copy(builder, place, spilled, count, stored)

    return types.none(pointer, types.intp, value, types.intp), emit


@intrinsic
def prefetch(_: Typer, pointer: NumbaType, offset: NumbaType, count: NumbaType) -> Intrinsic:
    """Ask for `count` (a constant) elements. Harmless past the array's end.

    They go to the second cache, which can wait for more lines at once than the first.
    """
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        start = builder.bitcast(builder.gep(values[0], [values[1]]), _BYTES)
        for byte in range(0, count.literal_value * pointer.dtype.bitwidth // 8, 64):
            line = builder.gep(start, [INT32(byte)])
            call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), line, *map(INT32, (0, 2, 1)))

    return types.none(pointer, types.intp, count), emit
