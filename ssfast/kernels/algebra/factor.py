"""Order and factor the whitened carriers. A kernel, because blind recovery does it every round.

Vectors are the rows of an array, padded with zeros to a multiple of STEP.
"""

import math

from numba import boolean, float64, int64

from ...core.checks import Floats
from ..simd.aliases import (
    Float64Pointer,
    Indices,
    Int64Pointer,
    Space,
)
from ..simd.compiler import helper, kernel, reads, writes
from ..simd.lanes import Lanes, fill, total
from ..simd.memory import load, load_some, offset_by, row, scratch, store

# Lengths this close are equal and keep their given order, so that rounding never picks the order.
SAME_LENGTH = 1 + 1e-9
# A column with less than this share of its length outside the others' span depends on them.
DEPENDENT = 1e-11
# The 1 stacked under a column longer than this is raised in step, or rounding would erase it.
LONGEST = 1e8

# For the search, shorter whitened carriers are scaled up to this before they are stacked on I.
SHORTEST = 0.1
SQUARABLE = 1e-50  # any other plan needs only that their squares do not underflow

AS_GIVEN, BY_NORM, V_BLAST, MATCHED = range(4)
OUT_OF_RANGE = -1

STEP = 8
DOUBLES = Lanes(float64, STEP)


def whole_vectors(length: int) -> int:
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
    """Set target to keep * target + take * source."""
    for i in range(0, count, STEP):
        store(target, i, keep * load(DOUBLES, target, i) + take * load(DOUBLES, source, i))


@helper
def _factor(
    carriers: Float64Pointer,
    L: int,
    order: Int64Pointer,
    regularize: bool,
    dual: bool,
    Q: Float64Pointer,
    N: int,
    R: Floats,
) -> int:
    K = len(R)
    rank = 0
    for k in range(K):
        q = offset_by(Q, k * N)
        for i in range(0, N, STEP):
            store(q, i, load(DOUBLES, carriers, order[k] * N + i))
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
        left = math.sqrt(dot(q, q, N))
        scale = 0.0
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


@helper
def _multiply(
    A: Floats, transposed: bool, rows: Float64Pointer, K: int, N: int, out: Float64Pointer
) -> None:
    """Set row k of `out` to A, or A', times row k of `rows`.

    A is L x L, or 1 x 1 for that times I.
    """
    L = len(A)
    for k in range(K):
        vector, result = offset_by(rows, k * N), offset_by(out, k * N)
        for i in range(0, N, STEP):
            store(result, i, (row(A, 0)[0] if L == 1 else 0.0) * load(DOUBLES, vector, i))
        for i in range(L if L > 1 else 0):
            products = fill(DOUBLES, 0.0)
            for j in range(0, i + 1, STEP):
                entries = load_some(DOUBLES, row(A, i), j, L - j)
                if transposed:
                    store(result, j, load(DOUBLES, result, j) + vector[i] * entries)
                else:
                    products += entries * load(DOUBLES, vector, j)
            if not transposed:
                result[i] = total(products)


@kernel(
    reads(float64, layout="A"),
    reads(float64),
    float64,
    int64,
    *[boolean] * 2,
    *[writes(float64)] * 2,
    writes(int64, 1),
    returns=int64,
)
def factor(
    V: Floats,
    T: Floats,
    shortest: float,
    ordering: int,
    regularize: bool,
    dual: bool,
    W: Floats,
    R: Floats,
    order: Indices,
    space: Space,
) -> int:
    """Choose `order`, and factor T V[:, order], stacked on I if `regularize`. Returns the rank.

    V : L x K. T : L x L lower triangular, or 1 x 1. R : K x K. order : K, from leaves to root.
    W : K x L, which is Q' T for the upper part of Q; with `dual`, R^-1 Q' T.
    The ordering MATCHED factors nothing: Q is T V itself, and R is left as it was.
    A dependent column leaves a zero row in both W and R.
    With `shortest` above 0, returns OUT_OF_RANGE unless the root mean square length of T V's
    columns is from that to LONGEST.
    """
    L, K = V.shape
    N = (L + K * (regularize or ordering == V_BLAST) + STEP - 1) // STEP * STEP
    rows, carriers = scratch(space, float64, K * N), scratch(space, float64, K * N)
    levels = row(order, 0)
    taken = scratch(space, int64, K)
    for k in range(K):
        levels[k] = k
        for i in range(N):
            rows[k * N + i] = V[i, k] if i < L else 0.0
    _multiply(T, False, rows, K, N, carriers)
    if shortest > 0 and not shortest**2 <= dot(carriers, carriers, K * N) / K <= LONGEST**2:
        return OUT_OF_RANGE
    # One loop, so that each helper is inlined, and so compiled, only once.
    ordered = ordering == AS_GIVEN
    stacked = regularize
    rank = K
    while ordering != MATCHED:
        if ordered or ordering == V_BLAST:
            rank = _factor(carriers, L, levels, stacked, dual or not ordered, rows, N, R)
        if ordered:
            break
        if rank < K and not stacked:
            stacked = True
        else:  # the shortest row of the pseudo-inverse is the stream with the least noise
            deflate = ordering == V_BLAST
            _shortest_first(rows if deflate else carriers, K, N, deflate, levels, taken)
            ordered, stacked = True, regularize
    if ordering != MATCHED:
        rows, carriers = carriers, rows
    _multiply(T, True, carriers, K, N, rows)
    for k in range(K):
        for i in range(L):
            row(W, k)[i] = rows[k * N + i]
    return rank
