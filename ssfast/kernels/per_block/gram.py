"""G = V'V and c = V'y for each block of a stack, with a block in each lane."""

import functools

import numpy as np
from numba import float64, from_dtype, int64

from ...core.checks import Floats
from ..search.frontier import GROUP
from ..simd.aliases import FloatPointer, Int64Pointer, LanesPointer, Space
from ..simd.compiler import Kernel, helper, reads, writes
from ..simd.lanes import fill, fill_like, lane_count
from ..simd.memory import lanes_at, load_some, offset_by, prefetch, row, scalars, scratch
from ..simd.transpose import SIDE, transpose_into
from .layout import column_products, energy_entry, lanes_for, pitch, variance_entry

SQUARE = SIDE * SIDE


@helper
def read_into_lanes(
    V: Floats, step: int, first: int, lanes: int, starts: Int64Pointer, A: FloatPointer
) -> None:
    """Transpose blocks into lanes: A[n * lanes + lane] = V[first + lane, n].

    Lanes past the end repeat the last block.
    """
    M, size = V.shape
    source = row(V, 0)
    for lane in range(0, lanes, SIDE):
        for i in range(SIDE):
            starts[i] = min(first + lane + i, M - 1) * step
        if size < SIDE:
            for n in range(size):
                for i in range(SIDE):
                    A[n * lanes + lane + i] = source[starts[i] + n]
            continue
        ahead = offset_by(source, (first + lanes + lane) * step)
        for start in range(0, size, SIDE):
            prefetch(ahead, start * SIDE, SQUARE)
            n = min(start, size - SIDE)
            transpose_into(offset_by(A, n * lanes + lane), lanes, offset_by(source, n), starts)


@helper
def _multiply(A: LanesPointer, y: LanesPointer, L: int, K: int, G: LanesPointer) -> None:
    P = pitch(K)
    zero = fill_like(y[0], 0.0)
    for i in range(0, K, 2):
        upper, lower = offset_by(G, i * P), offset_by(G, (i + 1) * P)
        for j in range(i, K, 2):
            upper[j], upper[j + 1], lower[j], lower[j + 1] = column_products(A, L, K, i, j)
        first = second = zero
        for n in range(L):
            first += A[n * K + i] * y[n]
            second += A[n * K + i + 1] * y[n]
        upper[P - 1] = lower[P - 1] = zero  # junk could be subnormal, which is slow
        upper[K], lower[K] = first, second


def _gram(Y: Floats, V: Floats, variances: Floats, groups: Floats, space: Space) -> None:
    """Form each block's G and c.

    Y : L x M. V : M x (L K). variances : M. groups : as in layout.py.
    """
    L, M = Y.shape
    K = V.shape[1] // L
    kind = lanes_for(groups)
    lanes = lane_count(kind)
    A, y = scratch(space, kind, L * K + 1), scratch(space, kind, L)
    starts = scratch(space, int64, SIDE)
    step = V.strides[0] // V.itemsize
    A[L * K] = fill(kind, 0.0)  # an odd K is read as one column more
    for m in range(0, M, lanes):
        G = lanes_at(kind, row(groups, m // lanes))
        read_into_lanes(V, step, m, lanes, starts, scalars(A))
        energy = fill(kind, 0.0)
        for n in range(L):
            prefetch(row(Y, n), m + 2 * lanes, GROUP)
            y[n] = load_some(kind, row(Y, n), m, M - m)
            energy += y[n] * y[n]
        _multiply(A, y, L, K, G)
        G[energy_entry(K)] = energy
        G[variance_entry(K)] = load_some(kind, row(variances, 0), m, M - m)


@functools.cache
def gram_for(stored: np.dtype[np.generic], precision: np.dtype[np.generic]) -> Kernel:
    """Return the kernel that reads a stack of one float type, and works in another."""
    problem = reads(float64, layout="A"), reads(from_dtype(stored), layout="A"), reads(float64, 1)
    return Kernel(_gram, *problem, writes(from_dtype(precision)))
