"""A few transform coefficients of every 8 x 8 block, without computing the other ones."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import float64, from_dtype

from .compiler import compile_kernel, reads, writes
from .lanes import Lanes, fill
from .memory import load, row, scalars, scratch, store, store_some

GROUP = 16  # coefficients computed together, one in each lane
RUN = 32  # blocks written together: rows of the result often share one set of the cache
COEFFICIENTS, BLOCKS, PIXELS = Lanes(float64, GROUP), Lanes(float64, RUN), Lanes(float64, 8)


def _coefficients(plane: Any, basis: Any, out: Any) -> None:
    """out[:, m] = basis (block m, row by row), for a basis of L x 64."""
    L, M = out.shape
    across, groups = plane.shape[1] // 8, (L + GROUP - 1) // GROUP
    weights, result = scratch(COEFFICIENTS, 64 * groups), scratch(COEFFICIENTS, groups)
    block, runs = scratch(float64, 64), scratch(BLOCKS, L)
    for i in range(groups * GROUP):
        for pixel in range(64):
            weight = row(basis, i)[pixel] if i < L else 0.0
            scalars(weights)[(i // GROUP * 64 + pixel) * GROUP + i % GROUP] = weight
    top = left = 0
    for first in range(0, M, RUN):
        for m in range(min(RUN, M - first)):
            for i in range(8):
                store(block, 8 * i, load(PIXELS, row(plane, top + i), left))
            top, left = (top, left + 8) if left + 8 < 8 * across else (top + 8, 0)
            for group in range(groups):
                even = odd = fill(COEFFICIENTS, 0.0)
                for pixel in range(0, 64, 2):
                    even += block[pixel] * weights[group * 64 + pixel]
                    odd += block[pixel + 1] * weights[group * 64 + pixel + 1]
                result[group] = even + odd
            for i in range(L):
                scalars(runs)[i * RUN + m] = scalars(result)[i]
        for i in range(L):
            store_some(row(out, i), first, runs[i], M - first)


@functools.cache
def coefficients_for(dtype: np.dtype[Any]) -> Callable[..., None]:
    """The kernel for a uint8 or float64 plane."""
    types = reads(from_dtype(dtype)), reads(float64), writes(float64)
    return compile_kernel(_coefficients, *types)
