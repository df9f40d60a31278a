"""MMSE for one V in white noise whose variance changes with each block.

With the singular value decomposition V = P diag(s) U', the filter for a variance n is

    (V'V + n I)^-1 V' = U diag(1 / (s^2 + n)) diag(s) P'

so only the diagonal in the middle differs between the blocks.
"""

import functools

import numpy as np
from numba import float32, float64, from_dtype, int8, int64, uint8

from ...core.checks import Bits, Floats
from ...core.parallel import Control
from ..simd.aliases import Bytes, Space
from ..simd.compiler import Kernel, reads, writes
from ..simd.control import claim
from ..simd.lanes import absolute, fill, minimum
from ..simd.memory import load_some, row, scratch
from .strip import (
    FLOATS,
    ROUNDING,
    STRIP,
    UNDERFLOW,
    decide,
    narrow,
    project,
    read_strip,
    write_trust,
)
from .sweep import TILE

# Of the largest of `squares`, which is 1. Between these, no product leaves the range of float32.
LEAST_VARIANCE = 1e-12
MOST_VARIANCE = 1e12


def _mmse(
    Y: Floats,
    variances: Floats,
    W: Floats,
    U: Floats,
    squares: Floats,
    bits: Bits,
    status: Bytes,
    control: Control,
    space: Space,
) -> int:
    """Compute bits = sign(U (W y / (squares + variance))). Returns 0 if no block is in doubt.

    Y : L x M. variances : M. W : K x L, which is diag(s) P'. U : K x K. squares : K, of s.
    bits : K x M. status : M.

    Row k of W has the length s[k], and the rows of U have length 1. So an output is off by at most
    `rounding` |y| times the length of s / (s^2 + variance).
    """
    L, M = Y.shape
    K = len(W)
    W32, U32 = scratch(space, float32, K * L), scratch(space, float32, K * K)
    y, z = scratch(space, FLOATS, L), scratch(space, FLOATS, K)
    for k in range(K):
        narrow(W, k, 1.0, W32)
        narrow(U, k, 1.0, U32)
    rounding = (L + K + 10) * ROUNDING

    doubts = 0
    while True:
        start = claim(control, TILE)
        if start >= M:
            return doubts
        for m in range(start, min(start + TILE, M), STRIP):
            energy = read_strip(Y, m, y)
            variance = load_some(FLOATS, row(variances, 0), m, M - m)
            gain = fill(FLOATS, UNDERFLOW)
            for k in range(K - 1, -1, -2):
                below = max(k - 1, 0)
                upper, lower = project(W32, K, k, Y, m, y)
                first, second = variance + squares[k], variance + squares[below]
                both = 1.0 / (first * second)  # one division serves two levels
                first, second = both * second, both * first
                z[below], z[k] = lower * second, upper * first
                gain += squares[k] * first * first + squares[below] * second * second
            margin = fill(FLOATS, np.inf)
            for k in range(K - 1, -1, -2):
                below = max(k - 1, 0)
                upper = lower = fill(FLOATS, 0.0)
                for j in range(K):
                    upper += U32[k * K + j] * z[j]
                    lower += U32[below * K + j] * z[j]
                decide(upper, bits, k, m)
                decide(lower, bits, below, m)
                margin = minimum(minimum(absolute(upper), absolute(lower)), margin)
            spare = margin * (1 / rounding)
            in_range = (variance > LEAST_VARIANCE) & (variance < MOST_VARIANCE)
            doubts += write_trust(status, m, in_range & (spare * spare > energy * gain))


@functools.cache
def mmse_for(dtype: np.dtype[np.generic]) -> Kernel:
    """Return the kernel for float32 or float64 input."""
    problem = reads(from_dtype(dtype), layout="A"), reads(float64, 1), *[reads(float64)] * 2
    results = writes(int8, layout="A"), writes(uint8, 1), writes(int64, 1)
    return Kernel(_mmse, *problem, reads(float64, 1), *results, returns=int64)
