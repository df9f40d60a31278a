"""The exact search from each block's G and c, in float32.

SIC proves most blocks, as in search/sphere.py. The others are packed side by side for a lockstep
search, and a block that outlasts that gets the frontier search to itself.
"""

from typing import NamedTuple

import numpy as np
from numba import float32, int8, int32, int64, uint8

from ...core.checks import Bits, Floats
from ...core.parallel import Control
from ..search.frontier import GROUP, REALS, WORDS, Tree, new_tree, set_factor
from ..search.sphere import (
    SLACK_RATIO,
    Leaves,
    Queue,
    new_leaves,
    search_group,
    settle_group,
    slack_for,
)
from ..search.strip import IN_DOUBT, ROUNDING
from ..simd.aliases import Bytes, Float32Lanes, Float32Pointer, Indices, LanesPointer, Space
from ..simd.compiler import helper, kernel, reads, writes
from ..simd.lanes import (
    WIDTH,
    absolute,
    bitmask,
    count_ones,
    fill,
    invert,
    lane_numbers,
    lowest_one,
    maximum,
    minimum,
    square_root,
    where,
)
from ..simd.memory import (
    lanes_at,
    load,
    offset_by,
    row,
    scalars,
    scratch,
    store,
    store_chosen,
    store_some,
)
from .layout import SIGNS, SINGLES, cholesky, energy_entry, pitch, variance_entry
from .lockstep import CODES, Path, new_path, search_in_lockstep

# The regularisation is the noise's variance, held between these shares of a carrier's energy.
# Less would be lost in float32, and more would hide G.
LEAST_SHIFT, MOST_SHIFT = 1e-3, 1.0
LOCKSTEP_LEVELS = 31  # that a code has bits for
SLOTS = 3  # groups in a row of the queue: one to search, one to overflow into, and one for junk
STRIDE = SLOTS * GROUP


class Sic(NamedTuple):
    distance: Float32Lanes
    floor: Float32Lanes  # under the distance of every other point
    slack: Float32Lanes
    finest: Float32Lanes  # the smallest square on R's diagonal


class Room(NamedTuple):
    """The scratch memory of the searches."""

    queue: Queue
    R: Float32Pointer  # the queued factors: each entry is a row of STRIDE blocks
    path: Path
    tree: Tree
    leaves: Leaves
    one_R: Float32Pointer  # K x K


@helper
def _factor_and_cancel(
    G: LanesPointer, L: int, R: LanesPointer, path: LanesPointer, bits: Bits, m: int
) -> Sic:
    """Write the SIC point.

    Let n[i]^2 = G[i, i] + shift, and N = sum(n). With g as below, rounding V and y, forming G and
    c, and factoring leave R'R off by at most g n[i] n[j], and R'z by g n[i] (|y| + |z|). Two points
    differ in b[i] b[j] for at most half of the weight N^2, so the difference of their distances is
    off by at most g N (N + 4 (|y| + |z|)). `slack_for` adds the rounding of the search itself.
    """
    K, M = bits.shape
    P = pitch(K)
    zero = fill(SINGLES, 0.0)
    mean = zero
    for k in range(K):
        mean += G[k * P + k]
    mean *= 1 / K
    shift = maximum(minimum(G[variance_entry(K)], MOST_SHIFT * mean), LEAST_SHIFT * mean)
    cholesky(G, K, shift, R)

    distance = z_energy = zero
    floor = finest = fill(SINGLES, np.inf)
    for k in range(K - 1, -1, -1):
        entries = offset_by(R, k * P)
        centre = entries[K]
        z_energy += centre * centre
        for j in range(K - 1, k, -1):
            centre -= entries[j] * path[j]
        path[k] = where(centre < 0.0, -1.0, fill(SINGLES, 1.0))
        store_some(row(bits, k), m, where(centre < 0.0, -1, fill(SIGNS, 1)), M - m)
        near, far = absolute(centre) - entries[k], absolute(centre) + entries[k]
        floor = minimum(floor, distance + far * far)
        distance += near * near
        finest = minimum(finest, entries[k] * entries[k])

    z_length = square_root(z_energy)
    N = K * square_root(mean + shift)  # or more
    g = (L + K + 10) * ROUNDING
    factoring = g * N * (N + 4.0 * (square_root(G[energy_entry(K)]) + z_length))
    searching = (K + 4) * ROUNDING
    slack = factoring + slack_for(distance, searching * (z_length + N), searching)
    return Sic(distance, floor, slack, finest)


@helper
def _enqueue(
    R: LanesPointer, K: int, sic: Sic, chosen: int, m: int, room: Room, length: int
) -> int:
    """Append the chosen blocks. Returns the queue's new length."""
    P = pitch(K)
    queue = room.queue
    R[energy_entry(K)], R[variance_entry(K)] = sic.distance, sic.slack
    for lane in range(0, GROUP, WIDTH):
        these = chosen >> lane & ((1 << WIDTH) - 1)
        source, target = offset_by(scalars(R), lane), offset_by(room.R, length)
        for k in range(K):
            for entry in range(k * P + k, k * P + K + 1):
                store_chosen(target, entry * STRIDE, load(REALS, source, entry * GROUP), these)
        for entry in energy_entry(K), variance_entry(K):
            store_chosen(target, entry * STRIDE, load(REALS, source, entry * GROUP), these)
        store_chosen(queue.blocks, length, lane_numbers(WORDS) + (m + lane), these)
        length += count_ones(these)
    return length


