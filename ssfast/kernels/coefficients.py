"""A few transform coefficients of every 8 x 8 block, without computing the other ones."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import float64, from_dtype

from .compiler import compile_kernel, reads, writes
from .lanes import Lanes, fill
from .memory import load, row, scalars, scratch, store

GROUP = 16  # coefficients computed together, one in each lane
COEFFICIENTS, PIXELS = Lanes(float64, GROUP), Lanes(float64, 8)


def _coefficients(plane: Any, basis: Any, out: Any) -> None:
    """out[:, m] = basis' (block m, row by row). `basis` is 64 x a multiple of GROUP."""
    across, L, stride = plane.shape[1] // 8, out.shape[0], basis.shape[1]
    block, result = scratch(float64, 64), scratch(COEFFICIENTS, 1)
    weights = row(basis, 0)
    m = 0
    for top in range(0, plane.shape[0] - 7, 8):
        for left in range(0, 8 * across, 8):
            for i in range(8):
                store(block, 8 * i, load(PIXELS, row(plane, top + i), left))
            for first in range(0, L, GROUP):
                even = odd = fill(COEFFICIENTS, 0.0)
                for i in range(0, 64, 2):
                    even += block[i] * load(COEFFICIENTS, weights, i * stride + first)
                    odd += block[i + 1] * load(COEFFICIENTS, weights, (i + 1) * stride + first)
                result[0] = even + odd
                for i in range(first, min(first + GROUP, L)):
                    row(out, i)[m] = scalars(result)[i - first]
            m += 1


@functools.cache
def coefficients_for(dtype: np.dtype[Any]) -> Callable[..., None]:
    """The kernel for a uint8 or float64 plane."""
    types = reads(from_dtype(dtype)), reads(float64), writes(float64)
    return compile_kernel(_coefficients, *types)
