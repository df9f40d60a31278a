"""Second moments over the blocks, from which V and Rz follow by least squares."""

from numba import float64, int8, int32

from ..checks import Bits, Floats
from .simd.aliases import Float64Lanes, Float64Pointer, Int32Pointer, LanesPointer, Space
from .simd.compiler import helper, kernel, reads, writes
from .simd.lanes import Lanes, bitmask, fill, lowest_one, total
from .simd.memory import load, load_some, offset_by, row, scratch, store, store_some

STEP = 8
RUN = 256  # blocks that are copied side by side, and multiplied while they are in the cache
PITCH = RUN + STEP  # between the copied rows: an odd number of cache lines
REALS, WIDE, BYTES = Lanes(float64, STEP), Lanes(float64, 4 * STEP), Lanes(int8, 64)
WIDEST = Lanes(float64, 8 * STEP)

Four = tuple[Float64Lanes, Float64Lanes, Float64Lanes, Float64Lanes]


@helper
def _four_rows(rows: Float64Pointer, first: int, m: int) -> Four:
    at = first * PITCH + m
    upper = load(REALS, rows, at), load(REALS, rows, at + PITCH)
    return upper[0], upper[1], load(REALS, rows, at + 2 * PITCH), load(REALS, rows, at + 3 * PITCH)


@helper
def _plus_products(sums: Four, a: Float64Lanes, b: Four) -> Four:
    return sums[0] + a * b[0], sums[1] + a * b[1], sums[2] + a * b[2], sums[3] + a * b[3]


@helper
def _add_products(
    rows: Float64Pointer, weights: Float64Pointer, count: int, moments: Floats, tile: LanesPointer
) -> None:
    """moments += rows diag(weights) rows', for a run. Sixteen sums at once stay in registers.

    `rows` may hold junk up to the next multiple of four rows.
    """
    N, zero = len(moments), fill(REALS, 0.0)
    for top in range(0, N, 4):
        for left in range(0, top + 1, 4):
            a = b = c = d = zero, zero, zero, zero
            for m in range(0, count, STEP):
                own, other = _four_rows(rows, top, m), _four_rows(rows, left, m)
                weight = load(REALS, weights, m)
                a, b = (
                    _plus_products(a, weight * own[0], other),
                    _plus_products(b, weight * own[1], other),
                )
                c, d = (
                    _plus_products(c, weight * own[2], other),
                    _plus_products(d, weight * own[3], other),
                )
            for j in range(4):
                tile[j], tile[4 + j], tile[8 + j], tile[12 + j] = a[j], b[j], c[j], d[j]
            for i in range(top, min(top + 4, N)):
                for j in range(left, min(left + 4, i + 1)):
                    row(moments, i)[j] += total(tile[4 * (i - top) + j - left])


@helper
def _mirror(moments: Floats) -> None:
    for i in range(len(moments)):
        for j in range(i):
            row(moments, j)[i] = row(moments, i)[j]


@helper
def _copy_run(Y: Floats, B: Bits, start: int, count: int, rows: Float64Pointer) -> None:
    """[Y; B] for `count` blocks, and zeros up to the next whole vector."""
    L = len(Y)
    for i in range(L + len(B)):
        for m in range(0, count, 4 * STEP):
            if i < L:
                store(rows, i * PITCH + m, load_some(WIDE, row(Y, i), start + m, count - m))
            else:
                store(rows, i * PITCH + m, load_some(WIDE, row(B, i - L), start + m, count - m))


@kernel(reads(float64, layout="A"), reads(int8, layout="A"), reads(float64, 1), writes(float64))
def add_moments(Y: Floats, B: Bits, weights: Floats, moments: Floats, space: Space) -> None:
    """moments += the sum over the blocks of weight * s s', for s = [y; b].

    Y : L x M. B : K x M. weights : M. moments : (L + K) x (L + K).
    """
    M = Y.shape[1]
    rows, tile = scratch(space, float64, (len(moments) + 3) * PITCH), scratch(space, REALS, 16)
    run_weights = scratch(space, float64, RUN)
    _clear(rows, len(moments), 3)
    for start in range(0, M, RUN):
        count = min(RUN, M - start)
        _copy_run(Y, B, start, count, rows)
        for m in range(0, count, STEP):
            store(run_weights, m, load_some(REALS, row(weights, 0), start + m, count - m))
        _add_products(rows, run_weights, count, moments, tile)
    _mirror(moments)