@helper
def _drop_first_group(K: int, room: Room) -> None:
    P = pitch(K)
    R = lanes_at(SINGLES, room.R)
    for k in range(K):
        for entry in range(k * P + k, k * P + K + 1):
            R[entry * SLOTS] = R[entry * SLOTS + 1]
    for entry in energy_entry(K), variance_entry(K):
        R[entry * SLOTS] = R[entry * SLOTS + 1]
    store(room.queue.blocks, 0, load(CODES, room.queue.blocks, GROUP))


@helper
def _settle_in_lockstep(room: Room, size: int, steps: int, bits: Bits, status: Bytes) -> int:
    """Search the queue's first `size` blocks. Returns a bit for each that is not finished."""
    K = len(bits)
    queue = room.queue
    incumbent, slack = load(SINGLES, queue.sic_distances, 0), load(SINGLES, queue.slacks, 0)
    queued = lane_numbers(CODES) < size
    radius = where(queued, incumbent, -np.inf)
    R = lanes_at(SINGLES, room.R)
    found = search_in_lockstep(R, SLOTS, K, radius, slack, steps, room.path)

    nearer = queued & (found.distance < incumbent - 0.5 * slack)
    store(queue.sic_distances, 0, where(nearer, found.distance, incumbent))
    room.path.codes[0] = found.code
    lanes = bitmask(nearer)
    while lanes:
        lane = lowest_one(lanes)
        lanes &= lanes - 1
        code, m = scalars(room.path.codes)[lane], queue.blocks[lane]
        for k in range(K):
            row(bits, k)[m] = 1 - 2 * (code >> k & 1)
    lanes = bitmask(queued & invert(found.runner_up - found.distance > slack)) & ~found.unfinished
    while lanes:
        status[queue.blocks[lowest_one(lanes)]] = IN_DOUBT
        lanes &= lanes - 1
    return found.unfinished


@helper
def _settle_alone(
    room: Room, lane: int, order: Indices, budget: int, bits: Bits, status: Bytes, control: Control
) -> None:
    K = len(bits)
    P = pitch(len(bits))
    for k in range(K):
        j = k
        while j < K:  # as a `for`, LLVM would use the processor's slow gather
            room.one_R[k * K + j] = room.R[(k * P + j) * STRIDE + lane]
            j += 1
    set_factor(room.tree, room.one_R, K)
    search_group(room.tree, room.queue, lane, 1, room.leaves, budget, control)
    settle_group(order, room.queue, lane, 1, room.leaves, 0, bits, status)


@kernel(
    reads(float32),
    int64,
    reads(int64, 1),
    int64,
    int64,
    writes(int8, layout="A"),
    writes(uint8, 1),
    writes(int64, 1),
)
def search_groups(
    groups: Floats,
    L: int,
    order: Indices,
    steps: int,
    budget: int,
    bits: Bits,
    status: Bytes,
    control: Control,
    space: Space,
) -> None:
    """Find bits = argmin b'G b - 2 c'b, wherever `status` ends as SETTLED.

    groups : as in layout.py, with sums of L terms. order : 0 to K - 1. bits : K x M. status : M.
    A block gets `steps` of the lockstep search, and then about `budget` expansions.
    """
    K, M = bits.shape
    P = pitch(K)
    entries = variance_entry(K) + 1
    R = scratch(space, SINGLES, entries)
    queued = scalars(scratch(space, SINGLES, entries * SLOTS))
    queue = Queue(
        offset_by(queued, K * STRIDE),
        offset_by(queued, energy_entry(K) * STRIDE),
        offset_by(queued, variance_entry(K) * STRIDE),
        scratch(space, int32, STRIDE),
        P * STRIDE,
        0,
    )
    path = new_path(space, K)
    tree = new_tree(space, K)
    leaves = new_leaves(space, K)
    room = Room(queue, queued, path, tree, leaves, scratch(space, float32, K * K))

    length = m = 0
    while m < M or length > 0:
        if m < M:
            G = lanes_at(SINGLES, row(groups, m // GROUP))
            sic = _factor_and_cancel(G, L, R, path.bits, bits, m)
            proved = sic.floor > sic.distance + sic.slack
            trusted = proved | (SLACK_RATIO * sic.slack < sic.distance + sic.finest)
            store_some(row(status, 0), m, trusted, M - m)
            unproved = bitmask(trusted & invert(proved) & (lane_numbers(CODES) < M - m))
            if unproved:
                length = _enqueue(R, K, sic, unproved, m, room, length)
            m += GROUP
        if length >= GROUP or (length > 0 and m >= M):
            size = min(length, GROUP)
            unfinished = (1 << size) - 1
            if steps > 0 and K <= LOCKSTEP_LEVELS:
                unfinished = _settle_in_lockstep(room, size, steps, bits, status)
            while unfinished:
                _settle_alone(room, lowest_one(unfinished), order, budget, bits, status, control)
                unfinished &= unfinished - 1
            _drop_first_group(K, room)
            length -= size
