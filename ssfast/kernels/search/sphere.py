"""The default sphere decoder: SIC with a proof of optimality, then a search of what is unproved.

All of it runs in float32. A block is settled only if its nearest point beats every other by more
than rounding can explain: see `slack_for`. The caller gives the rest to other kernels.
"""

import functools
from typing import NamedTuple

import numpy as np
from numba import float32, float64, int32, int64

from ...core.checks import Bits, Floats
from ...core.parallel import Control
from ..priors import PRIOR, load_each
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
from ..simd.compiler import Kernel, helper
from ..simd.control import cancelled, claim
from ..simd.lanes import (
    WIDTH,
    Lanes,
    absolute,
    bitmask,
    count_ones,
    fill,
    invert,
    lane_numbers,
    maximum,
    minimum,
    square_root,
)
from ..simd.memory import load, offset_by, prefetch, row, scalars, scratch, store, store_chosen
from .frontier import (
    CHARGE_NODES,
    FIRST_LEVELS,
    GROUP,
    GROUP_REALS,
    NAME_BITS,
    POLL_NODES,
    REALS,
    ROOM,
    SCOUT_FROM,
    SCOUT_TAPER,
    WORDS,
    Tree,
    advance,
    begin,
    block_of,
    charge,
    new_tree,
    path_bit,
    path_word,
    set_factor,
    word_count,
)
from .strip import (
    AHEAD,
    FLOATS,
    HARD,
    IN_DOUBT,
    ROUNDING,
    STRIP,
    UNDERFLOW,
    cancel,
    decide,
    narrow,
    pass_types,
    project,
    read_strip,
    write_trust,
)

DOUBLES = Lanes(float64, STRIP)
ALLOWANCES = Lanes(int64, GROUP)
SLACK_RATIO = 16.0  # float32 is used only where the slack is this much smaller than the distances


class Queue(NamedTuple):
    """A tile's unproved blocks, packed."""

    z: Float32Pointer  # K rows of W y, then those of `sic_distances` and `slacks`
    sic_distances: Float32Pointer
    slacks: Float32Pointer
    blocks: Int32Pointer  # counted from the tile's first
    stride: int
    priors_at: int  # from `z` to the K rows of priors, or 0 if there are none


class Leaves(NamedTuple):
    """What the search of a group has found, for each of its blocks."""

    best: Float32Pointer
    second: Float32Pointer
    best_paths: Int32Pointer  # [word, block]
    radii: Float32Pointer
    allowance: Int64Pointer  # the expansions left


@helper
def new_leaves(space: Space, K: int) -> Leaves:
    return Leaves(
        scratch(space, float32, GROUP),
        scratch(space, float32, GROUP),
        scratch(space, int32, 2 * word_count(K) * GROUP),
        scratch(space, float32, GROUP),
        scratch(space, int64, GROUP),
    )


@helper
def slack_for(distance: Float32Lanes, error: Float32Lanes, g: float) -> Float32Lanes:
    """Return the lead by which a computed distance, `distance` or less, proves that its point is
    nearer.

    Let u = 2^-24, g = (max(L, K) + K + 4) u, and r = W y - R b for a whole or partial path b.
    A term of r[k] is rounded at most L + K + 2 times, inputs included; the 2 u more cover the
    second-order terms. By Cauchy-Schwarz, the computed r' then has

        |r'[k] - r[k]| <= g (|W[k]| |y| + |R[k]| sqrt(K - k))
        |r' - r|       <= g (|W| |y| + sqrt(sum (K - k) |R[k]|^2)) = error.

    Summing the squares gives D = (1 + t) |r'|^2 with |t| <= g. For two points a and p,

        |r_p| > |r_a|  if  |r'_p| > |r'_a| + 2 error
                       if  D_p / (1 + g) > (sqrt(D_a / (1 - g)) + 2 error)^2
                       if  D_p - D_a > 3 g D_a + 5 error sqrt(D_a) + 5 error^2,

    where 3 and 5 round up 2 and 4 times factors below 1.001. The SIC point is evaluated twice, by
    SIC and by the search. Only the K subtractions differ, which is under half of each rounding
    count, so the two agree to half of the slack, once the last 5 is raised to 16.
    """
    return error * (5.0 * square_root(distance) + 16.0 * error) + 3 * g * distance + UNDERFLOW


@helper
def _step(
    centre: Float32Lanes, half_gap: float, distance: Float32Lanes, floor: Float32Lanes
) -> tuple[Float32Lanes, Float32Lanes]:
    """Go on to the nearer child; the other one lowers the floor."""
    near, far = absolute(centre) - half_gap, absolute(centre) + half_gap
    return distance + near * near, minimum(floor, distance + far * far)


@helper
def _step_with_prior(
    centre: Float32Lanes,
    half_gap: float,
    prior: Float32Lanes,
    distance: Float32Lanes,
    floor: Float32Lanes,
) -> tuple[Float32Lanes, Float32Lanes, Float32Lanes]:
    """Do as `_step` does, and also return a value that has the sign of the nearer child."""
    plus, minus = centre - half_gap, centre + half_gap
    plus = plus * plus + maximum(fill(FLOATS, 0.0), 0.0 - prior)
    minus = minus * minus + maximum(fill(FLOATS, 0.0), prior)
    nearer, farther = minimum(plus, minus), maximum(plus, minus)
    return distance + nearer, minimum(floor, distance + farther), minus - plus


