"""Order and factor the whitened carriers. Kernels, because blind recovery does it every round.

Vectors are the rows of an array, padded with zeros to a multiple of STEP.
"""

import math

from numba import boolean, float64, int64

from ..checks import Floats
from .simd.aliases import (
    Float64Pointer,
    Indices,
    Space,
)
from .simd.compiler import helper, kernel, reads, writes
from .simd.lanes import Lanes, fill, total
from .simd.memory import load, row, scratch, store

# Lengths this close are equal and keep their given order, so that rounding never picks the order.
SAME_LENGTH = 1 + 1e-9
# A column with less than this share of its length outside the others' span depends on them.
DEPENDENT = 1e-11
# The 1 stacked under a column longer than this is raised in step, or rounding would erase it.
LONGEST = 1e8

STEP = 8
DOUBLES = Lanes(float64, STEP)


def padded(length: int) -> int:
    return -(-length // STEP) * STEP


@helper
def dot(a: Float64Pointer, b: Float64Pointer, count: int) -> float:
    products = fill(DOUBLES, 0.0)
    for i in range(0, count, STEP):
        products += load(DOUBLES, a, i) * load(DOUBLES, b, i)
    return total(products)


@helper
def combine(
    target: Float64Pointer, keep: float, source: Float64Pointer, take: float, count: int
) -> None:
    """target <- keep * target + take * source."""
    for i in range(0, count, STEP):
        store(target, i, keep * load(DOUBLES, target, i) + take * load(DOUBLES, source, i))


@kernel(reads(float64, layout="A"), reads(int64, 1), boolean, boolean, *[writes(float64)] * 2)
def factor(V: Floats, order: Indices, regularize: bool, dual: bool, Q: Floats, R: Floats) -> int:
    """QR of V[:, order], stacked on I if `regularize`. Returns the rank.

    V : L x K. order : K. R : K x K. Q : K x padded(L), or K x padded(L + K) with `regularize`.
    Q is filled transposed. With `dual` it ends as R^-1 Q', the pseudo-inverse. A dependent column
    leaves a zero row in both.
    """
    L, K = V.shape
    N = Q.shape[1]
    rank = 0
    for k in range(K):
        q = row(Q, k)
        for i in range(N):
            q[i] = V[i, order[k]] if i < L else 0.0
        for j in range(K):
            row(R, j)[k] = 0.0
        if regularize:
            q[L + k] = max(1.0, math.sqrt(dot(q, q, N)) / LONGEST)
        length = math.sqrt(dot(q, q, N))
        for _ in range(2):  # Gram-Schmidt twice over is as accurate as Householder
            for j in range(k):
                share = dot(row(Q, j), q, N)
                row(R, j)[k] += share
                combine(q, 1.0, row(Q, j), -share, N)
        left, scale = math.sqrt(dot(q, q, N)), 0.0
        if left > DEPENDENT * length:
            row(R, k)[k], scale = left, 1 / left
            rank += 1
        combine(q, scale, q, 0.0, N)
    if dual and rank == K:
        for k in range(K - 1, -1, -1):
            q = row(Q, k)
            combine(q, 1 / row(R, k)[k], q, 0.0, N)
            for j in range(k):
                combine(row(Q, j), 1.0, q, -row(R, j)[k], N)
    return rank


@kernel(writes(float64), boolean, writes(int64, 1))
def shortest_first(vectors: Floats, deflate: bool, order: Indices, space: Space) -> None:
    """Sort the rows by length. With `deflate`, each chosen row is projected out of the rest."""
    K, N = vectors.shape
    taken = scratch(space, int64, K)
    for k in range(K):
        taken[k] = 0
    for place in range(K):
        chosen, shortest = -1, 0.0
        for k in range(K):
            if not taken[k]:
                length = dot(row(vectors, k), row(vectors, k), N)
                if chosen < 0 or length * SAME_LENGTH < shortest:
                    chosen, shortest = k, length
        order[place], taken[chosen] = chosen, 1
        for k in range(K):
            if deflate and not taken[k]:
                share = dot(row(vectors, k), row(vectors, chosen), N) / shortest
                combine(row(vectors, k), 1.0, row(vectors, chosen), -share, N)
