"""Shuffles by indices that are known only at run time: each CPU's own, side by side.

They are all that the kernels need to know of a CPU. LLVM translates everything else by itself.
A vector here has `width` lanes of 32 bits, and a table is one such vector or two.
"""

from collections.abc import Sequence

from llvmlite import binding, ir

from .aliases import Builder, Context, LlvmType, Value
from .internals import constant_bytes, cpu_features, declare_function

INT8, INT32 = ir.IntType(8), ir.IntType(32)
REGISTER = ir.VectorType(INT8, 16)  # of 128 bits


def call_llvm(builder: Builder, name: str, result: LlvmType, *arguments: Value) -> Value:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(declare_function(builder.module, signature, name), arguments)


def pick_lanes(builder: Builder, first: Value, second: Value, lanes: Sequence[int]) -> Value:
    """Return these lanes of two vectors, which are numbered on from the first into the second."""
    return builder.shuffle_vector(first, second, ir.VectorType(INT32, len(lanes))(list(lanes)))


def halves(builder: Builder, vector: Value) -> list[Value]:
    half = vector.type.count // 2
    return [pick_lanes(builder, vector, vector, range(i, i + half)) for i in (0, half)]


def _all(vector: Value, value: int) -> Value:
    return vector.type([value] * vector.type.count)


def _kept_lanes(mask: int, width: int) -> list[int]:
    return ([lane for lane in range(width) if mask >> lane & 1] + [0] * width)[:width]


def _table_row(context: Context, builder: Builder, rows: list[bytes], number: Value) -> Value:
    """Load row `number`, modulo their count, of a constant table."""
    table = constant_bytes(context, builder, "shuffles", b"".join(rows))
    typed = builder.bitcast(table, ir.VectorType(INT8, len(rows[0])).as_pointer())
    place = builder.and_(number, number.type(len(rows) - 1))
    return builder.load(builder.gep(typed, [place]), align=1)


class Portable:
    """Shuffles that go lane by lane, through memory. It is slow, but compiles for any CPU."""

    width = 8

    def _permute(self, builder: Builder, table: Value, indices: Value) -> Value:
        indices = builder.and_(indices, _all(indices, self.width - 1))
        result = table.type(None)
        for lane in map(INT32, range(self.width)):
            chosen = builder.extract_element(table, builder.extract_element(indices, lane))
            result = builder.insert_element(result, chosen, lane)
        return result

    def lookup(self, builder: Builder, table: Value, indices: Value) -> Value:
        """Return table[indices % len(table)]."""
        if table.type.count == self.width:
            return self._permute(builder, table, indices)
        low, high = (self._permute(builder, half, indices) for half in halves(builder, table))
        upper = builder.and_(indices, _all(indices, self.width))
        return builder.select(builder.icmp_signed("!=", upper, _all(indices, 0)), high, low)

    def compress(self, context: Context, builder: Builder, vector: Value, mask: Value) -> Value:
        """Return the lanes that the low bits of `mask` name, and then junk."""
        orders = [bytes(_kept_lanes(bits, self.width)) for bits in range(1 << self.width)]
        order = builder.zext(_table_row(context, builder, orders, mask), ir.VectorType(INT32, 8))
        return self._permute(builder, vector, order)


class Avx2(Portable):
    """The shuffles of AVX2. LLVM finds this instruction in the portable code for some uses only."""

    def _permute(self, builder: Builder, table: Value, indices: Value) -> Value:
        name = "llvm.x86.avx2.permd" if table.type.element == INT32 else "llvm.x86.avx2.permps"
        return call_llvm(builder, name, table.type, table, indices)


class Avx512(Portable):
    width = 16

    def lookup(self, builder: Builder, table: Value, indices: Value) -> Value:
        if table.type.count == self.width:
            return call_llvm(builder, "llvm.x86.avx512.permvar.sf.512", table.type, table, indices)
        low, high = halves(builder, table)
        return call_llvm(builder, "llvm.x86.avx512.vpermi2var.ps.512", low.type, low, indices, high)

    def compress(self, context: Context, builder: Builder, vector: Value, mask: Value) -> Value:
        flags = ir.VectorType(ir.IntType(1), self.width)
        chosen = builder.bitcast(builder.trunc(mask, ir.IntType(self.width)), flags)
        suffix = "i32" if vector.type.element == INT32 else "f32"
        name = f"llvm.x86.avx512.mask.compress.v16{suffix}"
        return call_llvm(builder, name, vector.type, vector, vector, chosen)


