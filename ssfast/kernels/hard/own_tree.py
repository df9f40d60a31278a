"""The tree of one hard block, from the regularisation and the order that tuning.py chose."""

import math
from typing import NamedTuple

from numba import float32, float64

from ...core.checks import Floats
from ..algebra.factor import DOUBLES, STEP, combine, dot
from ..search.frontier import GROUP, GROUP_REALS, Tree, set_factor
from ..search.strip import ROUNDING
from ..simd.aliases import Float32Pointer, Float64Pointer, Int8Pointer, Int64Pointer, Space
from ..simd.compiler import helper
from ..simd.lanes import Lanes, absolute, fill, lane_numbers, total, where
from ..simd.memory import load, offset_by, row, scratch, store

CHUNK = 2 * STEP
CHUNKS = Lanes(float64, CHUNK)
FACTORING_ERROR = 2.0**-40  # over 4 (L + K) float64 roundings, at the largest L and K


class OwnFactor(NamedTuple):
    """One block's factor: R'R = unit (G + diag(d)) and R'z = unit c, in the block's order."""

    N: int  # between the rows of R
    R: Float64Pointer  # K x N; column K holds z
    point: Float64Pointer  # N
    z: Float32Pointer  # K x GROUP, as a frontier search reads it, and as much room for priors


class Precision(NamedTuple):
    unit: float  # keeps the tree in the range of float32
    error: float  # of z - R b in float32, as in sphere.slack_for
    rounding: float  # the g of sphere.slack_for
    factoring: float  # what float64 rounding can add to the difference of two distances
    finest: float  # the smallest square on the diagonal of R


@helper
def new_factor(space: Space, K: int) -> OwnFactor:
    N = (K // CHUNK + 1) * CHUNK + STEP  # an odd number of cache lines
    factor = OwnFactor(
        N,
        scratch(space, float64, (K + 3) * N),
        scratch(space, float64, N),
        scratch(space, float32, 2 * K * GROUP),
    )
    for i in range(N):
        factor.point[i] = 0.0
    return factor


@helper
def _eliminate_four(R: Float64Pointer, N: int, k: int, columns: int) -> None:
    """Take the finished rows of R from rows k to k + 3, so that a load serves four sums."""
    for column in range(k // CHUNK * CHUNK, columns, CHUNK):
        at = k * N + column
        a, b = load(CHUNKS, R, at), load(CHUNKS, R, at + N)
        c, d = load(CHUNKS, R, at + 2 * N), load(CHUNKS, R, at + 3 * N)
        for j in range(k):
            entries = load(CHUNKS, R, j * N + column)
            own = offset_by(R, j * N + k)
            a, b = a - own[0] * entries, b - own[1] * entries
            c, d = c - own[2] * entries, d - own[3] * entries
        store(R, at, a)
        store(R, at + N, b)
        store(R, at + 2 * N, c)
        store(R, at + 3 * N, d)


@helper
def factor_block(
    tree: Tree,
    factor: OwnFactor,
    G: Floats,
    d: Float64Pointer,
    c: Float64Pointer,
    c_terms: float,
    order: Int64Pointer,
) -> Precision:
    """Factor the block, and make `tree` its tree. `c_terms` sums the sizes of the terms of c.

    Cholesky's R has |R'R - A| <= (K + 1) u |R'| |R|, entry by entry. So its effect on a distance,
    and that of the rounding in G and c, is a small multiple of u (sum |R[k]|_1^2 + c_terms).
    """
    K = tree.K
    N = factor.N
    R = factor.R
    top = 0.0
    for k in range(K):
        top = max(top, row(G, k)[k] + d[k], abs(c[k]))
    scale = 1 / top
    for i in range(0, (K + 3) * N, STEP):  # so that one block's NaN cannot reach the next
        store(R, i, fill(DOUBLES, 0.0))
    for k in range(K):
        new = offset_by(R, k * N)
        source = row(G, order[k])
        i = k
        while i < K:  # as a `for`, LLVM would use the processor's slow gather
            new[i] = scale * source[order[i]]
            i = i + 1
        new[k] = new[k] + scale * d[order[k]]
        new[K] = scale * c[order[k]]
    sizes = 0.0
    finest = math.inf
    for k in range(K):
        new = offset_by(R, k * N)
        first = k // CHUNK * CHUNK
        if k % 4 == 0:
            _eliminate_four(R, N, k, K + 1)
        for j in range(k - k % 4, k):
            combine(
                offset_by(new, first),
                1.0,
                offset_by(R, j * N + first),
                -R[j * N + k],
                (K // CHUNK + 1) * CHUNK - first,
            )
        finest = min(finest, new[k])
        norm = 1 / math.sqrt(new[k])
        size = fill(CHUNKS, 0.0)
        for i in range(first, K + 1, CHUNK):
            entries = where(lane_numbers(CHUNKS) < k - i, 0.0, norm * load(CHUNKS, new, i))
            store(new, i, entries)
            size += absolute(entries)
        sizes += total(size) ** 2
        store(factor.z, k * GROUP, fill(GROUP_REALS, new[K]))
    set_factor(tree, R, N)
    g = (2 * K + 4) * ROUNDING
    factoring = FACTORING_ERROR * (sizes + scale * c_terms)
    return Precision(scale, g * math.sqrt(sizes), g, factoring, finest)


@helper
def distance_of(factor: OwnFactor, K: int, bits: Int8Pointer, order: Int64Pointer) -> float:
    """Return |z - R b|^2, for bits in the order of V's columns."""
    for k in range(K):
        factor.point[k] = bits[order[k]]
    factor.point[K], distance = -1.0, 0.0
    for k in range(K):
        first = k // CHUNK * CHUNK
        entries = offset_by(factor.R, k * factor.N + first)
        distance += dot(entries, offset_by(factor.point, first), K + 1 - first) ** 2
    return distance
