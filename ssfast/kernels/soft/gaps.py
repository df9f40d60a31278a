"""Soft output: each bit's gap, which is how much farther the nearest point with it flipped is.

The gaps start at those of one or two flips, held to a margin. A float32 frontier search lists the
points that could still lower one, and its sphere shrinks as they fall. Each gap that it finds is
worked out again in float64. For the flips S of the nearest point b, with G = V'V and c = V'y:

    gap(S) = sum(gap({j}) for j in S) + 8 sum(b[i] b[j] G[i, j] for i < j in S)
    gap({j}) = 4 b[j] (c[j] - sum(G[j, i] b[i] for i != j))
"""

from typing import NamedTuple

import numpy as np
from numba import float32, float64, int8, int32, int64, uint8, void

from ...core.checks import Bits, Floats
from ...core.parallel import Control
from ..hard.own_tree import distance_of, factor_block, new_factor
from ..search.frontier import (
    CHARGE_NODES,
    FIRST_LEVELS,
    GROUP,
    GROUP_REALS,
    GROUP_WORDS,
    NAME_BITS,
    POLL_NODES,
    REALS,
    ROOM,
    WORD_LEVELS,
    WORDS,
    Tree,
    advance,
    begin,
    block_of,
    charge,
    locate,
    new_tree,
    path_word,
    set_factor,
    word_count,
)
from ..search.sphere import ALLOWANCES, TRUST, slack_for
from ..search.strip import HARD, IN_DOUBT, ROUNDING, SETTLED
from ..search.ties import EQUAL
from ..simd.aliases import (
    Bytes,
    Float32Lanes,
    Float32Pointer,
    Indices,
    Int32Pointer,
    Int64Pointer,
    LanesPointer,
    Space,
)
from ..simd.compiler import helper, kernel, reads, writes
from ..simd.control import cancelled, claim
from ..simd.lanes import (
    WIDTH,
    absolute,
    bitmask,
    fill,
    invert,
    lane_numbers,
    lookup,
    lowest_one,
    maximum,
    minimum,
    square_root,
    where,
)
from ..simd.memory import load, load_some, row, scalars, scratch, store, store_some
from .exhaustive import DOUBLES, lower_by_trying_all, new_table


class GapSearch(NamedTuple):
    """A group's state. Rows go by V's columns, with a block in each lane."""

    b: LanesPointer  # the nearest point
    c: LanesPointer
    singles: LanesPointer  # the gaps of single flips
    gaps: LanesPointer
    signed: LanesPointer  # gaps * b, in float32
    b_paths: Int32Pointer  # [word, block]: b as a path in the tree
    flips: Int64Pointer
    radii: Float32Pointer  # infinite, until a block's allowance runs out
    allowance: Int64Pointer


@helper
def _new_search(space: Space, K: int) -> GapSearch:
    return GapSearch(
        scratch(space, DOUBLES, K),
        scratch(space, DOUBLES, K),
        scratch(space, DOUBLES, K),
        scratch(space, DOUBLES, K),
        scratch(space, GROUP_REALS, K),
        scratch(space, int32, word_count(K) * GROUP),
        scratch(space, int64, K),
        scratch(space, float32, GROUP),
        scratch(space, int64, GROUP),
    )


@helper
def _start(state: GapSearch, G: Floats, order: Int64Pointer) -> None:
    """Lower the gaps from their bounds to those of one flip or two."""
    K = len(G)
    b = state.b
    singles = state.singles
    gaps = state.gaps
    for k in range(K):
        field = state.c[k] + row(G, k)[k] * b[k]
        for i in range(K):
            field -= row(G, k)[i] * b[i]
        singles[k] = 4.0 * b[k] * field
        least = minimum(singles[k], gaps[k])
        for i in range(k):
            pair = singles[k] + singles[i] + 8.0 * row(G, k)[i] * b[i] * b[k]
            least, gaps[i] = minimum(pair, least), minimum(pair, gaps[i])
        gaps[k] = least
    path = lane_numbers(GROUP_WORDS)
    for depth in range(K):
        k = order[K - 1 - depth]
        word, place = locate(depth)
        gaps[k] = maximum(gaps[k], fill(DOUBLES, 0.0))
        state.signed[k] = fill(GROUP_REALS, gaps[k] * b[k])
        path = path & (-1 if place else 0)
        path = where(b[k] < 0.0, path | (1 << place), path)
        store(state.b_paths, word * GROUP, path)


@helper
def _widest(state: GapSearch, K: int) -> Float32Lanes:
    widest = fill(GROUP_REALS, 0.0)
    for k in range(K):
        widest = maximum(absolute(state.signed[k]), widest)
    return widest


