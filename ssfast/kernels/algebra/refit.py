"""The least-squares carriers V = Y B' (B B')^-1, kept up to date as the bits change.

Late rounds of blind recovery change few bits, so Y B' is corrected for just those. B B' comes from
population counts of the packed rows.
"""

import numpy as np
from numba import float64, int8, int32, int64

from ...core.checks import Bits, Floats
from ..simd.aliases import (
    Float64Pointer,
    Indices,
    Int8Pointer,
    Int32Pointer,
    Int64Pointer,
    Space,
)
from ..simd.compiler import helper, kernel, reads, writes
from ..simd.lanes import WIDTH, Lanes, bitmask, count_ones, fill, lane_numbers
from ..simd.memory import load, load_some, row, scratch, store, store_chosen
from .factor import DOUBLES, STEP, combine

WORD, NUMBERS = Lanes(int8, 64), Lanes(int32, WIDTH)
WORDS_AT_ONCE = 64


@helper
def _list_flips(
    bits: Int8Pointer, M: int, packed: Int64Pointer, first: int, end: int, flips: Int32Pointer
) -> int:
    """Update these words of a row's `packed` copy (set for -1); list the blocks that changed."""
    count = 0
    for word in range(first, end):
        now = bitmask(load_some(WORD, bits, 64 * word, M - 64 * word) < 0)
        flipped = now ^ packed[word]
        packed[word] = now
        for lane in range(0, 64, WIDTH):
            these = flipped >> lane & ((1 << WIDTH) - 1)
            store_chosen(flips, count, lane_numbers(NUMBERS) + (64 * word + lane), these)
            count += count_ones(these)
    return count


@helper
def _correct(
    blocks: Floats, bits: Int8Pointer, flips: Int32Pointer, count: int, sums: Float64Pointer
) -> None:
    """Bring a row's `sums` of b y up to date with its flipped bits."""
    for first in range(0, blocks.shape[1], STEP):
        change = other = fill(DOUBLES, 0.0)  # two sums by turns, to hide the latency of one
        for i in range(count):
            m = flips[i]
            change, other = other, change + bits[m] * load(DOUBLES, row(blocks, m), first)
        store(sums, first, load(DOUBLES, sums, first) + 2.0 * (change + other))


@kernel(reads(float64), reads(int8), writes(int64), writes(float64), writes(float64))
def refit(
    blocks: Floats, B: Bits, packed: Indices, sums: Floats, carriers: Floats, space: Space
) -> int:
    """Fit V to the bits by least squares.

    Returns -1, or the first row of B that depends on the earlier ones, which leaves V unknown.

    `blocks` is Y', `sums` is B Y' and `carriers` is V', all with rows padded to a multiple of
    STEP. `packed` and `sums` describe the previous B, and are brought up to date.
    """
    K, words = packed.shape
    M, N = blocks.shape
    gram, flips = scratch(space, float64, K * K), scratch(space, int32, 64 * WORDS_AT_ONCE + WIDTH)
    for k in range(K):
        for first in range(0, words, WORDS_AT_ONCE):
            end = min(first + WORDS_AT_ONCE, words)
            count = _list_flips(row(B, k), M, row(packed, k), first, end, flips)
            _correct(blocks, row(B, k), flips, count, row(sums, k))
        for i in range(0, N, STEP):
            store(row(carriers, k), i, load(DOUBLES, row(sums, k), i))
        for j in range(k + 1):
            differences = 0
            for word in range(words):
                differences += count_ones(row(packed, k)[word] ^ row(packed, j)[word])
            gram[k * K + j] = gram[j * K + k] = np.float64(M - 2 * differences)
    for k in range(K):  # Gauss-Jordan, which needs no pivoting on a positive definite matrix
        pivot = gram[k * K + k]
        if pivot < 1e-6:
            return k
        for j in range(K):
            if j != k:
                share = gram[j * K + k] / pivot
                combine(row(carriers, j), 1.0, row(carriers, k), -share, N)
                for i in range(k, K):
                    gram[j * K + i] -= share * gram[k * K + i]
    for k in range(K):
        combine(row(carriers, k), 1 / gram[k * K + k], row(carriers, k), 0.0, N)
    return -1
