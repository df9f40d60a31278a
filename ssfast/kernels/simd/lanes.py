"""`Lanes`, a Numba type for an LLVM vector, with arithmetic that reads like scalar code.

Operators act lane by lane and broadcast a scalar operand; comparisons give a mask of lanes.
LLVM splits or scalarises whatever the CPU cannot do, so every kernel compiles for any target.
"""

import operator
from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .aliases import (
    Builder,
    Compiled,
    Context,
    Intrinsic,
    NumbaType,
    Signature,
    Typer,
    Value,
)
from .shuffles import INT32, SHUFFLES, call_llvm, halves

WIDTH = SHUFFLES.width  # 32-bit lanes in a vector

Emitter = Callable[[Builder, Value, Value], Value]


class Lanes(types.Type):
    def __init__(self, dtype: NumbaType, count: int) -> None:
        self.dtype = dtype
        self.count = count
        super().__init__(f"Lanes_{dtype}_{count}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Context, kind: Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def as_lanes(
    context: Context, builder: Builder, value: Value, source: NumbaType, kind: Lanes
) -> Value:
    """Convert `value`, a scalar or as many lanes of another dtype, to `kind`."""
    target = context.get_value_type(kind)
    if not isinstance(source, Lanes):
        scalar = context.cast(builder, value, source, kind.dtype)
        first = builder.insert_element(target(None), scalar, INT32(0))
        return builder.shuffle_vector(first, first, ir.VectorType(INT32, kind.count)(None))
    old = source.dtype
    new = kind.dtype
    if old == new:
        return value
    if old == types.boolean:
        return builder.zext(value, target)
    if isinstance(old, types.Integer):
        return (builder.sitofp if old.signed else builder.uitofp)(value, target)
    if isinstance(new, types.Integer):
        return builder.fptosi(value, target)
    return (builder.fpext if new.bitwidth > old.bitwidth else builder.fptrunc)(value, target)


def _first_lanes(*kinds: NumbaType) -> NumbaType:
    return next((kind for kind in kinds if isinstance(kind, Lanes)), None)