@helper
def _sic(
    W: Float32Pointer,
    R: Float32Pointer,
    order: Indices,
    Y: Floats,
    m: int,
    y: LanesPointer,
    z: LanesPointer,
    priors: LanesPointer,
    has_priors: bool,
    path: LanesPointer,
    bits: Bits,
) -> tuple[Float32Lanes, Float32Lanes]:
    """Write z = W y and the SIC point. Returns its distance, and a floor under every other point's.

    Any other point leaves the SIC path at some level, and is at least as far as that node.
    """
    K = len(order)
    distance, floor = fill(FLOATS, 0.0), fill(FLOATS, np.inf)
    for k in range(K - 1, -1, -2):
        upper, lower = project(W, K, k, Y, m, y)
        z[max(k - 1, 0)], z[k] = lower, upper
        upper, lower = cancel(R, K, k, upper, lower, path)
        if has_priors:
            distance, floor, upper = _step_with_prior(
                upper, R[k * K + k], priors[k], distance, floor
            )
        else:
            distance, floor = _step(upper, R[k * K + k], distance, floor)
        path[k] = decide(upper, bits, order[k], m)
        if k > 0:
            lower -= R[(k - 1) * K + k] * path[k]
            half_gap = R[(k - 1) * (K + 1)]
            if has_priors:
                distance, floor, lower = _step_with_prior(
                    lower, half_gap, priors[k - 1], distance, floor
                )
            else:
                distance, floor = _step(lower, half_gap, distance, floor)
            path[k - 1] = decide(lower, bits, order[k - 1], m)
    return distance, floor


@helper
def _enqueue(rows: LanesPointer, count: int, chosen: int, m: int, queue: Queue, length: int) -> int:
    """Append the chosen lanes of a strip's `count` rows. Returns the queue's new length."""
    for lane in range(0, STRIP, WIDTH):
        these = chosen >> lane & ((1 << WIDTH) - 1)
        for i in range(count):
            values = load(REALS, scalars(rows), i * STRIP + lane)
            store_chosen(queue.z, i * queue.stride + length, values, these)
        store_chosen(queue.blocks, length, lane_numbers(WORDS) + (m + lane), these)
        length += count_ones(these)
    return length


@helper
def _record(tree: Tree, count: int, leaves: Leaves) -> None:
    """Keep each block's nearest leaf, and the distance of its runner-up."""
    first = tree.K * ROOM
    words = word_count(tree.K)
    for leaf in range(first, first + count):
        block = block_of(tree, leaf)
        distance = tree.distances[leaf]
        nearest = leaves.best[block]
        better = distance < leaves.best[block]
        leaves.second[block] = nearest if better else min(leaves.second[block], distance)
        leaves.best[block] = distance if better else nearest
        # A worse leaf is written too, to a spare row, because a branch would be mispredicted.
        slot = block + words * GROUP * (1 - better)
        leaves.best_paths[slot] = tree.paths[leaf]
        word = 1
        while word < words:
            leaves.best_paths[word * GROUP + slot] = path_word(tree, leaf, word)
            word += 1
    found = load(GROUP_REALS, leaves.best, 0)
    store(leaves.radii, 0, minimum(found, load(GROUP_REALS, leaves.radii, 0)))


@helper
def search_group(
    tree: Tree, queue: Queue, at: int, size: int, leaves: Leaves, budget: int, control: Control
) -> int:
    """Find every leaf within its slack of a block's nearest. Returns the nodes expanded."""
    store(leaves.radii, 0, load(GROUP_REALS, queue.sic_distances, at))
    store(leaves.allowance, 0, fill(ALLOWANCES, budget))
    slack = load(GROUP_REALS, queue.slacks, at)
    z = offset_by(queue.z, at)
    scouting = tree.K >= SCOUT_FROM
    work = 0
    next_charge = CHARGE_NODES
    while True:
        store(leaves.best, 0, fill(GROUP_REALS, np.inf))
        store(leaves.second, 0, fill(GROUP_REALS, np.inf))
        cursor = begin(tree, size, work)
        taper = SCOUT_TAPER if scouting else 0.0
        while cursor.depth >= 0:
            limit = load(GROUP_REALS, leaves.radii, 0) + slack
            cursor = advance(
                tree, cursor, z, queue.stride, queue.priors_at, limit, taper, next_charge
            )
            _record(tree, cursor.leaves, leaves)
            if cursor.work >= next_charge:
                charge(tree, cursor, leaves.allowance, leaves.radii)
                if next_charge % POLL_NODES == 0 and cancelled(control):
                    return cursor.work
                next_charge += CHARGE_NODES
        if not scouting:
            return cursor.work
        scouting = False
        work = cursor.work


