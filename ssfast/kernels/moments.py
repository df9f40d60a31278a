"""Second moments of the stacked columns s = [y; b], from which V and Rz follow by least squares."""

from typing import Any

from numba import float64, int8

from .compiler import helper, kernel, reads, writes
from .lanes import Lanes, fill, total
from .memory import load_some, row, scratch, store_some

STEP, RUN = 16, 8  # a run of RUN * STEP columns is multiplied while it sits in the first cache
REALS = Lanes(float64, STEP)


@helper
def _stacked(Y: Any, B: Any, i: int, m: int) -> Any:
    L, M = Y.shape
    if m >= M:
        return fill(REALS, 0.0)
    if i < L:
        return load_some(REALS, row(Y, i), m, M - m)
    return load_some(REALS, row(B, i - L), m, M - m)


@kernel(reads(float64, layout="A"), reads(int8, layout="A"), reads(float64, 1), writes(float64))
def add_moments(Y: Any, B: Any, weights: Any, moments: Any) -> None:
    """moments += sum over the blocks of weight * s s'."""
    M, N = Y.shape[1], moments.shape[0]
    columns, weighted = scratch(REALS, N * RUN), scratch(REALS, RUN)
    for start in range(0, M, RUN * STEP):
        for i in range(N):
            for step in range(RUN):
                m = start + step * STEP
                columns[i * RUN + step] = _stacked(Y, B, i, m)
                weight = load_some(REALS, row(weights, 0), m, max(0, M - m))
                weighted[step] = weight * columns[i * RUN + step]
            for j in range(i + 1):
                products = fill(REALS, 0.0)
                for step in range(RUN):
                    products += weighted[step] * columns[j * RUN + step]
                row(moments, i)[j] += total(products)
    for i in range(N):
        for j in range(i):
            row(moments, j)[i] = row(moments, i)[j]


@kernel(reads(float64), reads(int8), reads(float64), writes(float64, 1))
def block_energies(Y: Any, B: Any, P: Any, energies: Any) -> None:
    """energies[m] = |P s|^2."""
    M, N = Y.shape[1], P.shape[1]
    column = scratch(REALS, 2 * N)
    for m in range(0, M, 2 * STEP):
        for i in range(2 * N):
            column[i] = _stacked(Y, B, i >> 1, m + (i & 1) * STEP)
        first = second = fill(REALS, 0.0)
        for k in range(P.shape[0]):
            a = b = fill(REALS, 0.0)
            for i in range(N):
                a += row(P, k)[i] * column[2 * i]
                b += row(P, k)[i] * column[2 * i + 1]
            first += a * a
            second += b * b
        store_some(row(energies, 0), m, first, M - m)
        store_some(row(energies, 0), m + STEP, second, max(0, M - m - STEP))
