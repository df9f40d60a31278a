"""ZF, MMSE and SIC in one pass over Y, in float32, flagging each sign that rounding might own."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import boolean, float32

from .compiler import compile_kernel
from .control import claim
from .lanes import absolute, fill, minimum
from .memory import scratch
from .strip import (
    FLOATS,
    ROUNDING,
    STRIP,
    cancel,
    decide,
    first_look_types,
    narrow,
    project,
    read_strip,
    write_trust,
)

TILE = 4096  # blocks claimed at a time


def _sweep(
    Y: Any, W: Any, R: Any, order: Any, feedback: bool, bits: Any, settled: Any, control: Any
) -> int:
    """bits[order] = sign(W Y - feedback * triu(R, 1) bits). Returns 0 if all are `settled`."""
    L, M = Y.shape
    K = W.shape[0]
    W32, R32 = scratch(float32, K * L), scratch(float32, K * K)
    y, path = scratch(FLOATS, L), scratch(FLOATS, K)

    # With rows of W of length 1, a centre is off by at most gain * (|y| + cancelled).
    gain, cancelled = (L + K * feedback + 4) * ROUNDING, 0.0
    for k in range(K):
        scale = 1 / (narrow(W, k, 1.0, W32) + 1e-300)
        narrow(W, k, scale, W32)
        cancelled = max(cancelled, scale * narrow(R, k, scale, R32) * K**0.5)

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
            spare = margin * (1 / gain) - cancelled
            trusted = spare * absolute(spare) > energy
            doubts += write_trust(settled, m, trusted)


@functools.cache
def sweep_for(dtype: np.dtype[Any]) -> Callable[..., int]:
    """The kernel for float32 or float64 input."""
    return compile_kernel(_sweep, *first_look_types(dtype, boolean))
