"""Second moments over the blocks, from which V and Rz follow by least squares."""

from numba import boolean, float64, int8, int32, int64, void

from ...core.checks import Bits, Floats, Reals
from ..simd.aliases import (
    Float64Lanes,
    Float64Pointer,
    Indices,
    Int32Pointer,
    Int64Pointer,
    Space,
)
from ..simd.compiler import helper, kernel, reads, writes
from ..simd.lanes import WIDTH, Lanes, bitmask, count_ones, fill, lowest_one, total
from ..simd.memory import load, load_some, offset_by, prefetch, row, scratch, store, store_some

STEP = 8
WIDE_STEP = 4 * STEP
RUN = 256  # blocks that are copied side by side, and multiplied while they are in the cache
PITCH = RUN + STEP  # between the copied rows: an odd number of cache lines
REALS, WIDE, BYTES = Lanes(float64, STEP), Lanes(float64, WIDE_STEP), Lanes(int8, 64)
WIDEST = Lanes(float64, 8 * STEP)
# The least share of its terms that a difference may keep. Its rounding is then 1e-12 of it at most,
# far under the floor that the noise estimate adds.
LEAST_LEFT = 1e-4
UNCHANGED, UPDATED, CANCELLED = range(3)

# One register. Eight sums of a 2 x 4 tile and their six factors then fit even AVX2's sixteen.
REGISTER_STEP = WIDTH // 2
REGISTER = Lanes(float64, REGISTER_STEP)

Four = tuple[Float64Lanes, Float64Lanes, Float64Lanes, Float64Lanes]


@helper
def _four_rows(rows: Float64Pointer, first: int, m: int) -> Four:
    at = first * PITCH + m
    upper = load(REGISTER, rows, at), load(REGISTER, rows, at + PITCH)
    lower = load(REGISTER, rows, at + 2 * PITCH), load(REGISTER, rows, at + 3 * PITCH)
    return upper[0], upper[1], lower[0], lower[1]


@helper
def _plus_products(sums: Four, a: Float64Lanes, b: Four) -> Four:
    return sums[0] + a * b[0], sums[1] + a * b[1], sums[2] + a * b[2], sums[3] + a * b[3]


@helper
def _add_products(
    first: Float64Pointer,
    second: Float64Pointer,
    count: int,
    out: Floats,
    tile: Float64Pointer,
    lower: bool,
) -> None:
    """Compute out += first second', for the rows of a run; with `lower`, only up to the diagonal.

    Both may hold junk up to the next multiple of four rows. `tile` has room for 8.
    """
    height, width = out.shape
    zero = fill(REGISTER, 0.0)
    for top in range(0, height, 2):
        for left in range(0, top + 2 if lower else width, 4):
            a = b = zero, zero, zero, zero
            for m in range(0, count, REGISTER_STEP):
                other = _four_rows(second, left, m)
                a = _plus_products(a, load(REGISTER, first, top * PITCH + m), other)
                b = _plus_products(b, load(REGISTER, first, (top + 1) * PITCH + m), other)
            tile[0], tile[1], tile[2], tile[3] = total(a[0]), total(a[1]), total(a[2]), total(a[3])
            tile[4], tile[5], tile[6], tile[7] = total(b[0]), total(b[1]), total(b[2]), total(b[3])
            for i in range(top, min(top + 2, height)):
                for j in range(left, min(left + 4, i + 1 if lower else width)):
                    row(out, i)[j] += tile[4 * (i - top) + j - left]


@helper
def _mirror(moments: Floats) -> None:
    for i in range(len(moments)):
        for j in range(i):
            row(moments, j)[i] = row(moments, i)[j]


@helper
def _new_rows(space: Space, count: int) -> Float64Pointer:
    """Allocate the rows of a run.

    Its spare rows are cleared, because junk can be subnormal, which is slow.
    """
    rows = scratch(space, float64, (count + 3) * PITCH)
    for i in range(count * PITCH, (count + 3) * PITCH, STEP):
        store(rows, i, fill(REALS, 0.0))
    return rows


@helper
def _copy_run(source: Reals, start: int, count: int, rows: Float64Pointer) -> None:
    """Copy `count` blocks, and zeros up to the next whole vector."""
    for i in range(len(source)):
        for m in range(0, count, WIDE_STEP):
            store(rows, i * PITCH + m, load_some(WIDE, row(source, i), start + m, count - m))


