"""Count the nodes of the textbook search for each block of a stack.

The blocks are ordered and factored side by side, from their G and c, and then searched one at a
time. The counts are those of search/lockstep.py, unless rounding could turn some comparison. Such
a block is left to that kernel.
"""

import math
from typing import NamedTuple

from numba import boolean, float64, int8, int64, uint8

from ...core.checks import Bits, Floats
from ...core.parallel import Control
from ..algebra.factor import AS_GIVEN, LONGEST, SHORTEST
from ..search.strip import HARD, IN_DOUBT, SETTLED
from ..simd.aliases import Bytes, Float64Pointer, Indices, Space
from ..simd.compiler import helper, kernel, writes
from ..simd.control import cancelled
from ..simd.lanes import bitmask, fill, square_root, where
from ..simd.memory import lanes_at, offset_by, row, scalars, scratch
from .layout import DOUBLES, energy_entry, pitch, variance_entry
from .one_pass import WELL_CONDITIONED, factor_in_order, new_room, rounding_of, substitute
from .ordering import LANES

TIES = 2.0**-38  # of a distance's terms: more than the lockstep search allows for a tie
POLL_NODES = 1 << 22  # between two looks for Ctrl-C


class Walk(NamedTuple):
    """One block's search, with an entry for each level."""

    path: Float64Pointer
    best: Float64Pointer
    siblings: Float64Pointer  # the distance of the child that is still to be tried, or -1


@helper
def _centre(R: Float64Pointer, K: int, k: int, path: Float64Pointer) -> float:
    entries = offset_by(R, k * pitch(K) * LANES)
    centre = entries[K * LANES]
    j = K - 1
    while j > k:  # as a `for`, LLVM would use the processor's slow gather
        centre -= entries[j * LANES] * path[j]
        j -= 1
    return centre


@helper
def _distance(R: Float64Pointer, K: int, point: Float64Pointer) -> float:
    distance = 0.0
    for k in range(K):
        distance += (_centre(R, K, k, point) - R[k * (pitch(K) + 1) * LANES] * point[k]) ** 2
    return distance


@helper
def _is_best(walk: Walk, K: int) -> bool:
    same = True
    for k in range(K):
        same &= walk.path[k] == walk.best[k]
    return same


@helper
def _search(
    R: Float64Pointer,
    K: int,
    walk: Walk,
    radius: float,
    error: float,
    budget: int,
    control: Control,
) -> tuple[int, int]:
    """Search depth first, and leave the nearest point in `best`. Returns the nodes and a status.

    Two distances within `error` of each other end the search as HARD.
    """
    nodes = 0
    k = K - 1
    distance = 0.0
    descending = True
    while k < K:
        if not descending and walk.siblings[k] < 0.0:
            k += 1
            continue
        if nodes == budget:
            return nodes, IN_DOUBT
        nodes += 1
        if nodes % POLL_NODES == 0 and cancelled(control):
            return nodes, IN_DOUBT
        if descending:
            centre = _centre(R, K, k, walk.path)
            half_gap = R[k * (pitch(K) + 1) * LANES]
            if not abs(centre) * half_gap > error:
                return nodes, HARD
            walk.path[k] = math.copysign(1.0, centre)
            walk.siblings[k] = distance + (abs(centre) + half_gap) ** 2
            distance += (abs(centre) - half_gap) ** 2
        else:
            walk.path[k] = -walk.path[k]
            distance = walk.siblings[k]
            walk.siblings[k] = -1.0
        if abs(distance - radius) < error and not (k == 0 and _is_best(walk, K)):
            return nodes, HARD
        descending = distance < radius and k > 0
        if descending:
            k -= 1
            continue
        if distance < radius:
            radius = distance
            for j in range(K):
                walk.best[j] = walk.path[j]
        k += 1
    return nodes, SETTLED


@kernel(
    writes(float64),
    int64,
    int64,
    boolean,
    boolean,
    int64,
    writes(int8, layout="A"),
    writes(uint8, 1),
    writes(int64, 1),
    writes(int64, 1),
)
def count_in_groups(
    groups: Floats,
    L: int,
    ordering: int,
    regularize: bool,
    from_mmse: bool,
    budget: int,
    bits: Bits,
    status: Bytes,
    nodes: Indices,
    control: Control,
    space: Space,
) -> None:
    """Search each block, and count its nodes, of which `budget` must allow at least K.

    groups : as in layout.py, with sums of L terms. bits : K x M. status, nodes : M.
    `status` is IN_DOUBT where the budget ran out, and HARD for a block that is left out.
    """
    K, M = bits.shape
    room = new_room(space, K)
    starts = scratch(space, DOUBLES, K)
    errors = scratch(space, DOUBLES, 1)
    walk = Walk(scratch(space, float64, K), scratch(space, float64, K), scratch(space, float64, K))
    for m in range(0, M, LANES):
        G = lanes_at(DOUBLES, row(groups, m // LANES))
        noise = G[variance_entry(K)]
        y_length = square_root(G[energy_entry(K)])
        energy = fill(DOUBLES, 0.0)
        for k in range(K):
            energy += G[k * pitch(K) + k]
        # Carriers outside this range are scaled before they are factored.
        least = 1.01 * SHORTEST**2 if regularize or from_mmse else 1 / LONGEST**2
        trusted = (energy > K * least * noise) & (energy < LONGEST**2 * noise)
        reordered = False
        # One loop, so that each helper is inlined, and so compiled, only once.
        for turn in range(0 if from_mmse else 1, 2):
            is_start = turn == 0
            is_regularised = regularize or is_start
            shift = noise * (1.0 if is_regularised else 0.0)
            reordered = factor_in_order(G, K, AS_GIVEN if is_start else ordering, shift, room)
            share, N, holds = rounding_of(G, L, K, is_regularised, WELL_CONDITIONED, room.variances)
            trusted = trusted & holds
            errors[0] = (share + TIES) * (y_length + N) * (y_length + N)
            if is_start:
                margin = substitute(
                    room.R, room.inverse, room.variances, K, False, starts, room.first
                )
                trusted = trusted & (share * y_length < margin)
        for k in range(K if from_mmse else 0):
            starts[k] = where(starts[k] < 0.0, -1.0, fill(DOUBLES, 1.0))
        for lane in range(min(LANES, M - m)):
            status[m + lane] = HARD
            if not bitmask(trusted) >> lane & 1:
                continue
            R = offset_by(scalars(room.R), lane)
            radius = math.inf
            if from_mmse:
                for k in range(K):
                    column = room.numbers[k * LANES + lane] if reordered else k
                    walk.best[k] = scalars(starts)[column * LANES + lane]
                radius = _distance(R, K, walk.best)
            found = _search(R, K, walk, radius, scalars(errors)[lane], budget, control)
            nodes[m + lane], status[m + lane] = found
            for k in range(K):
                column = room.numbers[k * LANES + lane] if reordered else k
                row(bits, column)[m + lane] = int8(walk.best[k])
