"""Whiten the blocks of a stack, in float64, before their G and c are formed."""

import math

from numba import float64

from ...core.checks import Floats
from ..algebra.factor import DOUBLES, STEP
from ..algebra.whitener import MOST_ASYMMETRY, MOST_INFLATION, whiten
from ..simd.aliases import Space
from ..simd.compiler import callable_in_kernels, kernel, reads, writes
from ..simd.lanes import fill
from ..simd.memory import load_some, offset_by, row, scratch, store_some

_whiten = callable_in_kernels(whiten)


@kernel(reads(float64, 3), reads(float64, 1), writes(float64), writes(float64, 3), calls=[whiten])
def find_whiteners(
    covariances: Floats, zeros: Floats, symmetric: Floats, T: Floats, space: Space
) -> int:
    """covariances, T : M x L x L. zeros : L. symmetric : L x L, to work in.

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


@kernel(*[reads(float64, layout="A")] * 3, writes(float64), writes(float64))
def whiten_blocks(
    Y: Floats, V: Floats, T: Floats, white_Y: Floats, white_V: Floats, space: Space
) -> None:
    """T y and T V for each block.

    Y, white_Y : L x M. V, white_V : M x (L K). T : M x (L L), each lower triangular.
    """
    L, M = Y.shape
    K = V.shape[1] // L
    size = L * K
    for m in range(M):
        for i in range(L):
            weights = offset_by(row(T, m), i * L)
            y = 0.0
            for j in range(i + 1):
                y += weights[j] * row(Y, j)[m]
            row(white_Y, i)[m] = y
            for k in range(0, K, STEP):
                total = fill(DOUBLES, 0.0)
                for j in range(i + 1):
                    total += weights[j] * load_some(DOUBLES, row(V, m), j * K + k, size - j * K - k)
                # What runs on into the next row is overwritten in its turn.
                store_some(row(white_V, m), i * K + k, total, size - i * K - k)
