"""Passes over a whole picture, each of which would take NumPy several temporaries.

Samples are H x W x 1, or H x W x 4 with three colours and then alpha or padding.
"""

import functools

import numpy as np
from numba import float32, from_dtype, int32, int64, types, uint8, uint16, uint32

from ...core.checks import Floats, Reals
from ..simd.aliases import Bytes, Indices, Space
from ..simd.compiler import Kernel, kernel, reads, writes
from ..simd.lanes import WIDTH, Lanes, fill
from ..simd.memory import load_some, offset_by, row, scratch, store_some

STRIP = 4 * WIDTH  # four registers of independent sums
FLOATS = Lanes(float32, STRIP)


def _brighten(
    samples: Reals, gains: tuple[float, ...], change: Floats, out: Reals, space: Space
) -> None:
    """Compute out = samples + round(gain * change), clipped, with a gain for each channel.

    change : H x W. All arrays have contiguous rows.
    """
    H, W = change.shape
    most = int32((1 << 8 * samples.itemsize) - 1)
    for i in range(H):
        source, shifts, target = row(samples, i), row(change, i), row(out, i)
        for j in range(W):
            for c in range(len(gains)):
                step = min(max(gains[c] * shifts[j], float32(-65535)), float32(65535))
                value = int32(source[len(gains) * j + c] + int32(np.rint(step)))
                target[len(gains) * j + c] = min(max(value, int32(0)), most)


@functools.cache
def brighten_for(dtype: np.dtype[np.generic], channels: int) -> Kernel:
    sample = from_dtype(dtype)
    gains = types.UniTuple(float32, channels)
    change = reads(float32, layout="A")
    return Kernel(_brighten, reads(sample, 3, "A"), gains, change, writes(sample, 3, "A"))


def _squared_error(first: Reals, second: Reals, counted: tuple[int, ...], space: Space) -> int:
    """Return the sum of squared differences, over the channels for which `counted` is 1."""
    error = 0
    for i in range(len(first)):
        a, b = row(first, i), row(second, i)
        for j in range(first.shape[1]):
            for c in range(len(counted)):
                at = len(counted) * j + c
                miss = int32(counted[c] * (int32(a[at]) - int32(b[at])))
                error += int64(uint32(miss * miss))
    return error


@functools.cache
def squared_error_for(dtype: np.dtype[np.generic], channels: int) -> Kernel:
    samples = reads(from_dtype(dtype), 3)
    return Kernel(_squared_error, samples, samples, types.UniTuple(int32, channels))


@kernel(reads(uint8, 3), types.UniTuple(float32, 3), writes(float32))
def mix_colours(samples: Bytes, weights: tuple[float, ...], out: Floats, space: Space) -> None:
    """Compute out = samples[..., :3] @ weights."""
    source = row(samples, 0)
    target = row(out, 0)
    red, green, blue = weights
    for j in range(out.size):
        target[j] = (
            red * float32(source[4 * j])
            + green * float32(source[4 * j + 1])
            + blue * float32(source[4 * j + 2])
        )


@kernel(reads(float32), reads(int64, 1), reads(float32), writes(float32))
def mix_rows(plane: Floats, firsts: Indices, taps: Floats, out: Floats, space: Space) -> None:
    """Compute out[i] = taps[i] @ plane[firsts[i]:], which is resampling along one axis."""
    H, W = out.shape
    for i in range(H):
        for j in range(0, W, STRIP):
            value = fill(FLOATS, 0.0)
            for t in range(taps.shape[1]):
                value += row(taps, i)[t] * load_some(FLOATS, row(plane, firsts[i] + t), j, W - j)
            store_some(row(out, i), j, value, W - j)


@kernel(reads(float32), writes(float32))
def sum_3x3(plane: Floats, out: Floats, space: Space) -> None:
    """Compute out = the sum over each 3 x 3 of the plane, which has two more rows and columns."""
    H, W = out.shape
    columns = scratch(space, float32, W + 2)
    for i in range(H):
        above, middle, below = row(plane, i), row(plane, i + 1), row(plane, i + 2)
        for j in range(W + 2):
            columns[j] = above[j] + below[j] + middle[j]
        sums = row(out, i)
        for j in range(W):
            sums[j] = columns[j] + columns[j + 2] + columns[j + 1]


@kernel(reads(uint8), reads(int64), writes(uint16))
def sum_shifted(plane: Bytes, corners: Indices, out: Reals, space: Space) -> None:
    """Compute out = the sum of plane[top:, left:] over the corners: a correlation with a sparse
    template.

    corners : n x 2, with n a multiple of four. The plane is below 64, so that four add in a byte.
    """
    H, W = out.shape
    for i in range(H):
        sums = row(out, i)
        for j in range(W):
            sums[j] = 0
        for n in range(0, len(corners), 4):
            at = row(corners, n)
            a, b = offset_by(row(plane, i + at[0]), at[1]), offset_by(row(plane, i + at[2]), at[3])
            c, d = offset_by(row(plane, i + at[4]), at[5]), offset_by(row(plane, i + at[6]), at[7])
            for j in range(W):
                sums[j] += uint8(a[j] + b[j] + c[j] + d[j])
