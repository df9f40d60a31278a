"""The order of the levels, for a block in each lane. SIC's rules are those of algebra/factor.py."""

from numba import float32, int8, int32, int64

from ...core.checks import Bits, Floats
from ..algebra.factor import SAME_LENGTH
from ..search.frontier import GROUP
from ..simd.aliases import Float64Lanes, Indices, Int32Pointer, LanesPointer, Space
from ..simd.compiler import helper, kernel, reads, writes
from ..simd.lanes import absolute, bitmask, fill, where
from ..simd.memory import lanes_at, offset_by, row, scalars, scratch
from .layout import DOUBLES, SINGLES, pitch

LANES = DOUBLES.count
TAKEN = 1e300  # the key of a level that has its place


@helper
def _take_least(keys: LanesPointer, K: int) -> Float64Lanes:
    """Return the number of the least key, or of the first that is as good as equal to it."""
    chosen = fill(DOUBLES, 0.0)
    least = keys[0]
    for k in range(1, K):
        less = keys[k] * SAME_LENGTH < least
        chosen, least = where(less, k, chosen), where(less, keys[k], least)
    for k in range(K):
        keys[k] = where(absolute(chosen - k) < 0.5, TAKEN, keys[k])
    return chosen


@helper
def order_by_norm(G: LanesPointer, K: int, keys: LanesPointer, order: LanesPointer) -> None:
    for k in range(K):
        keys[k] = G[k * pitch(K) + k]
    for place in range(K):
        order[place] = _take_least(keys, K)


@helper
def order_by_v_blast(
    inverse: LanesPointer, K: int, keys: LanesPointer, pivot: LanesPointer, order: LanesPointer
) -> None:
    """Put the stream with the least noise nearest the root, and so on among those that are left.

    `inverse` is the upper triangle of G^-1, as K x K.
    """
    for k in range(K):
        keys[k] = inverse[k * K + k]
    for place in range(K - 1, -1, -1):
        order[place] = _take_least(keys, K)
        for lane in range(LANES):
            chosen = int64(scalars(order)[place * LANES + lane])
            entries, column = offset_by(scalars(inverse), lane), offset_by(scalars(pivot), lane)
            j = 0
            while j < K:  # as a `for`, LLVM would use the processor's slow gather
                column[j * LANES] = entries[(min(j, chosen) * K + max(j, chosen)) * LANES]
                j += 1
        variance = pivot[0]
        for k in range(1, K):
            variance = where(absolute(order[place] - k) < 0.5, pivot[k], variance)
        reciprocal = 1.0 / variance
        for k in range(K):
            share = pivot[k] * reciprocal
            for j in range(k, K):
                inverse[k * K + j] -= share * pivot[j]
            keys[k] = where(keys[k] < TAKEN, inverse[k * K + k], keys[k])


@helper
def is_reordered(order: LanesPointer, K: int) -> bool:
    moved = 0
    for k in range(K):
        moved |= bitmask(absolute(order[k] - k) > 0.5)
    return moved != 0


@helper
def reorder(G: LanesPointer, K: int, lanes: int, order: Int32Pointer, whole: LanesPointer) -> None:
    """Put G and c in each lane's order, in place. `order` is K x lanes. `whole` is room for G."""
    P = pitch(K)
    for i in range(K):
        for j in range(i, K):
            whole[i * P + j] = whole[j * P + i] = G[i * P + j]
        whole[i * P + K] = G[i * P + K]
    for i in range(K):
        for lane in range(lanes):
            source = offset_by(scalars(whole), order[i * lanes + lane] * P * lanes + lane)
            target = offset_by(scalars(G), i * P * lanes + lane)
            j = i
            while j < K:  # as a `for`, LLVM would use the processor's slow gather
                target[j * lanes] = source[order[j * lanes + lane] * lanes]
                j += 1
            target[K * lanes] = source[K * lanes]


@helper
def in_given_order(values: LanesPointer, K: int, order: LanesPointer, k: int) -> Float64Lanes:
    """Return the value of the level that decides bit k."""
    value = values[0]
    for level in range(1, K):
        value = where(absolute(order[level] - k) < 0.5, values[level], value)
    return value


@kernel(writes(float32), writes(int32))
def sort_groups(groups: Floats, orders: Indices, space: Space) -> None:
    """Put each block's surest bit at the root, which makes a deep tree about half as large.

    G[k, k] + |c[k]| is what a wrong bit costs if the others are unknown.
    orders : K x GROUP for each group, as one row.
    """
    K = orders.shape[1] // GROUP
    P = pitch(K)
    keys, ranks = scratch(space, SINGLES, K), scratch(space, SINGLES, K)
    whole = scratch(space, SINGLES, K * P)
    for group in range(len(orders)):
        G = lanes_at(SINGLES, row(groups, group))
        for k in range(K):
            key = G[k * P + k] + absolute(G[k * P + K])
            keys[k] = where(key > 0.0, key, 0.0)  # NaN has no rank
        for k in range(K):
            rank = fill(SINGLES, 0.0)
            for j in range(k):
                rank = where(keys[j] <= keys[k], rank + 1.0, rank)
            for j in range(k + 1, K):
                rank = where(keys[j] < keys[k], rank + 1.0, rank)
            ranks[k] = rank
        order = row(orders, group)
        for k in range(K):
            for lane in range(GROUP):
                order[int64(scalars(ranks)[k * GROUP + lane]) * GROUP + lane] = k
        reorder(G, K, GROUP, order, whole)


@kernel(reads(int32), writes(int8, layout="A"))
def unsort_bits(orders: Indices, bits: Bits, space: Space) -> None:
    """Put bits from the order of the levels back into that of V's columns. bits : K x M."""
    K, M = bits.shape
    by_level = scratch(space, int8, K)
    for m in range(M):
        for k in range(K):
            by_level[k] = row(bits, k)[m]
        for k in range(K):
            row(bits, row(orders, m // GROUP)[k * GROUP + m % GROUP])[m] = by_level[k]