@kernel(reads(float64, layout="A"), reads(int8, layout="A"), reads(float64, 1), writes(float64))
def add_moments(Y: Floats, B: Bits, weights: Floats, moments: Floats, space: Space) -> None:
    """Compute moments += the sum over the blocks of weight * s s', for s = [y; b].

    Y : L x M. B : K x M. weights : M. moments : (L + K) x (L + K).
    """
    L, M = Y.shape
    N = len(moments)
    rows = _new_rows(space, N)
    weighted = _new_rows(space, N)
    tile = scratch(space, float64, 8)
    for start in range(0, M, RUN):
        count = min(RUN, M - start)
        _copy_run(Y, start, count, rows)
        _copy_run(B, start, count, offset_by(rows, L * PITCH))
        for m in range(0, count, WIDE_STEP):
            weight = load_some(WIDE, row(weights, 0), start + m, count - m)
            for at in range(m, N * PITCH, PITCH):
                store(weighted, at, weight * load(WIDE, rows, at))
        _add_products(weighted, rows, count, moments, tile, True)
    _mirror(moments)


@kernel(
    reads(float64, layout="A"),
    reads(int8, layout="A"),
    reads(float64),
    writes(float64),
    writes(float64, 1),
    returns=void,
)
def add_residuals(
    Y: Floats, B: Bits, V: Floats, moments: Floats, sums: Floats, space: Space
) -> None:
    """Compute moments += Z Z' and sums += Z 1, for Z = Y - V B.

    Y : L x M. B : K x M, where K may be 0. V : L x K. moments : L x L. sums : L.
    """
    L, M = Y.shape
    K = len(B)
    rows = _new_rows(space, L)
    bits = _new_rows(space, K)
    tile = scratch(space, float64, 8)
    for start in range(0, M, RUN):
        count = min(RUN, M - start)
        _copy_run(B, start, count, bits)
        for i in range(L):
            row_sum = fill(WIDE, 0.0)
            for m in range(0, count, WIDE_STEP):
                prefetch(row(Y, i), start + RUN + m, WIDE_STEP)
                residual = load_some(WIDE, row(Y, i), start + m, count - m)
                for k in range(K):
                    residual -= row(V, i)[k] * load(WIDE, bits, k * PITCH + m)
                store(rows, i * PITCH + m, residual)
                row_sum += residual
            sums[i] += total(row_sum)
        _add_products(rows, rows, count, moments, tile, True)
    _mirror(moments)


@helper
def _pack(B: Bits, packed: Indices, flips: Int64Pointer, changed: Int32Pointer) -> int:
    """Update `packed`, whose bits are set for -1, and list and count the blocks that differ.

    Lists the blocks that differ, and counts them.
    """
    K, M = B.shape
    words = packed.shape[1]
    count = 0
    for word in range(words):
        differences = 0
        for k in range(K):
            now = bitmask(load_some(BYTES, row(B, k), 64 * word, M - 64 * word) < 0)
            flips[k * words + word] = now ^ row(packed, k)[word]
            row(packed, k)[word] = now
            differences |= flips[k * words + word]
        while differences:
            changed[count] = 64 * word + lowest_one(differences)
            count = count + 1
            differences = differences & (differences - 1)
    return count


