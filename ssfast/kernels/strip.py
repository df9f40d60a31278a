"""The float32 first look at a strip of blocks: read, project, cancel, and bound the rounding."""

import math
from typing import Any

from numba import float32, float64, from_dtype, int8, int64, uint8

from .compiler import helper, reads, writes
from .lanes import WIDTH, Lanes, fill, square_root, where
from .memory import load_some, prefetch, row, store_some

# Four registers a strip: enough independent sums to hide the latency of a multiply-add.
STRIP = 4 * WIDTH
FLOATS, BYTES = Lanes(float32, STRIP), Lanes(int8, STRIP)

ROUNDING = 2.0**-24
UNDERFLOW = 1e-34  # more than float32 can lose, in absolute terms, in any sum of squares here


def first_look_types(dtype: Any, option: Any) -> tuple[Any, ...]:
    """The types of (Y, W, R, order, option, bits, settled, control)."""
    problem = reads(from_dtype(dtype), layout="A"), reads(float64), reads(float64), reads(int64, 1)
    return *problem, option, writes(int8, layout="A"), writes(uint8, 1), writes(int64, 1)


@helper
def narrow(matrix: Any, k: int, scale: float, target: Any) -> float:
    """Copy row k, scaled, into the float32 matrix `target`. Returns its length before scaling."""
    count, source, energy = matrix.shape[1], row(matrix, k), 0.0
    for i in range(count):
        target[k * count + i] = scale * source[i]
        energy += source[i] * source[i]
    return math.sqrt(energy)


@helper
def read_strip(Y: Any, m: int, y: Any) -> Any:
    """Read the strip at block m into `y`, and return each block's length.

    A NaN or an infinity in a block spreads to its length, which then fails every test of trust.
    """
    L, M = Y.shape
    energy = fill(FLOATS, UNDERFLOW)
    for i in range(L):
        values = load_some(FLOATS, row(Y, i), m, M - m)
        y[i] = values
        energy += values * values
    return square_root(energy)


@helper
def project(W: Any, K: int, Y: Any, m: int, y: Any, z: Any) -> None:
    """z = W y, two rows at a time so that each load of y serves both.

    The next strip of Y is fetched meanwhile, a quarter of a row at a time. Asked for all at once,
    it would fill the queue of cache misses and stall the arithmetic.
    """
    L = Y.shape[0]
    for k in range(0, K, 2):
        other = k + 1 if k + 1 < K else k
        first = second = fill(FLOATS, 0.0)
        for i in range(L):
            if k < 8:
                prefetch(row(Y, i), m + STRIP + k * (WIDTH // 2), WIDTH)
            first += W[k * L + i] * y[i]
            second += W[other * L + i] * y[i]
        z[k], z[other] = first, second


@helper
def cancel(R: Any, K: int, k: int, z: Any, path: Any) -> Any:
    """Row k of z, less the bits already decided."""
    centre = z[k]
    for j in range(K - 1, k, -1):
        centre -= R[k * K + j] * path[j]
    return centre


@helper
def decide(centre: Any, bits: Any, bit_row: int, m: int) -> Any:
    """Write the signs of `centre` to the result, and return them as floats."""
    negative = centre < 0.0
    prefetch(row(bits, bit_row), m + 128, 64)
    store_some(row(bits, bit_row), m, where(negative, -1, fill(BYTES, 1)), bits.shape[1] - m)
    return where(negative, -1.0, fill(FLOATS, 1.0))