@helper
def _useful(
    tree: Tree, state: GapSearch, order: Int64Pointer, first: int, base: Float32Lanes, unit: float
) -> int:
    """A mask of the leaves from `first` on that may lower the gap of a bit that they flip."""
    named = load(WORDS, tree.paths, first)
    need = flips = fill(REALS, 0.0)
    for depth in range(tree.K):
        k = order[tree.K - 1 - depth]
        word, place = locate(depth)
        negative = load(WORDS, tree.paths, word * (tree.K + 1) * ROOM + first) >> place & 1
        signed = lookup(state.signed[k], named)
        gap = where(negative > 0, signed, 0.0 - signed)  # positive where the leaf flips the bit
        need = maximum(gap, need)
        flips = where(gap < 0.0, flips, flips + 1.0)
    near = load(REALS, tree.distances, first) <= lookup(base, named) + unit * need
    return bitmask(near & (flips > 2.5))


@helper
def _lower(tree: Tree, state: GapSearch, G: Floats, order: Int64Pointer, leaf: int) -> None:
    """Lower the gaps of the bits that this leaf flips."""
    block = block_of(tree, leaf)
    count = 0
    gap = 0.0
    b, singles, gaps = scalars(state.b), scalars(state.singles), scalars(state.gaps)
    for word in range(word_count(tree.K)):
        flipped = (path_word(tree, leaf, word) ^ state.b_paths[word * GROUP + block]) & 0xFFFFFFFF
        first_depth = FIRST_LEVELS + (word - 1) * WORD_LEVELS if word else -NAME_BITS
        while flipped:
            k = order[tree.K - 1 - first_depth - lowest_one(flipped)]
            links = 0.0
            i = 0
            while i < count:
                links = links + row(G, k)[state.flips[i]] * b[state.flips[i] * GROUP + block]
                i = i + 1
            gap += singles[k * GROUP + block] + 8.0 * b[k * GROUP + block] * links
            state.flips[count] = k
            count = count + 1
            flipped = flipped & (flipped - 1)
    while count:
        count -= 1
        place = state.flips[count] * GROUP + block
        gaps[place] = min(gaps[place], max(gap, 0.0))
        scalars(state.signed)[place] = gaps[place] * b[place]


@helper
def _search(
    tree: Tree,
    state: GapSearch,
    G: Floats,
    order: Int64Pointer,
    z: Float32Pointer,
    size: int,
    base: Float32Lanes,
    unit: float,
    control: Control,
) -> int:
    """Make the gaps exact, within each block's allowance. Returns the nodes expanded.

    A point with gap g lies within base + unit * g in the tree.
    """
    store(state.radii, 0, fill(GROUP_REALS, np.inf))
    cursor = begin(tree, size, 0)
    next_charge = CHARGE_NODES
    while cursor.depth >= 0:
        limit = minimum(base + unit * _widest(state, tree.K), load(GROUP_REALS, state.radii, 0))
        cursor = advance(tree, cursor, z, GROUP, limit, 0.0, next_charge)
        end = tree.K * ROOM + cursor.leaves
        for first in range(tree.K * ROOM, end, WIDTH):
            useful = _useful(tree, state, order, first, base, unit)
            useful &= (1 << min(end - first, WIDTH)) - 1
            while useful:
                _lower(tree, state, G, order, first + lowest_one(useful))
                useful &= useful - 1
        if cursor.work >= next_charge:
            charge(tree, cursor, state.allowance, state.radii)
            if next_charge % POLL_NODES == 0 and cancelled(control):
                break
            next_charge += CHARGE_NODES
    return cursor.work


