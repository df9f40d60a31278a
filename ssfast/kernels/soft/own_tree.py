"""Soft output from a tree for each block, with its surest bit at the root.

Any other point first leaves the nearest one at some depth. The points that do so at one depth form
a branch, which can lower only the gaps from that depth on. So each branch has a radius of its own,
and those of the deep branches are small. The branches take the place of a group's blocks in the
frontier search, where infinite priors keep each to its own start.
"""

from typing import NamedTuple

import numpy as np
from numba import float64, int8, int64, uint8

from ...core.checks import Bits, Floats
from ...core.parallel import Control
from ..algebra import factor as vectors
from ..hard.own_tree import distance_of, factor_block, new_factor
from ..per_block import layout
from ..per_block.gram_search import LEAST_SHIFT, MOST_SHIFT
from ..per_block.ordering import LANES
from ..priors import BEYOND_REACH, PRIOR
from ..search.frontier import (
    GROUP,
    GROUP_REALS,
    POLL_NODES,
    ROOM,
    Tree,
    advance,
    begin,
    locate,
    new_tree,
    word_count,
)
from ..search.sphere import SLACK_RATIO, slack_for
from ..search.strip import HARD, IN_DOUBT, SETTLED
from ..search.ties import EQUAL
from ..simd.aliases import (
    Bytes,
    Float32Lanes,
    Float32Pointer,
    Float64Pointer,
    Indices,
    Int64Pointer,
    Space,
)
from ..simd.compiler import helper, kernel, reads, writes
from ..simd.control import cancelled, claim
from ..simd.lanes import (
    WIDTH,
    absolute,
    bitmask,
    count_ones,
    fill,
    lane_numbers,
    largest,
    lowest_one,
    maximum,
    minimum,
    total,
    where,
)
from ..simd.memory import load, load_some, offset_by, row, scalars, scratch, store
from .flips import GapSearch, lower_gaps, new_gap_search, useful_leaves

STEP = vectors.STEP
BITS = vectors.DOUBLES  # a vector of one block's bits
UNCLIPPED_SHARE = 1e-3  # of a gap, that orders the bits whose gaps are at their margins


class Block(NamedTuple):
    """One block's vectors, in the order of V's columns, padded to a multiple of STEP."""

    b: Float64Pointer
    c: Float64Pointer
    shifts: Float64Pointer  # what the priors have added to c
    d: Float64Pointer  # the regularisation
    singles: Float64Pointer
    keys: Float64Pointer
    order: Int64Pointer