def _registers(builder: Builder, vector: Value) -> list[Value]:
    """Split a vector into its 128-bit pieces, as bytes."""
    if vector.type.count == 4:
        return [builder.bitcast(vector, REGISTER)]
    return [piece for half in halves(builder, vector) for piece in _registers(builder, half)]


def _byte_orders(width: int) -> list[bytes]:
    """Return for each mask the bytes of the lanes that it keeps."""
    kept = (_kept_lanes(mask, width) for mask in range(1 << width))
    return [bytes(4 * lane + byte for lane in lanes for byte in range(4)) for lanes in kept]


class Ssse3(Portable):
    """The shuffles of SSSE3.

    It shuffles only bytes, within one register. So a lane's index becomes four of those.
    """

    width = 4  # a wider table would take a shuffle for each of its registers

    def _shuffle(self, builder: Builder, table: Value, places: Value) -> Value:
        """Look up bytes in several registers.

        A negative place gives zero. So each register adds its difference from the one before.
        """
        result = before = _all(places, 0)
        for number, register in enumerate(_registers(builder, table)):
            own = builder.sub(places, _all(places, 16 * number))
            change = builder.xor(register, before)
            before = register
            found = call_llvm(builder, "llvm.x86.ssse3.pshuf.b.128", REGISTER, change, own)
            result = builder.xor(result, found)
        return builder.bitcast(result, ir.VectorType(table.type.element, self.width))

    def lookup(self, builder: Builder, table: Value, indices: Value) -> Value:
        first = builder.bitcast(builder.shl(indices, _all(indices, 2)), REGISTER)
        spread = pick_lanes(builder, first, first, [byte & ~3 for byte in range(16)])
        inside = builder.and_(spread, _all(spread, 4 * table.type.count - 4))
        return self._shuffle(builder, table, builder.or_(inside, REGISTER([0, 1, 2, 3] * 4)))

    def compress(self, context: Context, builder: Builder, vector: Value, mask: Value) -> Value:
        places = _table_row(context, builder, _byte_orders(self.width), mask)
        return self._shuffle(builder, vector, places)


class Neon(Portable):
    """The shuffles of ARM's NEON, which move only bytes, but from up to four registers at once."""

    def _shuffle(self, builder: Builder, table: Value, places: Value) -> Value:
        registers = _registers(builder, table)
        name = f"llvm.aarch64.neon.tbl{len(registers)}.v16i8"
        picks = halves(builder, builder.bitcast(places, ir.VectorType(INT8, 32)))
        low, high = (call_llvm(builder, name, REGISTER, *registers, pick) for pick in picks)
        whole = pick_lanes(builder, low, high, range(32))
        return builder.bitcast(whole, ir.VectorType(table.type.element, self.width))

    def lookup(self, builder: Builder, table: Value, indices: Value) -> Value:
        inside = builder.and_(indices, _all(indices, table.type.count - 1))
        spread = builder.mul(inside, _all(inside, 0x04040404))
        return self._shuffle(builder, table, builder.add(spread, _all(spread, 0x03020100)))

    def compress(self, context: Context, builder: Builder, vector: Value, mask: Value) -> Value:
        places = _table_row(context, builder, _byte_orders(self.width), mask)
        return self._shuffle(builder, vector, places)


def _for_this_cpu() -> Portable:
    # Every 64-bit ARM has NEON, and Numba does not always list it.
    if binding.get_process_triple().startswith(("aarch64", "arm64")):
        return Neon()
    features = cpu_features()
    if "+avx512f" in features:
        return Avx512()
    if "+avx2" in features:
        return Avx2()
    if {"+ssse3", "+sse4.1", "+sse4.2", "+avx"} & set(features):
        return Ssse3()
    return Portable()


SHUFFLES = _for_this_cpu()
