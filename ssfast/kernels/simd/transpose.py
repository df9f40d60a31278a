"""Load values from eight places so that each place ends up in a lane of its own."""

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .aliases import Builder, Context, Intrinsic, NumbaType, Signature, Typer, Value
from .lanes import Lanes, as_lanes
from .shuffles import INT32, pick_lanes

SIDE = 8
COLUMN = Lanes(types.float64, SIDE)


def _transposed(builder: Builder, rows: list[Value]) -> list[Value]:
    """Transpose an 8 x 8 matrix, by three perfect shuffles."""
    half = SIDE // 2
    low = [lane + side for lane in range(half) for side in (0, SIDE)]
    high = [lane + half for lane in low]
    for _ in range(3):
        pairs = zip(rows[:half], rows[half:], strict=True)
        rows = [pick_lanes(builder, *pair, lanes) for pair in pairs for lanes in (low, high)]
    return rows


def _channel(context: Context, builder: Builder, pixels: Value, c: int, dtype: NumbaType) -> Value:
    """Extract channel c in float64, from little-endian words that each hold a whole pixel."""
    words = pixels.type
    bits = dtype.bitwidth
    shifted = builder.lshr(pixels, words([c * bits] * SIDE))
    narrow = builder.trunc(shifted, ir.VectorType(ir.IntType(bits), SIDE))
    stored = Lanes(dtype, SIDE)
    samples = builder.bitcast(narrow, context.get_value_type(stored))
    if bits < 32:  # LLVM then masks the words where they are, instead of packing and unpacking
        widen = builder.sext if dtype.signed else builder.zext
        samples = widen(samples, ir.VectorType(INT32, SIDE))
        stored = Lanes(types.int32, SIDE)
    return as_lanes(context, builder, samples, stored, COLUMN)


@intrinsic
def load_columns(
    _: Typer, samples: NumbaType, starts: NumbaType, offset: NumbaType, weights: NumbaType
) -> Intrinsic:
    """Load eight vectors. Lane i of vector j is pixel j after `samples[starts[i] + offset]`.

    A pixel is the sum of its channels times the tuple `weights`. With three weights it has a
    fourth channel, which is skipped. Pixels are transposed as they are stored, while still narrow.
    """
    channels = 1 << (weights.count - 1).bit_length()

    def emit(context: Context, builder: Builder, sig: Signature, values: list[Value]) -> Value:
        whole_pixels = ir.VectorType(ir.IntType(channels * samples.dtype.bitwidth), SIDE)

        def read(place: int) -> Value:
            start = builder.add(builder.load(builder.gep(values[1], [INT32(place)])), values[2])
            address = builder.bitcast(builder.gep(values[0], [start]), whole_pixels.as_pointer())
            return builder.load(address, align=1)

        def mix(pixels: Value) -> Value:
            total = None
            for c in range(weights.count):
                weight = builder.extract_value(values[3], c)
                term = builder.fmul(
                    _channel(context, builder, pixels, c, samples.dtype),
                    as_lanes(context, builder, weight, types.float64, COLUMN),
                    flags=["contract"],
                )
                total = term if total is None else builder.fadd(total, term, flags=["contract"])
            return total

        columns = _transposed(builder, [read(place) for place in range(SIDE)])
        return context.make_tuple(builder, sig.return_type, [mix(column) for column in columns])

    return types.UniTuple(COLUMN, SIDE)(samples, starts, types.intp, weights), emit


def _transposed_floats(builder: Builder, rows: list[Value]) -> list[Value]:
    """Transpose an 8 x 8 matrix of floats.

    Only the last step crosses the halves of a register, which costs more.
    """
    steps = (
        (1, [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]),
        (2, [0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15]),
        (4, [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]),
    )
    for apart, low, high in steps:
        rows = [
            pick_lanes(builder, rows[i & ~apart], rows[i | apart], high if i & apart else low)
            for i in range(SIDE)
        ]
    return [rows[i] for i in (0, 2, 1, 3, 4, 6, 5, 7)]


@intrinsic
def transpose_into(
    _: Typer, target: NumbaType, pitch: NumbaType, source: NumbaType, starts: NumbaType
) -> Intrinsic:
    """Set target[j * pitch + i] = source[starts[i] + j], for i and j under 8, in target's
    precision.
    """
    stored, wanted = Lanes(source.dtype, SIDE), Lanes(target.dtype, SIDE)

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> None:
        def vector_at(pointer: Value, offset: Value, kind: Lanes) -> Value:
            place = builder.gep(pointer, [offset])
            return builder.bitcast(place, context.get_value_type(kind).as_pointer())

        def read(i: int) -> Value:
            start = builder.load(builder.gep(values[3], [INT32(i)]))
            vector = builder.load(vector_at(values[2], start, stored), align=1)
            return as_lanes(context, builder, vector, stored, wanted)

        for j, column in enumerate(_transposed_floats(builder, [read(i) for i in range(SIDE)])):
            offset = builder.mul(values[1], values[1].type(j))
            builder.store(column, vector_at(values[0], offset, wanted), align=1)

    return types.none(target, types.intp, source, starts), emit
