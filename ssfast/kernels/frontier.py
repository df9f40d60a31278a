"""The tree search for a group of blocks, with one live node, of any of them, in each lane.

It goes depth first in batches: expand up to BATCH nodes of a level, pack the children that are
still inside their block's sphere, descend into those, then come back for the rest of the level.

A node is its distance so far and its path, a string of digits held in two 32-bit words. The lowest
bits name the block, and each digit holds DIGIT bits, set for -1. A digit indexes a table that is
one register, so a node's centre is a few shuffles and adds, whatever its depth.
"""

from typing import Any

import numpy as np
from numba import float32, int32

from .compiler import helper
from .control import cancelled
from .lanes import (
    WIDTH,
    Lanes,
    bitmask,
    compress,
    count_ones,
    fill,
    lane_numbers,
    lookup,
    minimum,
    where,
)
from .memory import load, store

REALS, WORDS = Lanes(float32, WIDTH), Lanes(int32, WIDTH)
GROUP = 2 * WIDTH  # with fewer blocks, a level is over before its first results are out
GROUP_REALS, GROUP_WORDS = Lanes(float32, GROUP), Lanes(int32, GROUP)
DIGIT = WIDTH.bit_length() - 1
DIGITS = 32 // DIGIT  # in a word
NAME_BITS = DIGIT + 1
LOW_BITS = 32 - NAME_BITS  # levels that the first word holds
LOW_DIGITS = -(-LOW_BITS // DIGIT)  # the last of them is short
MAX_LEVELS = LOW_BITS + DIGIT * DIGITS

BATCH = 256
ROOM = 2 * BATCH + 3 * WIDTH  # for one level's nodes; an odd number of cache lines

# From this depth on, a first pass through a narrower, tapered sphere pays for itself: it usually
# finds the nearest point, and the exact pass then starts with the best radius there is.
SCOUT_FROM = 20
POLL_NODES = 1 << 23  # work between two looks for Ctrl-C


@helper
def _place(depth: int) -> int:
    """Where a level's bit would lie if every digit were whole."""
    return depth if depth < LOW_BITS else depth - LOW_BITS + LOW_DIGITS * DIGIT


@helper
def build_tables(R: Any, K: int, tables: Any) -> None:
    """tables[depth, digit][value]: what that digit's bits contribute to the level's centre."""
    for depth in range(K):
        for above in range(depth):
            slot = depth * 2 * DIGITS + _place(above) // DIGIT
            if _place(above) % DIGIT == 0:
                tables[slot] = fill(REALS, 0.0)
            negative = (lane_numbers(WORDS) & (1 << _place(above) % DIGIT)) > 0
            sign = where(negative, -1.0, fill(REALS, 1.0))
            tables[slot] += R[(K - 1 - depth) * K + K - 1 - above] * sign


@helper
def path_bit(low: int, high: int, depth: int) -> int:
    word = low >> (NAME_BITS + depth) if depth < LOW_BITS else high >> (depth - LOW_BITS)
    return 1 - 2 * (word & 1)


@helper
def _expand(
    nodes: Any, first: int, end: int, depth: int, z: Any, step: float, tables: Any, limit: Any
) -> int:
    """Write the children within `limit` of nodes first..end to the next level. Returns how many."""
    distances, lows, highs = nodes
    here, digits = depth * ROOM, _place(depth - 1) // DIGIT + 1
    deep = depth >= LOW_BITS
    low_flag, high_flag = (0, 1 << (depth - LOW_BITS)) if deep else (1 << (NAME_BITS + depth), 0)
    out = here + ROOM
    for i in range(here + first, here + end, WIDTH):
        low = load(WORDS, lows, i)
        high = load(WORDS, highs, i) if depth > LOW_BITS else fill(WORDS, 0)
        centre, word = lookup(z, low), low >> NAME_BITS
        for digit in range(digits):
            centre -= lookup(tables[depth * 2 * DIGITS + digit], word)
            word = high if digit + 1 == LOW_DIGITS else word >> DIGIT
        # Lanes past the end hold junk, and nothing compares as within NaN.
        radius = where(lane_numbers(WORDS) < here + end - i, lookup(limit, low), np.nan)
        plus, minus, distance = centre - step, centre + step, load(REALS, distances, i)
        plus, minus = distance + plus * plus, distance + minus * minus
        keep_plus, keep_minus = bitmask(plus <= radius), bitmask(minus <= radius)
        middle = out + count_ones(keep_plus)
        store(distances, out, compress(plus, keep_plus))
        store(distances, middle, compress(minus, keep_minus))
        store(lows, out, compress(low, keep_plus))
        store(lows, middle, compress(low | low_flag, keep_minus))
        if deep:
            store(highs, out, compress(high, keep_plus))
            store(highs, middle, compress(high | high_flag, keep_minus))
        out = middle + count_ones(keep_minus)
    return out - here - ROOM


@helper
def _record(nodes: Any, first: int, count: int, leaves: Any) -> None:
    """Keep each block's nearest leaf, and the distance of its runner-up."""
    distances, lows, highs = nodes
    best, second, best_low, best_high = leaves
    for leaf in range(first, first + count):
        block, distance = lows[leaf] & (GROUP - 1), distances[leaf]
        nearest, better = best[block], distance < best[block]
        second[block] = nearest if better else min(second[block], distance)
        best[block] = distance if better else nearest
        best_low[block] = lows[leaf] if better else best_low[block]
        best_high[block] = highs[leaf] if better else best_high[block]


@helper
def search(tree: Any, group: Any, leaves: Any, budget: int, control: Any) -> int:
    """Find every leaf within its slack of a block's nearest one. Returns the nodes expanded.

    `group` locates the blocks in a queue, whose rows are z, then the SIC distance, then the
    slack. A return of `budget` or more means that the search was cut short.
    """
    R, K, tables, nodes, counts = tree
    queue, stride, at, size = group
    known, slack = (
        load(GROUP_REALS, queue, K * stride + at),
        load(GROUP_REALS, queue, (K + 1) * stride + at),
    )
    work, next_poll = 0, POLL_NODES
    for exact in range(K < SCOUT_FROM, 2):
        store(leaves[0], 0, fill(GROUP_REALS, np.inf))
        store(leaves[1], 0, fill(GROUP_REALS, np.inf))
        store(nodes[0], 0, fill(GROUP_REALS, 0.0))
        store(nodes[1], 0, lane_numbers(GROUP_WORDS))
        taper = 0.0 if exact else 0.8 / K
        depth, counts[0] = 0, size
        while depth >= 0 and work < budget:
            end, k = counts[depth], K - 1 - depth
            if end == 0:
                depth -= 1
                continue
            first = counts[depth] = max(0, end - BATCH)
            z, limit = load(GROUP_REALS, queue, k * stride + at), (known + slack) * (1 - taper * k)
            children = _expand(nodes, first, end, depth, z, R[k * K + k], tables, limit)
            if k > 0:
                depth += 1
                counts[depth] = children
            else:
                _record(nodes, K * ROOM, children, leaves)
                found = load(GROUP_REALS, leaves[0], 0)
                known = minimum(found, known)
            work += end - first
            if work > next_poll:
                next_poll += POLL_NODES
                if cancelled(control):
                    return budget
    return work
