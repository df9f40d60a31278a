"""A few transform coefficients of every 8 x 8 block, without computing the other ones."""

import functools
from collections.abc import Callable

import numpy as np
from numba import float64, from_dtype

from ..checks import Floats
from .simd.aliases import (
    Bytes,
    Space,
)
from .simd.compiler import compile_kernel, reads, writes
from .simd.lanes import Lanes, fill
from .simd.memory import load, row, scalars, scratch, store, store_some

AT_ONCE = 16  # coefficients computed together, one in each lane
RUN = 32  # blocks written together: rows of the result often share one set of the cache
COEFFICIENTS, BLOCKS, PIXELS = Lanes(float64, AT_ONCE), Lanes(float64, RUN), Lanes(float64, 8)


def _coefficients(plane: Bytes | Floats, basis: Floats, out: Floats, space: Space) -> None:
    """Project each whole 8 x 8 block of `plane`, in row order, on the rows of `basis`.

    plane : H x W samples. basis : L x 64, for a block read row by row. out : L x M.
    """
    L, M = out.shape
    across, parts = plane.shape[1] // 8, (L + AT_ONCE - 1) // AT_ONCE
    weights, result = scratch(space, COEFFICIENTS, 64 * parts), scratch(space, COEFFICIENTS, parts)
    block, runs = scratch(space, float64, 64), scratch(space, BLOCKS, L)
    for i in range(parts * AT_ONCE):
        for pixel in range(64):
            weight = row(basis, i)[pixel] if i < L else 0.0
            scalars(weights)[(i // AT_ONCE * 64 + pixel) * AT_ONCE + i % AT_ONCE] = weight
    top = left = 0
    for first in range(0, M, RUN):
        for m in range(min(RUN, M - first)):
            for i in range(8):
                store(block, 8 * i, load(PIXELS, row(plane, top + i), left))
            top, left = (top, left + 8) if left + 8 < 8 * across else (top + 8, 0)
            for part in range(parts):
                even = odd = fill(COEFFICIENTS, 0.0)
                for pixel in range(0, 64, 2):
                    even += block[pixel] * weights[part * 64 + pixel]
                    odd += block[pixel + 1] * weights[part * 64 + pixel + 1]
                result[part] = even + odd
            for i in range(L):
                scalars(runs)[i * RUN + m] = scalars(result)[i]
        for i in range(L):
            store_some(row(out, i), first, runs[i], M - first)


@functools.cache
def coefficients_for(dtype: np.dtype[np.generic]) -> Callable[..., None]:
    """The kernel for a uint8 or float64 plane."""
    types = reads(from_dtype(dtype)), reads(float64), writes(float64)
    return compile_kernel(_coefficients, *types)
