"""The steps that the float32 kernels share, each on a strip of blocks: read, project, cancel."""

import math

import numpy as np
from numba import float32, float64, from_dtype, int8, int64, uint8

from ...core.checks import Bits, Floats
from ..simd.aliases import (
    Bytes,
    Float32Lanes,
    Float32Pointer,
    LanesPointer,
    Mask,
    NumbaType,
)
from ..simd.compiler import helper, reads, writes
from ..simd.lanes import WIDTH, Lanes, bitmask, count_ones, fill, invert, lane_numbers, where
from ..simd.memory import load_some, prefetch, row, store_some

# Four registers a strip: enough independent sums to hide the latency of a multiply-add.
STRIP = 4 * WIDTH
FLOATS, BYTES = Lanes(float32, STRIP), Lanes(int8, STRIP)
AHEAD = 192  # blocks between a prefetch and its use: about the latency of memory

IN_DOUBT, SETTLED, HARD = 0, 1, 2  # a block's status

ROUNDING = 2.0**-24
UNDERFLOW = 1e-34  # more than float32 can lose, in absolute terms, in any sum of squares here


def pass_types(dtype: np.dtype[np.generic], *options: NumbaType) -> tuple[NumbaType, ...]:
    """Return the types of (Y, W, R, order, *options, bits, status, control)."""
    problem = (
        reads(from_dtype(dtype), layout="A"),
        reads(float64, layout="A"),
        reads(float64),
        reads(int64, 1),
    )
    return *problem, *options, writes(int8, layout="A"), writes(uint8, 1), writes(int64, 1)


@helper
def narrow(matrix: Floats, k: int, scale: float, target: Float32Pointer) -> float:
    """Copy row k, scaled, into the float32 matrix `target`. Returns its length before scaling."""
    count = matrix.shape[1]
    source = row(matrix, k)
    energy = 0.0
    for i in range(count):
        target[k * count + i] = scale * source[i]
        energy += source[i] * source[i]
    return math.sqrt(energy)


@helper
def read_strip(Y: Floats, m: int, y: LanesPointer) -> Float32Lanes:
    """Read the strip at block m into `y`, and return each block's squared length.

    A NaN or an infinity in a block spreads to that, which then fails every test of trust.
    """
    L, M = Y.shape
    energy = fill(FLOATS, UNDERFLOW)
    for i in range(L):
        values = load_some(FLOATS, row(Y, i), m, M - m)
        y[i] = values
        energy += values * values
    return energy


@helper
def _fetch(Y: Floats, m: int, piece: int) -> None:
    prefetch(row(Y, piece >> 2), m + AHEAD + (piece & 3) * WIDTH, WIDTH)


@helper
def project(
    W: Float32Pointer, K: int, k: int, Y: Floats, m: int, y: LanesPointer
) -> tuple[Float32Lanes, Float32Lanes]:
    """Return rows k and k - 1 of W y. Levels go in pairs, so that each load serves two sums.

    A later strip of Y is fetched meanwhile, in 4 L pieces. Asked for all at once, it would fill
    the queue of cache misses and stall the arithmetic.
    """
    L = Y.shape[0]
    below = max(k - 1, 0)
    fetched = (K - 1 - k) // 2 * L
    upper = lower = fill(FLOATS, 0.0)
    for i in range(L):
        if fetched < 4 * L:
            _fetch(Y, m, fetched + i)
        upper += W[k * L + i] * y[i]
        lower += W[below * L + i] * y[i]
    if k < 2:
        for piece in range(fetched + L, 4 * L):
            _fetch(Y, m, piece)
    return upper, lower


@helper
def cancel(
    R: Float32Pointer, K: int, k: int, upper: Float32Lanes, lower: Float32Lanes, path: LanesPointer
) -> tuple[Float32Lanes, Float32Lanes]:
    """Return rows k and k - 1, less the bits decided above k."""
    below = max(k - 1, 0)
    for j in range(K - 1, k, -1):
        upper -= R[k * K + j] * path[j]
        lower -= R[below * K + j] * path[j]
    return upper, lower


@helper
def decide(centre: Float32Lanes, bits: Bits, bit_row: int, m: int) -> Float32Lanes:
    """Write the signs of `centre` to the result, and return them as floats."""
    negative = centre < 0.0
    prefetch(row(bits, bit_row), m + AHEAD + 64, 64)
    store_some(row(bits, bit_row), m, where(negative, -1, fill(BYTES, 1)), bits.shape[1] - m)
    return where(negative, -1.0, fill(FLOATS, 1.0))


@helper
def write_trust(status: Bytes, m: int, trusted: Mask) -> int:
    """Mark each block SETTLED or IN_DOUBT. Returns how many are in doubt."""
    prefetch(row(status, 0), m + AHEAD + 64, 64)
    store_some(row(status, 0), m, trusted, len(status) - m)
    present = lane_numbers(BYTES) < min(len(status) - m, STRIP)
    return count_ones(bitmask(invert(trusted) & present))