@kernel(
    *[reads(float64, layout="A")] * 2,
    *[reads(float64)] * 2,
    reads(int64, 1),
    reads(int8, layout="A"),
    reads(float64, 1),
    int64,
    writes(float64, layout="A"),
    writes(uint8, 1),
    writes(int64, 1),
    returns=void,
)
def shared_tree_gaps(
    Y: Floats,
    W: Floats,
    R: Floats,
    G: Floats,
    order: Indices,
    bits: Bits,
    margins: Floats,
    budget: int,
    gaps: Floats,
    status: Bytes,
    control: Control,
    space: Space,
) -> None:
    """Fill `gaps` for the nearest points in `bits`, a group of blocks at a time.

    Y : L x M. W : K x L. R : K x K. G : K x K, R'R in the order of V's columns. order : K.
    bits, gaps : K x M. margins : M. status : M, HARD past `budget` expansions.
    """
    K, L = W.shape
    M = Y.shape[1]
    tree = new_tree(space, K)
    state = _new_search(space, K)
    levels = row(order, 0)
    y, z = scratch(space, DOUBLES, L), scratch(space, GROUP_REALS, K)
    table = new_table(space, G)
    set_factor(tree, row(R, 0), K)
    R_energy = 0.0
    g = (max(L, K) + K + 4) * ROUNDING
    work = 0
    for k in range(K):
        R_energy += row(G, k)[k] * K
    while True:
        m = claim(control, GROUP)
        if m >= M:
            return
        for i in range(L):
            y[i] = load_some(DOUBLES, row(Y, i), m, M - m)
        for k in range(K):
            state.b[k] = load_some(DOUBLES, row(bits, k), m, M - m)
            state.c[k] = fill(DOUBLES, 0.0)
        distance = energy = fill(DOUBLES, 0.0)
        for k in range(K):
            centre = fill(DOUBLES, 0.0)
            for i in range(L):
                centre += row(W, k)[i] * y[i]
            z[k] = fill(GROUP_REALS, centre)
            miss = centre
            for j in range(k, K):
                miss -= row(R, k)[j] * state.b[levels[j]]
                state.c[levels[j]] += row(R, k)[j] * centre
            distance, energy = distance + miss * miss, energy + centre * centre
        margin = load_some(DOUBLES, row(margins, 0), m, M - m)
        # Where y is zero, -b is as near as b. So every gap is zero, and none needs a search.
        margin = where(energy < EQUAL**2 * R_energy, 0.0, margin)
        for k in range(K):
            state.gaps[k] = margin
        _start(state, G, levels)
        nearest = fill(GROUP_REALS, distance)
        farthest = nearest + _widest(state, K)
        slack = slack_for(farthest, g * (square_root(fill(GROUP_REALS, energy)) + R_energy**0.5), g)
        is_open = _widest(state, K) > 0.0
        trusted = (TRUST * slack < farthest) | invert(margin > 0.0)
        base = where(trusted & is_open, nearest + slack, -np.inf)
        size = min(GROUP, M - m)
        store(state.allowance, 0, fill(ALLOWANCES, budget))
        if table.K:
            lower_by_trying_all(table, state.c, state.gaps)
            work += 1 << K
        else:
            work += K * L + _search(tree, state, G, levels, scalars(z), size, base, 1.0, control)
        for k in range(K):
            store_some(row(gaps, k), m, state.gaps[k], M - m)
        for block in range(size):
            finished = SETTLED if state.allowance[block] >= 0 else HARD
            status[m + block] = finished if bitmask(trusted) >> block & 1 else IN_DOUBT
        if work > POLL_NODES:
            work = 0
            if cancelled(control):
                return


@kernel(
    *[reads(float64)] * 2,
    reads(float64, 1),
    reads(float64),
    reads(int64),
    reads(int8),
    int64,
    writes(float64),
    writes(uint8, 1),
    writes(int64, 1),
)
def own_tree_gaps(
    G: Floats,
    C: Floats,
    c_terms: Floats,
    D: Floats,
    orders: Indices,
    points: Bits,
    budget: int,
    gaps: Floats,
    status: Bytes,
    control: Control,
    space: Space,
) -> None:
    """Lower `gaps` (M x K) from their upper bounds, a block at a time in a tree of its own.

    The other arguments are those of hard.search_hard.
    """
    K = len(G)
    work = 0
    tree = new_tree(space, K)
    factor = new_factor(space, K)
    state = _new_search(space, K)
    while True:
        m = claim(control, 1)
        if m >= len(C):
            return
        order = row(orders, m)
        precision = factor_block(tree, factor, G, row(D, m), row(C, m), c_terms[m], order)
        for k in range(K):
            state.b[k], state.c[k] = fill(DOUBLES, row(points, m)[k]), fill(DOUBLES, row(C, m)[k])
            state.gaps[k] = fill(DOUBLES, row(gaps, m)[k])
        _start(state, G, order)
        nearest = fill(GROUP_REALS, distance_of(factor, K, row(points, m), order))
        farthest = nearest + precision.unit * _widest(state, K)
        error = fill(GROUP_REALS, precision.error)
        slack = slack_for(farthest, error, precision.rounding) + precision.factoring
        status[m] = IN_DOUBT
        if bitmask(TRUST * slack < farthest):
            base = nearest + slack
            state.allowance[0] = budget
            work += _search(tree, state, G, order, factor.z, 1, base, precision.unit, control)
            status[m] = SETTLED if state.allowance[0] >= 0 else HARD
        for k in range(K):
            row(gaps, m)[k] = scalars(state.gaps)[k * GROUP]
        work += K * K
        if work > POLL_NODES:
            work = 0
            if cancelled(control):
                return
