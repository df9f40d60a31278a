"""The frontier search: a group of blocks shares a tree, with one live node in each lane.

It goes depth first in batches: expand up to BATCH nodes of a level, pack the children that are
still inside their block's sphere, descend into those, then come back for the rest of the level.

A node is its distance so far and its path, a string of digits in 32-bit words. The lowest bits of
the first word name the block, and each digit holds DIGIT bits, set for -1. A digit indexes a table
that is one register, so a node's centre takes one shuffle and one add for every DIGIT levels.

Depth 0 is the root, which is the last row of R.
"""

from typing import NamedTuple

import numpy as np
from numba import float32, int32, int64

from ..simd.aliases import (
    Float32Lanes,
    Float32Pointer,
    FloatPointer,
    Int32Pointer,
    Int64Pointer,
    LanesPointer,
    Space,
)
from ..simd.compiler import helper
from ..simd.lanes import (
    WIDTH,
    Lanes,
    bitmask,
    count_ones,
    fill,
    lane_numbers,
    lookup,
    maximum,
    where,
)
from ..simd.memory import load, scratch, store, store_chosen

REALS, WORDS = Lanes(float32, WIDTH), Lanes(int32, WIDTH)
GROUP = 2 * WIDTH  # with fewer blocks, a level is over before its first results are out
GROUP_REALS, GROUP_WORDS = Lanes(float32, GROUP), Lanes(int32, GROUP)
DIGIT = WIDTH.bit_length() - 1
NAME_BITS = DIGIT + 1
FIRST_LEVELS = 32 - NAME_BITS  # that the first word holds
FIRST_DIGITS = -(-FIRST_LEVELS // DIGIT)  # the last of them is short
WORD_DIGITS = 32 // DIGIT  # in each later word
WORD_LEVELS = DIGIT * WORD_DIGITS

BATCH = 256
ROOM = 2 * BATCH + 3 * WIDTH  # for one level's nodes; an odd number of cache lines

# From this depth on, a scouting pass through a narrower sphere saves more than it costs: it usually
# finds the nearest point, and the exact pass then starts with the best radius there is.
SCOUT_FROM = 20
SCOUT_TAPER = 0.8  # the share of the radius that the scout loses between the leaves and the root
POLL_NODES = 1 << 22  # expansions between two looks for Ctrl-C
CHARGE_NODES, CHARGE_SAMPLES = 1024, 8  # see `charge`


class Tree(NamedTuple):
    K: int
    half_gaps: Float32Pointer  # R's diagonal, by depth
    tables: LanesPointer  # [depth, digit][value]: what that digit takes from the level's centre
    digits: int  # tables for each depth
    distances: Float32Pointer  # [depth, node]
    paths: Int32Pointer  # [word, depth, node]
    waiting: Int64Pointer  # [depth]: the nodes not yet expanded


class Level(NamedTuple):
    """What each block of the group has at one level."""

    z: Float32Lanes
    limit: Float32Lanes
    priors: Float32Lanes  # the distance that -1 adds, or minus the distance that +1 adds
    has_priors: bool


class Cursor(NamedTuple):
    """Where a search has got to."""

    depth: int  # -1 once it is over
    work: int  # nodes expanded
    leaves: int  # from the last batch; they are the nodes from K * ROOM on
    batch: int  # the last batch's first node
    batch_size: int


@helper
def _place(depth: int) -> int:
    """Return where a level's bit would lie in the path if every digit were whole."""
    return depth if depth < FIRST_LEVELS else depth - FIRST_LEVELS + FIRST_DIGITS * DIGIT


@helper
def locate(depth: int) -> tuple[int, int]:
    """Return the word of the path that holds a level's bit, and the bit's place in it."""
    if depth < FIRST_LEVELS:
        return 0, NAME_BITS + depth
    return 1 + (depth - FIRST_LEVELS) // WORD_LEVELS, (depth - FIRST_LEVELS) % WORD_LEVELS


@helper
def word_count(K: int) -> int:
    return locate(K - 1)[0] + 1


@helper
def new_tree(space: Space, K: int) -> Tree:
    digits = _place(K) // DIGIT + 1
    nodes = (K + 1) * ROOM
    return Tree(
        K,
        scratch(space, float32, K),
        scratch(space, REALS, K * digits),
        digits,
        scratch(space, float32, nodes),
        scratch(space, int32, word_count(K) * nodes),
        scratch(space, int64, K),
    )


@helper
def set_factor(tree: Tree, R: FloatPointer, stride: int) -> None:
    """Make it the tree of the upper triangular R, whose rows lie `stride` apart."""
    for depth in range(tree.K):
        root_column = (tree.K - 1 - depth) * stride + tree.K - 1
        tree.half_gaps[depth] = R[root_column - depth]
        for digit in range(_place(depth - 1) // DIGIT + 1):
            above = (
                digit * DIGIT
                if digit < FIRST_DIGITS
                else FIRST_LEVELS + (digit - FIRST_DIGITS) * DIGIT
            )
            end = min(depth, FIRST_LEVELS) if digit < FIRST_DIGITS else depth
            table = fill(REALS, 0.0)
            for bit in range(DIGIT):
                sign = where((lane_numbers(WORDS) & (1 << bit)) > 0, -1.0, fill(REALS, 1.0))
                table += (R[root_column - above - bit] if above + bit < end else 0.0) * sign
            tree.tables[depth * tree.digits + digit] = table


@helper
def path_word(tree: Tree, node: int, word: int) -> int:
    return tree.paths[word * (tree.K + 1) * ROOM + node]


@helper
def path_bit(words: Int32Pointer, stride: int, depth: int) -> int:
    """Return +1 or -1, from a path whose words lie `stride` apart."""
    word, place = locate(depth)
    return 1 - 2 * (words[word * stride] >> place & 1)


@helper
def block_of(tree: Tree, node: int) -> int:
    """Return the place in the group of the block that a node belongs to."""
    return tree.paths[node] & (GROUP - 1)


@helper
def _expand(tree: Tree, first: int, end: int, depth: int, level: Level, newest: int) -> int:
    """Write the children of nodes first..end that are inside to the next level. Returns how many.

    `newest` is the word that holds this level's bit.
    """
    z, limit = level.z, level.limit
    distances = tree.distances
    paths = tree.paths
    plane = (tree.K + 1) * ROOM
    tables = depth * tree.digits
    digits = _place(depth - 1) // DIGIT + 1
    place = locate(depth)[1]
    half_gap = tree.half_gaps[depth]
    flag = 1 << place
    out = (depth + 1) * ROOM
    for i in range(first, end, WIDTH):
        named = load(WORDS, paths, i)
        centre = lookup(z, named)
        path = named >> NAME_BITS
        for digit in range(min(digits, FIRST_DIGITS)):
            centre -= lookup(tree.tables[tables + digit], path)
            path = path >> DIGIT
        for word in range(1, newest + 1):
            path = load(WORDS, paths, word * plane + i)
            done = FIRST_DIGITS + (word - 1) * WORD_DIGITS
            later = fill(REALS, 0.0)
            for digit in range(done, min(digits, done + WORD_DIGITS)):
                later += lookup(tree.tables[tables + digit], path)
                path = path >> DIGIT
            centre -= later
        # Lanes past the end hold junk, and nothing compares as within NaN.
        radius = where(lane_numbers(WORDS) < end - i, lookup(limit, named), np.nan)
        plus = centre - half_gap
        minus = centre + half_gap
        distance = load(REALS, distances, i)
        plus, minus = distance + plus * plus, distance + minus * minus
        if level.has_priors:
            prior = lookup(level.priors, named)
            plus += maximum(fill(REALS, 0.0), 0.0 - prior)
            minus += maximum(fill(REALS, 0.0), prior)
        keep_plus, keep_minus = bitmask(plus <= radius), bitmask(minus <= radius)
        middle = out + count_ones(keep_plus)
        store_chosen(distances, out, plus, keep_plus)
        store_chosen(distances, middle, minus, keep_minus)
        path = named
        for word in range(newest):
            store_chosen(paths, word * plane + out, path, keep_plus)
            store_chosen(paths, word * plane + middle, path, keep_minus)
            path = load(WORDS, paths, (word + 1) * plane + i) & (
                -1 if word + 1 < newest or place else 0
            )
        store_chosen(paths, newest * plane + out, path, keep_plus)
        store_chosen(paths, newest * plane + middle, path | flag, keep_minus)
        out = middle + count_ones(keep_minus)
    return out - (depth + 1) * ROOM


@helper
def begin(tree: Tree, blocks: int, work: int) -> Cursor:
    """Put the roots of the group's first `blocks` in the tree."""
    store(tree.distances, 0, fill(GROUP_REALS, 0.0))
    store(tree.paths, 0, lane_numbers(GROUP_WORDS))
    tree.waiting[0] = blocks
    return Cursor(0, work, 0, 0, 0)


@helper
def advance(
    tree: Tree,
    cursor: Cursor,
    z: Float32Pointer,
    stride: int,
    priors_at: int,
    limit: Float32Lanes,
    taper: float,
    until: int,
) -> Cursor:
    """Search on until there are leaves to look at, the work reaches `until`, or it is over.

    z[k * stride + block] is row k of a block's W y. `limit` is each block's squared radius, of
    which the share `taper` is lost between the leaves and the root. Unless `priors_at` is 0, the
    blocks' priors lie so far after their z.
    """
    depth = cursor.depth
    work = cursor.work
    first = 0
    end = 0
    narrowing = taper / tree.K
    while depth >= 0 and work < until:
        if tree.waiting[depth] == 0:
            depth -= 1
            continue
        k = tree.K - 1 - depth
        end = depth * ROOM + tree.waiting[depth]
        tree.waiting[depth] = max(0, tree.waiting[depth] - BATCH)
        first = depth * ROOM + tree.waiting[depth]
        centres = load(GROUP_REALS, z, k * stride)
        level = Level(centres, limit * (1 - narrowing * k), centres, False)
        if priors_at:
            priors = load(GROUP_REALS, z, priors_at + k * stride)
            with_priors = Level(centres, level.limit, priors, True)
            children = _expand(tree, first, end, depth, with_priors, locate(depth)[0])
        elif depth < FIRST_LEVELS:  # the constants let LLVM drop the loops over later words
            children = _expand(tree, first, end, depth, level, 0)
        elif depth < FIRST_LEVELS + WORD_LEVELS:
            children = _expand(tree, first, end, depth, level, 1)
        else:
            children = _expand(tree, first, end, depth, level, locate(depth)[0])
        work += end - first
        if k > 0:
            depth += 1
            tree.waiting[depth] = children
        elif children:
            return Cursor(depth, work, children, first, end - first)
    return Cursor(depth, work, 0, first, end - first)


@helper
def charge(tree: Tree, cursor: Cursor, allowance: Int64Pointer, radii: Float32Pointer) -> None:
    """Share CHARGE_NODES of work among the blocks of a sample of the last batch.

    Counting each block's nodes would cost as much as expanding them. A block whose allowance goes
    negative gets a radius that ends its search.
    """
    for sample in range(CHARGE_SAMPLES):
        node = cursor.batch + (2 * sample + 1) * cursor.batch_size // (2 * CHARGE_SAMPLES)
        block = block_of(tree, node)
        allowance[block] -= CHARGE_NODES // CHARGE_SAMPLES
        if allowance[block] < 0:
            radii[block] = -np.inf
