"""Order and factor the whitened carriers. A kernel, because blind recovery does it every round.

Vectors are the rows of an array, padded with zeros to a multiple of STEP.
"""

import math

from numba import boolean, float64, int64

from ..checks import Floats
from .simd.aliases import (
    Float64Pointer,
    Indices,
    Int64Pointer,
    Space,
)
from .simd.compiler import helper, kernel, reads, writes
from .simd.lanes import Lanes, fill, total
from .simd.memory import load, offset_by, row, scratch, store

# Lengths this close are equal and keep their given order, so that rounding never picks the order.
SAME_LENGTH = 1 + 1e-9
# A column with less than this share of its length outside the others' span depends on them.
DEPENDENT = 1e-11
# The 1 stacked under a column longer than this is raised in step, or rounding would erase it.
LONGEST = 1e8

AS_GIVEN, BY_NORM, V_BLAST = range(3)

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


@helper
def _factor(
    V: Floats,
    order: Int64Pointer,
    regularize: bool,
    dual: bool,
    Q: Float64Pointer,
    N: int,
    R: Floats,
) -> int:
    L, K = V.shape
    rank = 0
    for k in range(K):
        q = offset_by(Q, k * N)
        for i in range(N):
            q[i] = V[i, order[k]] if i < L else 0.0
        for j in range(K):
            row(R, j)[k] = 0.0
        if regularize:
            q[L + k] = max(1.0, math.sqrt(dot(q, q, N)) / LONGEST)
        length = math.sqrt(dot(q, q, N))
        for _ in range(2):  # Gram-Schmidt twice over is as accurate as Householder
            for j in range(k):
                share = dot(offset_by(Q, j * N), q, N)
                row(R, j)[k] += share
                combine(q, 1.0, offset_by(Q, j * N), -share, N)
        left, scale = math.sqrt(dot(q, q, N)), 0.0
        if left > DEPENDENT * length:
            row(R, k)[k], scale = left, 1 / left
            rank += 1
        combine(q, scale, q, 0.0, N)
    if dual and rank == K:
        for k in range(K - 1, -1, -1):
            q = offset_by(Q, k * N)
            combine(q, 1 / row(R, k)[k], q, 0.0, N)
            for j in range(k):
                combine(offset_by(Q, j * N), 1.0, q, -row(R, j)[k], N)
    return rank


@helper
def _shortest_first(
    rows: Float64Pointer, K: int, N: int, deflate: bool, order: Int64Pointer, taken: Int64Pointer
) -> None:
    """Sort the rows by length. With `deflate`, each chosen row is projected out of the rest."""
    for k in range(K):
        taken[k] = 0
    for place in range(K):
        chosen, shortest = -1, 0.0
        for k in range(K):
            if not taken[k]:
                length = dot(offset_by(rows, k * N), offset_by(rows, k * N), N)
                if chosen < 0 or length * SAME_LENGTH < shortest:
                    chosen, shortest = k, length
        order[K - 1 - place if deflate else place], taken[chosen] = chosen, 1
        for k in range(K):
            if deflate and not taken[k]:
                other, pivot = offset_by(rows, k * N), offset_by(rows, chosen * N)
                combine(other, 1.0, pivot, -dot(other, pivot, N) / shortest, N)


@kernel(
    reads(float64, layout="A"), int64, boolean, boolean, *[writes(float64)] * 2, writes(int64, 1)
)
def factor(
    V: Floats,
    ordering: int,
    regularize: bool,
    dual: bool,
    Q: Floats,
    R: Floats,
    order: Indices,
    space: Space,
) -> int:
    """Choose `order`, and factor V[:, order], stacked on I if `regularize`. Returns the rank.

    V : L x K. R : K x K. order : K, the levels from the leaves to the root.
    Q : K x L, the upper part of Q, transposed; with `dual`, that of the pseudo-inverse R^-1 Q'.
    A dependent column leaves a zero row in both Q and R.
    """
    L, K = V.shape
    N, levels = (
        (L + K * (regularize or ordering == V_BLAST) + STEP - 1) // STEP * STEP,
        row(order, 0),
    )
    rows, taken = scratch(space, float64, K * N), scratch(space, int64, K)
    for k in range(K):
        levels[k] = k
        for i in range(N if ordering == BY_NORM else 0):
            rows[k * N + i] = V[i, k] if i < L else 0.0
    # One loop, so that each helper is inlined, and so compiled, only once.
    ordered, stacked, rank = ordering == AS_GIVEN, regularize, K
    while True:
        if ordered or ordering == V_BLAST:
            rank = _factor(V, levels, stacked, dual or not ordered, rows, N, R)
        if ordered:
            break
        if rank < K and not stacked:
            stacked = True
        else:  # the shortest row of the pseudo-inverse is the stream with the least noise
            _shortest_first(rows, K, N, ordering == V_BLAST, levels, taken)
            ordered, stacked = True, regularize
    for k in range(K):
        for i in range(L):
            row(Q, k)[i] = rows[k * N + i]
    return rank
