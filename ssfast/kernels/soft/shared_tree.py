"""Soft output from one tree for all blocks, which a group of them searches together."""

import numpy as np
from numba import float64, int8, int64, uint8

from ...core.checks import Bits, Floats
from ...core.parallel import Control
from ..priors import PRIOR, held_within, load_each
from ..search.frontier import (
    CHARGE_NODES,
    GROUP,
    GROUP_REALS,
    GROUP_WORDS,
    POLL_NODES,
    ROOM,
    Tree,
    advance,
    begin,
    block_of,
    charge,
    locate,
    new_tree,
    set_factor,
)
from ..search.sphere import ALLOWANCES, SLACK_RATIO, slack_for
from ..search.strip import HARD, IN_DOUBT, ROUNDING, SETTLED
from ..search.ties import EQUAL
from ..simd.aliases import (
    Bytes,
    Float32Lanes,
    Float32Pointer,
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
    fill,
    invert,
    lane_numbers,
    lowest_one,
    maximum,
    minimum,
    square_root,
    where,
)
from ..simd.memory import load, load_some, row, scalars, scratch, store, store_some
from .flips import DOUBLES, GapSearch, lower_gaps, new_gap_search, useful_leaves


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
def _search(
    tree: Tree,
    state: GapSearch,
    G: Floats,
    order: Int64Pointer,
    z: Float32Pointer,
    priors_at: int,
    size: int,
    base: Float32Lanes,
    control: Control,
) -> int:
    """Make the gaps exact, within each block's allowance. Returns the nodes expanded.

    A point with gap g lies within base + g in the tree.
    """
    store(state.radii, 0, fill(GROUP_REALS, np.inf))
    cursor = begin(tree, size, 0)
    next_charge = CHARGE_NODES
    while cursor.depth >= 0:
        limit = minimum(base + _widest(state, tree.K), load(GROUP_REALS, state.radii, 0))
        cursor = advance(tree, cursor, z, GROUP, priors_at, limit, 0.0, next_charge)
        end = tree.K * ROOM + cursor.leaves
        for first in range(tree.K * ROOM, end, WIDTH):
            useful = useful_leaves(tree, state, order, first, base, 1.0)
            useful &= (1 << min(end - first, WIDTH)) - 1
            while useful:
                leaf = first + lowest_one(useful)
                lower_gaps(tree, state, G, order, leaf, block_of(tree, leaf))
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
    float64,
    reads(int8, layout="A"),
    PRIOR,
    reads(float64, 1),
    int64,
    writes(float64, layout="A"),
    writes(uint8, 1),
    writes(int64, 1),
    returns=int64,
)
def ratios_in_shared_tree(
    Y: Floats,
    W: Floats,
    R: Floats,
    G: Floats,
    order: Indices,
    unit: float,
    bits: Bits,
    prior: Floats,
    clips: Floats,
    budget: int,
    llr: Floats,
    status: Bytes,
    control: Control,
    space: Space,
) -> int:
    """Fill `llr` with the extrinsic ratios of the nearest points. Returns the nodes expanded.

    Y : L x M. W : K x L. R : K x K. G : K x K, R'R in the order of V's columns. order : K.
    `unit` is a squared whitened distance of 1, in the tree. bits, llr : K x M. clips : M.
    status : M, HARD past `budget` expansions, and IN_DOUBT where float32 is too coarse.
    """
    K, L = W.shape
    M = Y.shape[1]
    tree = new_tree(space, K)
    state = new_gap_search(space, K)
    levels = row(order, 0)
    y, shifts = scratch(space, DOUBLES, L), scratch(space, DOUBLES, K)
    z = scratch(space, GROUP_REALS, 2 * K)  # and then the priors
    reaches = scratch(space, float64, K)
    set_factor(tree, row(R, 0), K)
    priors_at = K * GROUP if len(prior) else 0
    R_energy = 0.0
    g = (max(L, K) + K + 4) * ROUNDING
    for k in range(K):
        R_energy += row(G, k)[k] * K
        shifts[k] = fill(DOUBLES, 0.0)
        reaches[k] = 0.0
        for j in range(len(prior)):
            reaches[k] += abs(row(G, k)[j])
    nodes = work = 0
    while True:
        m = claim(control, GROUP)
        if m >= M:
            break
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
        clip = load_some(DOUBLES, row(clips, 0), m, M - m)
        for level in range(len(prior)):
            k = levels[level]
            shift = 0.5 * unit * load_each(DOUBLES, prior, k, m)
            shifts[k] = held_within(shift, absolute(state.c[k]) + reaches[k] + unit)
            state.c[k] += shifts[k]
            z[K + level] = fill(GROUP_REALS, 4.0 * shifts[k])
            distance += maximum(-4.0 * state.b[k] * shifts[k], fill(DOUBLES, 0.0))
        # Where y is zero, -b is as near as b. So every gap is zero, and none needs a search.
        is_zero = (energy < EQUAL**2 * R_energy) & (fill(DOUBLES, len(prior)) < 1.0)
        is_wanted = (clip > 0.0) & invert(is_zero)
        for k in range(K):
            margin = 2.0 * unit * clip + 4.0 * state.b[k] * shifts[k]
            state.gaps[k] = where(is_wanted, margin, 0.0)
        _start(state, G, levels)
        nearest = fill(GROUP_REALS, distance)
        widest = _widest(state, K)
        error = g * (square_root(fill(GROUP_REALS, energy)) + R_energy**0.5)
        slack = slack_for(nearest + widest, error, g)
        trusted = (SLACK_RATIO * slack < nearest + widest) | invert(is_wanted)
        base = where(trusted & (widest > 0.0), nearest + slack, -np.inf)
        size = min(GROUP, M - m)
        store(state.allowance, 0, fill(ALLOWANCES, budget))
        expanded = _search(tree, state, G, levels, scalars(z), priors_at, size, base, control)
        for k in range(K):
            ratio = (0.5 / unit) * state.b[k] * (state.gaps[k] - 4.0 * state.b[k] * shifts[k])
            store_some(row(llr, k), m, maximum(minimum(ratio, clip), 0.0 - clip), M - m)
        for block in range(size):
            finished = SETTLED if state.allowance[block] >= 0 else HARD
            status[m + block] = finished if bitmask(trusted) >> block & 1 else IN_DOUBT
        nodes += expanded
        work += expanded + K * L
        if work > POLL_NODES:
            work = 0
            if cancelled(control):
                break
    return nodes
