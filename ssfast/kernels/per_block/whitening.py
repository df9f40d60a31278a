"""Whiten the blocks of a stack, in float64, before their G and c are formed."""

import math

from numba import float64

from ...core.checks import Floats
from ..algebra.factor import DOUBLES, STEP
from ..algebra.whitener import MOST_ASYMMETRY, MOST_INFLATION, whiten
from ..simd.aliases import Float64Pointer, Space
from ..simd.compiler import callable_in_kernels, helper, kernel, reads, writes
from ..simd.lanes import fill, lane_numbers, where
from ..simd.memory import load, load_some, offset_by, row, scratch, store, store_some

_whiten = callable_in_kernels(whiten)


@kernel(reads(float64, 3), reads(float64, 1), writes(float64), writes(float64, 3), calls=[whiten])
def find_whiteners(
    covariances: Floats, zeros: Floats, symmetric: Floats, T: Floats, space: Space
) -> int:
    """Find the whitener of each block's covariance.

    covariances, T : M x L x L. zeros : L. symmetric : L x L, to work in.

    Returns the number of the first that is not a covariance, or M.
    """
    M, L, _ = covariances.shape
    spread = scratch(space, float64, L)
    for m in range(M):
        given = covariances[m]
        sound = True
        for i in range(L):
            spread[i] = math.sqrt(abs(given[i, i]))
            sound &= spread[i] < 1e50
            for j in range(i + 1):
                sound &= abs(given[i, j] - given[j, i]) <= MOST_ASYMMETRY * spread[i] * spread[j]
                symmetric[i, j] = (given[i, j] + given[j, i]) / 2
        if not (sound and _whiten(symmetric, math.inf, zeros, False, T[m], space) < math.inf):
            return m
        for i in range(L):
            if not T[m, i, i] * spread[i] < MOST_INFLATION:
                return m
    return M


@helper
def _four_rows(
    T: Float64Pointer, L: int, i: int, given: Float64Pointer, width: int, white: Float64Pointer
) -> None:
    """Multiply rows i to i + 3 of T by one vector of columns. Four sums hide each one's latency."""
    last = L - 1
    second, third, fourth = min(i + 1, last) * L, min(i + 2, last) * L, min(i + 3, last) * L
    a = b = c = d = fill(DOUBLES, 0.0)
    for j in range(min(i + 4, L)):
        entries = load(DOUBLES, given, j * width)
        a += T[i * L + j] * entries
        b += T[second + j] * entries
        c += T[third + j] * entries
        d += T[fourth + j] * entries
    store(white, i * width, a)
    store(white, (i + 1) * width, b)
    store(white, (i + 2) * width, c)
    store(white, (i + 3) * width, d)


@kernel(*[reads(float64, layout="A")] * 3, writes(float64), writes(float64))
def whiten_blocks(
    Y: Floats, V: Floats, T: Floats, white_Y: Floats, white_V: Floats, space: Space
) -> None:
    """Form T y and T V for each block.

    Y, white_Y : L x M. V, white_V : M x (L K). T : M x (L L), each lower triangular.
    """
    L, M = Y.shape
    K = V.shape[1] // L
    width = (K // STEP + 1) * STEP  # of a row of [V, y]
    given = scratch(space, float64, L * width)
    white = scratch(space, float64, (L + 3) * width)
    for m in range(M):
        for i in range(L):
            for k in range(0, width, STEP):
                entries = load_some(DOUBLES, row(V, m), i * K + k, (L - i) * K - k)
                store(
                    given,
                    i * width + k,
                    where(lane_numbers(DOUBLES) < K - k, entries, row(Y, i)[m]),
                )
        for i in range(0, L, 4):
            for k in range(0, width, STEP):
                _four_rows(row(T, m), L, i, offset_by(given, k), width, offset_by(white, k))
        for i in range(L):
            row(white_Y, i)[m] = white[i * width + K]
            for k in range(0, K, STEP):
                # What runs on into the next row is overwritten in its turn.
                entries = load(DOUBLES, white, i * width + k)
                store_some(row(white_V, m), i * K + k, entries, (L - i) * K - k)
