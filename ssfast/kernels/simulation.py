"""The random data of a study. These are plain loops, which LLVM vectorises.

The words are those of SplitMix64 (Steele, Lea and Flood, OOPSLA 2014), in which word i depends only
on a key and on i. Box and Muller's transform turns each word into two normal values.
"""

import math

import numpy as np
from numba import float32, float64, int8, uint64

from ..core.checks import Bits, Floats
from .simd.aliases import Space
from .simd.compiler import helper, kernel, reads, writes
from .simd.memory import row, scratch

RADIUS_BITS = 40  # of a word. The largest value is thus 7.5 deviations
ANGLE_BITS = 22  # within a quadrant, which the other two bits choose
ROOT_HALF = 0x3F3504F3  # the bits of float32(sqrt(1 / 2))
TILE = 512  # blocks whose signal is summed in the first cache


@helper
def _word(key: np.uint64, i: int) -> np.uint64:
    z = key + uint64(i + 1) * uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return np.uint64(z ^ (z >> uint64(31)))


@helper
def _log(u: np.float32) -> np.float32:
    """Split u into m 2^e with m near 1, and sum the series of 2 atanh((m - 1) / (m + 1))."""
    bits = np.float32(u).view(np.int32)
    e = np.int32(bits - ROOT_HALF) >> 23
    m = np.int32(bits - (e << 23)).view(np.float32)
    s = (m - float32(1)) / (m + float32(1))
    t = s * s
    series = float32(2) + t * (float32(2 / 3) + t * (float32(2 / 5) + t * float32(2 / 7)))
    return np.float32(float32(np.int32(e)) * float32(math.log(2)) + s * series)


@helper
def _normal_pair(word: np.uint64) -> tuple[np.float32, np.float32]:
    high = float32(np.int32(word >> uint64(64 - RADIUS_BITS // 2)))
    low = float32(np.int32(word >> uint64(64 - RADIUS_BITS)) & np.int32(2**20 - 1)) + float32(0.5)
    u = high * float32(2.0 ** (-RADIUS_BITS // 2)) + low * float32(2.0**-RADIUS_BITS)
    length = np.sqrt(abs(_log(u)))  # the radius over sqrt(2)
    steps = float32(np.int32(np.int32(word) & (2**ANGLE_BITS - 1))) + float32(0.5)
    x = steps * float32(math.pi / 2 / 2**ANGLE_BITS) - float32(math.pi / 4)
    t = x * x
    sine = x - x * t * (float32(1 / 6) - t * (float32(1 / 120) - t * float32(1 / 5040)))
    cosine = float32(1 / 24) - t * (float32(1 / 720) - t * float32(1 / 40320))
    cosine = float32(1) - t * (float32(1 / 2) - t * cosine)
    first = length * (cosine - sine)  # which is sqrt(2) cos(x + pi / 4)
    second = length * (cosine + sine)
    first = -first if np.int32(word) & (1 << ANGLE_BITS) else first
    second = -second if np.int32(word) & (2 << ANGLE_BITS) else second
    return first, second


@kernel(uint64, float64, writes(float64, 1))
def fill_normal(key: np.uint64, deviation: float, values: Floats, space: Space) -> None:
    """Fill `values` with independent normal values, which have the precision of float32."""
    half = len(values) // 2
    firsts, seconds = values[:half], values[half:]
    for i in range(half):
        first, second = _normal_pair(_word(key, i))
        firsts[i], seconds[i] = deviation * first, deviation * second
    if len(values) % 2:
        values[-1] = deviation * _normal_pair(_word(key, half))[0]


@kernel(writes(float64, 3), float64)
def scale_columns(V: Floats, length: float, space: Space) -> None:
    """Scale each carrier of a stack to this length."""
    M, L, K = V.shape
    for m in range(M):
        block = row(V, m)
        for k in range(K):
            energy = 0.0
            i = k
            while i < L * K:  # as a `for`, LLVM would use the processor's slow gather
                energy += block[i] * block[i]
                i += K
            scale = length / math.sqrt(energy)
            i = k
            while i < L * K:
                block[i] *= scale
                i += K


@kernel(reads(float64, 3), reads(int8), writes(float64))
def add_signal(V: Floats, B: Bits, Y: Floats, space: Space) -> None:
    """Add V B to Y. V holds one matrix for all blocks, or one for each."""
    count, L, K = V.shape
    M = Y.shape[1]
    b = scratch(space, float64, K * TILE)
    if count > 1:
        for m in range(M):
            block = row(V, m)
            for k in range(K):
                b[k] = row(B, k)[m]
            for i in range(L):
                signal = 0.0
                for k in range(K):
                    signal += block[i * K + k] * b[k]
                row(Y, i)[m] += signal
        return
    for start in range(0, M, TILE):
        size = min(TILE, M - start)
        for k in range(K):
            for m in range(size):
                b[k * TILE + m] = row(B, k)[start + m]
        for i in range(L):
            y = row(Y, i)
            for k in range(K):
                v = row(V, 0)[i * K + k]
                for m in range(size):
                    y[start + m] += v * b[k * TILE + m]
