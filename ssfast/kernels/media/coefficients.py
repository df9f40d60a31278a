"""A few transform coefficients of every block, straight from a file's interleaved samples.

There is a block in each lane, so any L fills the registers. Each block x of N values is first
folded into x[n] + x[N-1-n] and x[n] - x[N-1-n]. A DCT basis vector is even or odd under that
reflection, in one dimension or two, and so needs only one of the halves. The later sums are taken
relative to the first, so that a flat block gives exact zeros, and not a faint image of its level.
"""

import functools

import numpy as np
from numba import float64, from_dtype, int64, types

from ...core.checks import Floats, Reals
from ..simd.aliases import Float64Pointer, Int64Pointer, Space
from ..simd.compiler import Kernel, helper, reads, writes
from ..simd.lanes import WIDTH, Lanes, fill
from ..simd.memory import offset_by, prefetch, row, scalars, scratch, store, store_some
from ..simd.transpose import COLUMN, SIDE, load_columns

AT_ONCE = max(WIDTH, SIDE)  # blocks
BLOCKS = Lanes(float64, AT_ONCE)
TOGETHER = 4  # coefficients: with two registers each, they hide the latency of a multiply-add
ROUNDING = 1e-13  # in a basis vector of length 1, an entry below this is the error of a cosine
EVEN, ODD = 1, 2


@helper
def _fold_basis(
    basis: Floats, folded: Float64Pointer, rows: Int64Pointer, parts: Int64Pointer
) -> None:
    """Fold each basis vector, note which parts it has, and list the even ones first in `rows`."""
    L, N = basis.shape
    front = 0
    back = L - 1
    for i in range(L):
        vector = row(basis, i)
        parts[i] = 0
        total = 0.0
        for n in range(N // 2):
            even, odd = (vector[n] + vector[N - 1 - n]) / 2, (vector[n] - vector[N - 1 - n]) / 2
            folded[i * N + n], folded[i * N + N // 2 + n] = even, odd
            parts[i] |= EVEN * (abs(even) > ROUNDING) + ODD * (abs(odd) > ROUNDING)
            total += even
        folded[i * N] = total if abs(total) > ROUNDING else 0.0
        if parts[i] == EVEN:
            rows[front] = i
            front = front + 1
        else:
            rows[back] = i
            back = back - 1
    for i in range(L, L + TOGETHER):  # a short last group repeats a row
        rows[i] = rows[L - 1]


def _coefficients(
    samples: Reals,
    weights: tuple[float, ...],
    height: int,
    basis: Floats,
    out: Floats,
    space: Space,
) -> None:
    """Project each block of `samples`, in row order, on the rows of `basis`.

    samples : H x W x channels, of whole blocks, with contiguous rows. They are mixed by `weights`.
    basis : L x N, for a block of `height` rows that is read row by row. out : L x M.
    A block's width is a multiple of 8, and N of 16.
    """
    L, N = basis.shape
    M = out.shape[1]
    pitch = samples.strides[0] // samples.itemsize
    channels = samples.shape[2]
    width = N // height
    folded, block = scratch(space, float64, L * N), scratch(space, BLOCKS, N)
    rows, parts = scratch(space, int64, L + TOGETHER), scratch(space, int64, L)
    starts, offsets = scratch(space, int64, AT_ONCE), scratch(space, int64, N)
    sums = scratch(space, BLOCKS, TOGETHER)
    _fold_basis(basis, folded, rows, parts)
    for n in range(N):
        offsets[n] = n // width * pitch + n % width * channels

    cache_line = 64 // samples.itemsize
    below = height * pitch
    top = left = 0
    for m in range(0, M, AT_ONCE):
        for lane in range(AT_ONCE):  # lanes past the end repeat the last block
            starts[lane] = top * pitch + left * channels
            left += width if m + lane + 1 < M else 0
            if left == samples.shape[1]:
                top, left = top + height, 0
        for lane in range(0, AT_ONCE, SIDE):
            places = offset_by(starts, lane)
            level = fill(COLUMN, 0.0)
            for n in range(0, N // 2, SIDE):
                head = load_columns(row(samples, 0), places, offsets[n], weights)
                tail = load_columns(row(samples, 0), places, offsets[N - SIDE - n], weights)
                for at in range(0, SIDE * width * channels if height > 1 else 0, cache_line):
                    prefetch(row(samples, 0), places[0] + below + offsets[n] + at, 1)
                    prefetch(row(samples, 0), places[0] + below + offsets[N - SIDE - n] + at, 1)
                if n == 0:
                    level = head[0] + tail[SIDE - 1]
                for j in range(SIDE):
                    value, mirrored = head[j], tail[SIDE - 1 - j]
                    store(scalars(block), (n + j) * AT_ONCE + lane, value + mirrored - level)
                    store(scalars(block), (N // 2 + n + j) * AT_ONCE + lane, value - mirrored)
            store(scalars(block), lane, level)
        for i in range(0, L, TOGETHER):
            needed = parts[rows[i]] | parts[rows[i + 1]] | parts[rows[i + 2]] | parts[rows[i + 3]]
            a = b = c = d = fill(BLOCKS, 0.0)
            for n in range(0 if needed & EVEN else N // 2, N if needed & ODD else N // 2):
                a += folded[rows[i] * N + n] * block[n]
                b += folded[rows[i + 1] * N + n] * block[n]
                c += folded[rows[i + 2] * N + n] * block[n]
                d += folded[rows[i + 3] * N + n] * block[n]
            sums[0], sums[1], sums[2], sums[3] = a, b, c, d
            for j in range(TOGETHER):
                prefetch(row(out, rows[i + j]), m + 4 * AT_ONCE, AT_ONCE)
                store_some(row(out, rows[i + j]), m, sums[j], M - m)


@functools.cache
def coefficients_for(dtype: np.dtype[np.generic], weights: int) -> Kernel:
    """Return the kernel for samples of this type, which are mixed by so many weights."""
    samples = reads(from_dtype(dtype), 3, "A"), types.UniTuple(float64, weights)
    return Kernel(_coefficients, *samples, int64, reads(float64), writes(float64, layout="A"))
