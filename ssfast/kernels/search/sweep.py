"""ZF, MMSE and SIC in one pass over Y, in float32, flagging each sign that rounding might flip."""

import functools

import numpy as np
from numba import boolean, float32, int64

from ...core.checks import Bits, Floats
from ...core.parallel import Control
from ..simd.aliases import (
    Bytes,
    Indices,
    Space,
)
from ..simd.compiler import Kernel
from ..simd.control import claim
from ..simd.lanes import absolute, fill, minimum
from ..simd.memory import scratch
from .strip import (
    FLOATS,
    ROUNDING,
    STRIP,
    cancel,
    decide,
    narrow,
    pass_types,
    project,
    read_strip,
    write_trust,
)

TILE = 4096  # blocks claimed at a time


def _sweep(
    Y: Floats,
    W: Floats,
    R: Floats,
    order: Indices,
    feedback: bool,
    bits: Bits,
    status: Bytes,
    control: Control,
    space: Space,
) -> int:
    """Compute bits[order] = sign(W Y - feedback * triu(R, 1) bits).

    Returns 0 if no block is in doubt.

    Y : L x M. W : K x L. R : K x K. order : K. bits : K x M. status : M.
    """
    L, M = Y.shape
    K = W.shape[0]
    W32, R32 = scratch(space, float32, K * L), scratch(space, float32, K * K)
    y, path = scratch(space, FLOATS, L), scratch(space, FLOATS, K)

    # With rows of W of length 1, a centre is off by at most rounding * (|y| + fed_back).
    rounding = (L + K * feedback + 4) * ROUNDING
    fed_back = 0.0
    for k in range(K):
        scale = 1 / (narrow(W, k, 1.0, W32) + 1e-300)
        narrow(W, k, scale, W32)
        fed_back = max(fed_back, scale * narrow(R, k, scale, R32) * K**0.5)

    doubts = 0
    while True:
        start = claim(control, TILE)
        if start >= M:
            return doubts
        for m in range(start, min(start + TILE, M), STRIP):
            energy = read_strip(Y, m, y)
            margin = fill(FLOATS, np.inf)
            for k in range(K - 1, -1, -2):
                upper, lower = project(W32, K, k, Y, m, y)
                if feedback:
                    upper, lower = cancel(R32, K, k, upper, lower, path)
                    path[k] = decide(upper, bits, order[k], m)
                    if k > 0:
                        lower -= R32[(k - 1) * K + k] * path[k]
                        path[k - 1] = decide(lower, bits, order[k - 1], m)
                else:
                    decide(upper, bits, order[k], m)
                    decide(lower, bits, order[max(k - 1, 0)], m)
                margin = minimum(margin, minimum(absolute(upper), absolute(lower)))
            spare = margin * (1 / rounding) - fed_back
            trusted = spare * absolute(spare) > energy
            doubts += write_trust(status, m, trusted)


@functools.cache
def sweep_for(dtype: np.dtype[np.generic]) -> Kernel:
    """Return the kernel for float32 or float64 input."""
    return Kernel(_sweep, *pass_types(dtype, boolean), returns=int64)