@helper
def settle_group(
    order: Indices,
    queue: Queue,
    at: int,
    size: int,
    leaves: Leaves,
    start: int,
    bits: Bits,
    status: Bytes,
) -> int:
    """Write the points that beat SIC's. Returns how many of the group stay unsettled."""
    K = len(order)
    unsettled = 0
    for block in range(size):
        m = start + queue.blocks[at + block]
        slack = queue.slacks[at + block]
        if leaves.best[block] < queue.sic_distances[at + block] - slack / 2:
            path = offset_by(leaves.best_paths, block)
            first_word = path[0] >> NAME_BITS
            for depth in range(min(K, FIRST_LEVELS)):
                row(bits, order[K - 1 - depth])[m] = 1 - 2 * (first_word >> depth & 1)
            for depth in range(FIRST_LEVELS, K):
                row(bits, order[K - 1 - depth])[m] = path_bit(path, GROUP, depth)
        finished = leaves.allowance[block] >= 0
        if not (finished and leaves.second[block] - leaves.best[block] > slack):
            row(status, 0)[m] = IN_DOUBT if finished else HARD
            unsettled += 1
    return unsettled


def _sphere(
    Y: Floats,
    W: Floats,
    R: Floats,
    order: Indices,
    budget: int,
    prior: Floats,
    unit: float,
    bits: Bits,
    status: Bytes,
    control: Control,
    space: Space,
) -> int:
    """Find bits[order] = argmin |W y - R b|. Returns 0 if every block is SETTLED.

    Y : L x M. W : K x L. R : K x K. order : K. bits : K x M. status : M.
    A bit that is against its `prior` adds 2 `unit` |prior| to the squared distance. Those terms are
    positive, and fewer than g allows for, so the slack covers them.
    A block that takes more than about `budget` expansions is left HARD, at SIC's point or better.
    """
    L, M = Y.shape
    K = W.shape[0]
    tile = 1024 if K <= 16 else STRIP  # deep trees need finer sharing
    stride = tile + 3 * WIDTH
    W32, R32 = scratch(space, float32, K * L), scratch(space, float32, K * K)
    has_priors = len(prior) > 0
    count = K + 2 + len(prior)  # of the rows that are queued
    y, z, path = scratch(space, FLOATS, L), scratch(space, FLOATS, count), scratch(space, FLOATS, K)
    sic_distance, slack = offset_by(z, K), offset_by(z, K + 1)  # queued with z, as two more rows
    priors = offset_by(z, K + 2)
    rows, blocks = scratch(space, float32, count * stride), scratch(space, int32, stride)
    queue = Queue(
        rows,
        offset_by(rows, K * stride),
        offset_by(rows, (K + 1) * stride),
        blocks,
        stride,
        (K + 2) * stride if has_priors else 0,
    )
    tree = new_tree(space, K)
    leaves = new_leaves(space, K)

    W_energy = 0.0
    R_energy = 0.0
    finest = np.inf
    for k in range(K):
        W_energy += narrow(W, k, 1.0, W32) ** 2
        R_energy += narrow(R, k, 1.0, R32) ** 2 * (K - k)
        finest = min(finest, row(R, k)[k] ** 2)
    g = (max(L, K) + K + 4) * ROUNDING
    W_error, R_error = g * W_energy**0.5, g * R_energy**0.5
    set_factor(tree, R32, K)

    unsettled = work = 0
    while True:
        start = claim(control, tile)
        if start >= M:
            return unsettled
        length = 0
        for m in range(start, min(start + tile, M), STRIP):
            error = W_error * square_root(read_strip(Y, m, y)) + R_error
            for k in range(len(prior)):
                prefetch(row(prior, order[k]), m + AHEAD, STRIP)
                priors[k] = fill(FLOATS, 2.0 * unit * load_each(DOUBLES, prior, order[k], m))
            if has_priors:  # the constants give each case its own code
                distance, floor = _sic(W32, R32, order, Y, m, y, z, priors, True, path, bits)
            else:
                distance, floor = _sic(W32, R32, order, Y, m, y, z, priors, False, path, bits)
            sic_distance[0] = distance
            slack[0] = slack_for(distance, error, g)
            proved = floor > distance + slack[0]
            trusted = proved | (SLACK_RATIO * slack[0] < distance + finest)
            unsettled += write_trust(status, m, trusted)
            unproved = bitmask(trusted & invert(proved))
            if M - m < STRIP:
                unproved &= (1 << (M - m)) - 1
            if unproved:
                length = _enqueue(z, count, unproved, m - start, queue, length)
        for at in range(0, length, GROUP):
            size = min(GROUP, length - at)
            work += search_group(tree, queue, at, size, leaves, budget, control)
            unsettled += settle_group(order, queue, at, size, leaves, start, bits, status)
            if work >= POLL_NODES:
                work = 0
                if cancelled(control):
                    return unsettled


@functools.cache
def sphere_for(dtype: np.dtype[np.generic]) -> Kernel:
    """Return the kernel for float32 or float64 input."""
    return Kernel(_sphere, *pass_types(dtype, int64, PRIOR, float64), returns=int64)