@helper
def _clear(rows: Float64Pointer, first: int, count: int) -> None:
    """Junk does no harm to the sums, but can be a subnormal number, which is slow."""
    for i in range(first * PITCH, (first + count) * PITCH, STEP):
        store(rows, i, fill(REALS, 0.0))


@helper
def _gather_changes(
    Y: Floats, B: Bits, earlier: Bits, changed: Int32Pointer, count: int, rows: Float64Pointer
) -> None:
    """[Y; B] and [Y; earlier] by turns, for `count` blocks, and zeros up to a whole vector."""
    L, last_vector = len(Y), (2 * count - 1) // (4 * STEP) * 4 * STEP
    for i in range(L + len(B)):
        store(rows, i * PITCH + last_vector, fill(WIDE, 0.0))
        for n in range(count):
            m, at = changed[n], i * PITCH + 2 * n
            if i < L:
                rows[at] = rows[at + 1] = row(Y, i)[m]
            else:
                rows[at], rows[at + 1] = row(B, i - L)[m], row(earlier, i - L)[m]


@kernel(
    reads(float64, layout="A"),
    reads(int8),
    reads(int8),
    reads(float64),
    writes(float64),
    writes(float64, 1),
)
def add_residuals(
    Y: Floats, B: Bits, earlier: Bits, V: Floats, moments: Floats, sums: Floats, space: Space
) -> int:
    """moments += Z Z' and sums += Z 1, for Z = Y - V B. Returns the blocks that it worked on.

    Y : L x M. B : K x M. V : L x K. moments : L x L. sums : L.
    earlier : K x M, or empty. The residuals of these bits are taken out again, so only the blocks
    that have changed need any work.
    """
    (L, M), K, updating = Y.shape, len(B), len(earlier) > 0
    rows, tile = scratch(space, float64, (L + K + 3) * PITCH), scratch(space, REALS, 16)
    weights, changed = scratch(space, float64, RUN), scratch(space, int32, M * updating)
    _clear(rows, L + K, 3)
    for m in range(RUN):
        weights[m] = -1.0 if updating and m & 1 else 1.0
    blocks = 0 if updating else M
    for start in range(0, M * updating, 64):
        differences = 0
        for k in range(K):
            now, before = (
                load_some(BYTES, row(B, k), start, M - start),
                load_some(BYTES, row(earlier, k), start, M - start),
            )
            differences |= bitmask(now < 0) ^ bitmask(before < 0)
        while differences:
            changed[blocks] = start + lowest_one(differences)
            blocks, differences = blocks + 1, differences & (differences - 1)
    for start in range(0, blocks, RUN >> updating):
        count = min(RUN >> updating, blocks - start)
        if updating:
            _gather_changes(Y, B, earlier, offset_by(changed, start), count, rows)
            count *= 2
        else:
            _copy_run(Y, B, start, count, rows)
        for i in range(L):
            row_sum = fill(WIDE, 0.0)
            for m in range(0, count, 4 * STEP):
                residual = load(WIDE, rows, i * PITCH + m)
                for k in range(K):
                    residual -= row(V, i)[k] * load(WIDE, rows, (L + k) * PITCH + m)
                store(rows, i * PITCH + m, residual)
                row_sum += residual * load(WIDE, weights, m)
            sums[i] += total(row_sum)
        _add_products(rows, weights, count, moments, tile)
    _mirror(moments)
    return blocks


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
    """energies[m] = |T (y - V b)|^2.

    Y : L x M. B : K x M. V : L x K. T : L x L, lower triangular. energies : M.
    """
    (L, M), K = Y.shape, len(B)
    bits, residual = scratch(space, WIDEST, K), scratch(space, WIDEST, L)
    for m in range(0, M, 8 * STEP):
        for k in range(K):
            bits[k] = load_some(WIDEST, row(B, k), m, M - m)
        energy = fill(WIDEST, 0.0)
        for i in range(L):
            value = load_some(WIDEST, row(Y, i), m, M - m)
            for k in range(K):
                value -= row(V, i)[k] * bits[k]
            residual[i], white = value, fill(WIDEST, 0.0)
            for j in range(i + 1):
                white += row(T, i)[j] * residual[j]
            energy += white * white
        store_some(row(energies, 0), m, energy, M - m)