@helper
def _new_block(space: Space, K: int) -> Block:
    N = (K // STEP + 1) * STEP
    room = scratch(space, float64, 6 * N)
    for i in range(6 * N):
        room[i] = 0.0
    return Block(
        room,
        offset_by(room, N),
        offset_by(room, 2 * N),
        offset_by(room, 3 * N),
        offset_by(room, 4 * N),
        offset_by(room, 5 * N),
        scratch(space, int64, K),
    )


@helper
def _add_priors(block: Block, G: Floats, prior: Floats, m: int, unit: float) -> None:
    """Add them to c and to the diagonal, as priors.add_priors does."""
    K = len(G)
    for k in range(K):
        sizes = fill(BITS, 0.0)
        for j in range(0, K, STEP):
            sizes += absolute(load_some(BITS, row(G, k), j, K - j))
        most = BEYOND_REACH * (total(sizes) + abs(block.c[k]) + block.d[k])
        shift = 0.5 * unit * row(prior, k)[m if prior.shape[1] > 1 else 0]
        block.shifts[k] = max(-most, min(most, shift))
        block.c[k] += block.shifts[k]
        block.d[k] += abs(block.shifts[k])


@helper
def _start(state: GapSearch, block: Block, G: Floats, margin: float) -> None:
    """Set lane 0 of `state` to the gaps of one flip or two, and `keys` to how sure each bit is."""
    K = len(G)
    b, singles = block.b, block.singles
    for j in range(0, K, STEP):
        field = load(BITS, block.c, j)
        for i in range(K):
            others = where(absolute(lane_numbers(BITS) + (j - i)) < 0.5, 0.0, fill(BITS, b[i]))
            field -= others * load_some(BITS, row(G, i), j, K - j)
        store(singles, j, 4.0 * load(BITS, b, j) * field)
    for j in range(0, K, STEP):
        signs = 8.0 * load(BITS, b, j)
        least = fill(BITS, 0.0)  # that one more flip adds
        for i in range(K):
            second = singles[i] + (signs * b[i]) * load_some(BITS, row(G, i), j, K - j)
            least = minimum(where(absolute(lane_numbers(BITS) + (j - i)) < 0.5, 0.0, second), least)
        store(block.keys, j, load(BITS, singles, j) + least)
    for k in range(K):
        gap = max(min(block.keys[k], margin + 4.0 * b[k] * block.shifts[k]), 0.0)
        scalars(state.b)[k * GROUP] = b[k]
        scalars(state.singles)[k * GROUP] = singles[k]
        scalars(state.gaps)[k * GROUP] = gap
        state.signed[k] = fill(GROUP_REALS, gap * b[k])
        key = gap + UNCLIPPED_SHARE * block.keys[k]
        block.keys[k] = key if key > 0.0 else 0.0  # NaN has no rank


@helper
def _sort(block: Block, K: int) -> None:
    """Order the bits by their keys, with the least at the leaves."""
    for k in range(K):
        rank = 0
        for j in range(0, K, STEP):
            keys, numbers = load(BITS, block.keys, j), lane_numbers(BITS) + j
            is_less = (keys < block.keys[k]) | ((keys <= block.keys[k]) & (numbers < k))
            rank += count_ones(bitmask(is_less & (numbers < K)))
        block.order[rank] = k


@helper
def _write_path(state: GapSearch, block: Block, K: int) -> None:
    for word in range(word_count(K)):
        state.b_paths[word * GROUP] = 0
    for depth in range(K):
        word, place = locate(depth)
        state.b_paths[word * GROUP] |= (block.b[block.order[K - 1 - depth]] < 0.0) << place


@helper
def _force_branches(block: Block, K: int, first: int, priors: Float32Pointer) -> None:
    """Make lane n the branch that leaves the nearest point at depth `first` + n."""
    leaving = lane_numbers(GROUP_REALS) + first
    for depth in range(K):
        level = K - 1 - depth
        sure = fill(GROUP_REALS, block.b[block.order[level]] * np.inf)
        prior = where(leaving > depth, sure, where(leaving < depth, 0.0, 0.0 - sure))
        store(priors, level * GROUP, prior)


@helper
def _radii(state: GapSearch, block: Block, K: int, first: int, unit: float) -> Float32Lanes:
    """Return each branch's widest gap in the tree, or minus infinity if it can lower none."""
    widest = fill(GROUP_REALS, 0.0)
    leaving = lane_numbers(GROUP_REALS) + first
    for depth in range(first, K):
        gap = absolute(state.signed[block.order[K - 1 - depth]])
        widest = where(leaving <= depth, maximum(gap, widest), widest)
    return where(widest > 0.0, unit * widest, -np.inf)


@helper
def _search_branches(
    tree: Tree,
    state: GapSearch,
    block: Block,
    G: Floats,
    z: Float32Pointer,
    base: Float32Lanes,
    unit: float,
    budget: int,
    control: Control,
) -> int:
    """Make the gaps exact. Returns the nodes expanded, which are over `budget` if it ran out.

    A point with gap g lies within base + unit * g in the tree.
    """
    K = tree.K
    work = 0
    next_poll = POLL_NODES
    for first in range((K - 1) // GROUP * GROUP, -1, -GROUP):
        _force_branches(block, K, first, offset_by(z, K * GROUP))
        cursor = begin(tree, min(GROUP, K - first), work)
        while cursor.depth >= 0:
            limit = base + _radii(state, block, K, first, unit)
            until = min(budget + 1, next_poll)
            cursor = advance(tree, cursor, z, GROUP, K * GROUP, limit, 0.0, until)
            end = K * ROOM + cursor.leaves
            for leaf in range(K * ROOM, end, WIDTH):
                useful = useful_leaves(tree, state, block.order, leaf, base, unit)
                useful &= (1 << min(end - leaf, WIDTH)) - 1
                while useful:
                    flips = lower_gaps(tree, state, G, block.order, leaf + lowest_one(useful), 0)
                    useful &= useful - 1
                    for k in range(flips):
                        signed = offset_by(state.signed, state.flips[k])
                        signed[0] = fill(GROUP_REALS, scalars(signed)[0])
            if cursor.work > budget:
                return cursor.work
            if cursor.work >= next_poll:
                next_poll += POLL_NODES
                if cancelled(control):
                    return budget + 1
        work = cursor.work
    return work


@kernel(
    reads(float64, 3),
    reads(float64),
    reads(float64, 1),
    reads(float64),
    reads(int64),
    float64,
    reads(int8),
    PRIOR,
    reads(float64, 1),
    int64,
    writes(float64, layout="A"),
    writes(uint8, 1),
    writes(int64, 1),
    returns=int64,
)
def ratios_in_own_trees(
    grams: Floats,
    C: Floats,
    c_terms: Floats,
    D: Floats,
    orders: Indices,
    unit: float,
    points: Bits,
    prior: Floats,
    clips: Floats,
    budget: int,
    llr: Floats,
    status: Bytes,
    control: Control,
    space: Space,
) -> int:
    """Fill `llr` with the extrinsic ratios of the nearest points. Returns the nodes expanded.

    grams : M x K x K, or one for all blocks. C, points : M x K. c_terms, clips : M.
    D, orders : M x K as in hard/tuning.py, or empty. The rest are as in shared_tree.py.
    """
    M, K = C.shape
    tree = new_tree(space, K)
    factor = new_factor(space, K)
    state = new_gap_search(space, K)
    block = _new_block(space, K)
    nodes = work = 0
    while True:
        m = claim(control, 1)
        if m >= M:
            break
        G = grams[m if len(grams) > 1 else 0]
        mean = 0.0
        for k in range(K):
            mean += row(G, k)[k] / K
        for k in range(K):
            block.b[k], block.c[k] = row(points, m)[k], row(C, m)[k]
            usual = max(min(unit, MOST_SHIFT * mean), LEAST_SHIFT * mean)
            block.d[k] = row(D, m)[k] if len(D) else usual
        if len(prior):
            _add_priors(block, G, prior, m, unit)
        # Where c is zero, -b is as near as b. So every gap is zero, and none needs a search.
        is_zero = True
        for k in range(K):
            is_zero &= abs(block.c[k]) <= EQUAL * mean and block.shifts[k] == 0.0
        clip = 0.0 if is_zero else clips[m]
        _start(state, block, G, 2.0 * unit * clip)
        if len(orders):
            for k in range(K):
                block.order[k] = row(orders, m)[k]
        else:
            _sort(block, K)
        _write_path(state, block, K)
        status[m] = SETTLED
        if clip > 0.0:
            precision = factor_block(tree, factor, G, block.d, block.c, c_terms[m], block.order)
            nearest = fill(GROUP_REALS, distance_of(factor, K, row(points, m), block.order))
            widest = max(largest(_radii(state, block, K, 0, precision.unit)), 0.0)
            error = fill(GROUP_REALS, precision.error)
            slack = slack_for(nearest + widest, error, precision.rounding) + precision.factoring
            status[m] = IN_DOUBT
            if bitmask(SLACK_RATIO * slack < nearest + widest):
                base = nearest + slack
                expanded = _search_branches(
                    tree, state, block, G, factor.z, base, precision.unit, budget, control
                )
                status[m] = SETTLED if expanded <= budget else HARD
                nodes += expanded
                work += expanded
        for k in range(K):
            gap = scalars(state.gaps)[k * GROUP] - 4.0 * block.b[k] * block.shifts[k]
            row(llr, k)[m] = max(min(0.5 / unit * block.b[k] * gap, clip), -clip)
        work += K * K
        if work > POLL_NODES:
            work = 0
            if cancelled(control):
                break
    return nodes


@kernel(reads(float64), writes(float64, 3), writes(float64), writes(float64, 1))
def unpack_groups(groups: Floats, grams: Floats, C: Floats, c_terms: Floats, space: Space) -> None:
    """Give each block its whitened G and c, as `ratios_in_own_trees` takes them."""
    M, K = C.shape
    P = layout.pitch(K)
    for m in range(M):
        entries = offset_by(row(groups, m // LANES), m % LANES)
        scale = 1 / entries[layout.variance_entry(K) * LANES]
        G = row(grams, m)
        trace = 0.0
        for i in range(K):
            j = i
            while j < K:  # as a `for`, LLVM would use the processor's slow gather
                G[i * K + j] = G[j * K + i] = scale * entries[(i * P + j) * LANES]
                j += 1
            row(C, m)[i] = scale * entries[(i * P + K) * LANES]
            trace += G[i * K + i]
        energy = scale * entries[layout.energy_entry(K) * LANES]
        c_terms[m] = K * trace + (K * trace * energy) ** 0.5