@helper
def _gather_changes(
    Y: Floats, B: Bits, flips: Int64Pointer, blocks: Int32Pointer, count: int, rows: Float64Pointer
) -> None:
    """Gather Y over the change in B, for `count` blocks, and zeros up to the next whole vector."""
    L = len(Y)
    words = (Y.shape[1] + 63) // 64
    for i in range(L + len(B)):
        store(rows, i * PITCH + (count - 1) // STEP * STEP, fill(REALS, 0.0))
    for i in range(L):
        for n in range(count):
            rows[i * PITCH + n] = row(Y, i)[blocks[n]]
    for k in range(len(B)):
        for n in range(count):
            flipped = flips[k * words + (blocks[n] >> 6)] >> (blocks[n] & 63) & 1
            rows[(L + k) * PITCH + n] = 2 * flipped * row(B, k)[blocks[n]]


@kernel(
    reads(float64, layout="A"),
    reads(int8),
    boolean,
    *[reads(float64)] * 2,
    writes(int64),
    *[writes(float64)] * 2,
    returns=int64,
)
def update_residuals(
    Y: Floats,
    B: Bits,
    fresh: bool,
    V: Floats,
    Ry: Floats,
    packed: Indices,
    BY: Floats,
    Rz: Floats,
    space: Space,
) -> int:
    """Compute Rz = Ry + H V' + V H' for H = (V B B' / 2 - Y B') / M: the mean of z z', for z = y -
    V b.

    Y : L x M. B : K x M. V : L x K. Ry, Rz : L x L. packed : K x ceil(M / 64). BY : K x L.
    Unless `fresh`, `packed` and `BY` (which is B Y') describe the previous B, so only the blocks
    that have changed need any work. Both are brought up to date.
    Returns UNCHANGED, UPDATED, or CANCELLED where the subtraction has lost too many digits.
    """
    L, M = Y.shape
    K = len(B)
    rows = _new_rows(space, L + K)
    tile = scratch(space, float64, 8)
    changed, flips = scratch(space, int32, M), scratch(space, int64, packed.size)
    BB, H = scratch(space, float64, K * K), scratch(space, float64, L * K)
    blocks = _pack(B, packed, flips, changed)
    bits = offset_by(rows, L * PITCH)
    if fresh:
        blocks = M
        for i in range(K * L):
            row(BY, 0)[i] = 0.0
    elif blocks == 0:
        return UNCHANGED
    for start in range(0, blocks, RUN):
        count = min(RUN, blocks - start)
        if fresh:
            _copy_run(Y, start, count, rows)
            _copy_run(B, start, count, bits)
        else:
            _gather_changes(Y, B, flips, offset_by(changed, start), count, rows)
        _add_products(bits, rows, count, BY, tile, False)

    for k in range(K):
        for j in range(k + 1):
            differences = 0
            for word in range(packed.shape[1]):
                differences += count_ones(row(packed, k)[word] ^ row(packed, j)[word])
            BB[k * K + j] = BB[j * K + k] = M - 2 * differences
    outcome = UPDATED
    for i in range(L):
        carried = row(V, i)
        terms = row(Ry, i)[i]
        for k in range(K):
            H[i * K + k] = (_dot(carried, offset_by(BB, k * K), K) / 2 - row(BY, k)[i]) / M
            terms += carried[k] ** 2
        for j in range(i + 1):
            mixed = _dot(offset_by(H, i * K), row(V, j), K) + _dot(carried, offset_by(H, j * K), K)
            row(Rz, i)[j] = row(Rz, j)[i] = row(Ry, i)[j] + mixed
        if not row(Rz, i)[i] >= LEAST_LEFT * terms:
            outcome = CANCELLED
    return outcome


@helper
def _dot(a: Float64Pointer, b: Float64Pointer, count: int) -> float:
    result = 0.0
    for i in range(count):
        result += a[i] * b[i]
    return result


@kernel(
    reads(float64, layout="A"),
    reads(int8, layout="A"),
    reads(float64),
    reads(float64),
    writes(float64, 1),
)
def block_energies(
    Y: Floats, B: Bits, V: Floats, T: Floats, energies: Floats, space: Space
) -> None:
    """Compute energies[m] = |T (y - V b)|^2.

    Y : L x M. B : K x M. V : L x K. T : L x L, lower triangular. energies : M.
    """
    L, M = Y.shape
    K = len(B)
    bits, residual = scratch(space, WIDEST, K), scratch(space, WIDEST, L)
    for m in range(0, M, 8 * STEP):
        for k in range(K):
            bits[k] = load_some(WIDEST, row(B, k), m, M - m)
        energy = fill(WIDEST, 0.0)
        for i in range(L):
            value = load_some(WIDEST, row(Y, i), m, M - m)
            for k in range(K):
                value -= row(V, i)[k] * bits[k]
            residual[i] = value
            white = fill(WIDEST, 0.0)
            for j in range(i + 1):
                white += row(T, i)[j] * residual[j]
            energy += white * white
        store_some(row(energies, 0), m, energy, M - m)