def _define(
    operation: object, on_floats: Emitter, on_integers: Emitter, *, gives_mask: bool = False
) -> None:
    @type_callable(operation)
    def typing(_: Typer) -> Callable[..., NumbaType]:
        def result(a: NumbaType, b: NumbaType) -> NumbaType:
            kind = _first_lanes(a, b)
            return Lanes(types.boolean, kind.count) if gives_mask and kind is not None else kind

        return result

    def emit(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        kind = _first_lanes(*signature.args)
        operands = zip(values, signature.args, strict=True)
        a, b = (as_lanes(context, builder, *operand, kind) for operand in operands)
        return (on_floats if isinstance(kind.dtype, types.Float) else on_integers)(builder, a, b)

    for pair in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
        lower_builtin(operation, *pair)(emit)


def _instruction(name: str, *leading: str, **options: list[str]) -> Emitter:
    return lambda builder, a, b: getattr(builder, name)(*leading, a, b, **options)


# "contract" alone: it fuses multiply and add, and leaves infinity and NaN their meaning.
for _name in "add", "sub", "mul":
    for _operation in getattr(operator, _name), getattr(operator, "i" + _name):
        _define(_operation, _instruction("f" + _name, flags=["contract"]), _instruction(_name))
for _operation, _symbol in (operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"):
    _define(
        _operation,
        _instruction("fcmp_ordered", _symbol),
        _instruction("icmp_signed", _symbol),
        gives_mask=True,
    )
for _operation, _name in (
    (operator.and_, "and_"),
    (operator.or_, "or_"),
    (operator.xor, "xor"),
    (operator.rshift, "lshr"),
):
    _define(_operation, _instruction(_name), _instruction(_name))
_define(operator.truediv, _instruction("fdiv"), _instruction("sdiv"))


def _float_function(name: str) -> Compiled:
    def typing(_: Typer, value: NumbaType) -> Intrinsic:
        def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
            full_name = f"llvm.{name}.v{value.count}f{value.dtype.bitwidth}"
            return call_llvm(builder, full_name, values[0].type, values[0])

        return value(value), emit

    typing.__name__ = name
    return intrinsic(typing)


absolute = _float_function("fabs")
square_root = _float_function("sqrt")


@intrinsic
def invert(_: Typer, mask: NumbaType) -> Intrinsic:
    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        return builder.not_(values[0])

    return mask(mask), emit


@intrinsic
def fill(_: Typer, kind: NumbaType, value: NumbaType) -> Intrinsic:
    """Return lanes of `kind` that all hold `value`, or that are converted from as many
    other lanes.
    """

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        return as_lanes(context, builder, values[1], value, kind.instance_type)

    return kind.instance_type(kind, value), emit


@intrinsic
def fill_like(_: Typer, lanes: NumbaType, value: NumbaType) -> Intrinsic:
    """Do as `fill` does, with the kind of the given lanes."""

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        return as_lanes(context, builder, values[1], value, lanes)

    return lanes(lanes, value), emit


@intrinsic
def lane_count(_: Typer, kind: NumbaType) -> Intrinsic:
    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        return context.get_constant(types.int64, kind.instance_type.count)

    return types.int64(kind), emit


@intrinsic
def lane_numbers(_: Typer, kind: NumbaType) -> Intrinsic:
    """Return lanes that hold 0, 1, 2 and so on."""

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        lanes = kind.instance_type
        return context.get_value_type(lanes)(
            [lanes.dtype.cast_python_value(i).item() for i in range(lanes.count)]
        )

    return kind.instance_type(kind), emit


@intrinsic
def where(_: Typer, mask: NumbaType, then: NumbaType, otherwise: NumbaType) -> Intrinsic:
    """Choose lane by lane, as `np.where` does. At least one of the two choices must be lanes."""
    kind = _first_lanes(then, otherwise)

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        return builder.select(
            values[0],
            as_lanes(context, builder, values[1], then, kind),
            as_lanes(context, builder, values[2], otherwise, kind),
        )

    return kind(mask, then, otherwise), emit


@intrinsic
def minimum(_: Typer, a: NumbaType, b: NumbaType) -> Intrinsic:
    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        return builder.select(builder.fcmp_ordered("<", *values), *values)

    return a(a, b), emit


@intrinsic
def maximum(_: Typer, a: NumbaType, b: NumbaType) -> Intrinsic:
    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return a(a, b), emit


@intrinsic
def bitmask(_: Typer, mask: NumbaType) -> Intrinsic:
    """Return an integer whose bit i is lane i of the mask."""

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def count_ones(_: Typer, word: NumbaType) -> Intrinsic:
    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        return builder.ctpop(values[0])

    return types.int64(types.int64), emit


@intrinsic
def lowest_one(_: Typer, word: NumbaType) -> Intrinsic:
    """Return the place of the lowest bit that is set."""

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


@intrinsic
def lookup(_: Typer, table: NumbaType, indices: NumbaType) -> Intrinsic:
    """Return `table[indices % len(table)]`, for a table of WIDTH lanes or twice that."""

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        return SHUFFLES.lookup(builder, *values)

    return Lanes(table.dtype, WIDTH)(table, indices), emit


def _reduction(name: str, combine: Emitter) -> Compiled:
    def typing(_: Typer, value: NumbaType) -> Intrinsic:
        def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
            vector = values[0]
            while vector.type.count > 1:
                vector = combine(builder, *halves(builder, vector))
            return builder.extract_element(vector, INT32(0))

        return value.dtype(value), emit

    typing.__name__ = name
    return intrinsic(typing)


# Over the lanes, pairwise.
total = _reduction("total", _instruction("fadd"))
largest = _reduction(
    "largest", lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
)
