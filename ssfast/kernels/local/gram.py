"""Each block's G and c under the local model.

Every response that a block's mark touches is divided by its own deviation. That gives a tall
matrix of whitened carriers for the block, which is formed and summed a few rows at a time.
"""

from typing import NamedTuple

from numba import float32, int64

from ...core.checks import Floats
from ..per_block.gram import read_into_lanes
from ..per_block.layout import SINGLES, column_products, energy_entry, pitch, variance_entry
from ..search.frontier import GROUP
from ..simd.aliases import Indices, Int64Pointer, LanesPointer, Space
from ..simd.compiler import helper, kernel, reads, writes
from ..simd.lanes import bitmask, fill
from ..simd.memory import lanes_at, load_some, offset_by, row, scalars, scratch
from ..simd.transpose import SIDE
from .responses import (
    FILTERS,
    MARGIN,
    read_patches,
    respond,
    respond_all_over,
    sum_across,
    sum_down,
    take_out_guide,
)

PLACES = 5  # whose rows are summed at once: at K = 8, they fit the first cache
RIDGE = 2.0  # for each response of a guide: about what rounding leaves in one


class Room(NamedTuple):
    side: int
    step: int  # between the rows of a patch
    corners: Int64Pointer  # of a group's patches
    patch: LanesPointer
    responses: LanesPointer  # of the host, and then of each guide
    sums: LanesPointer  # [row, column, filter]
    patterns: LanesPointer  # [carrier, pixel]
    framed: LanesPointer  # [carrier, row, column], with two zeros all round
    rows: LanesPointer  # [place, filter, carrier]
    y: LanesPointer  # [place, filter]


@helper
def _host_responses(planes: Floats, room: Room) -> None:
    """Find the responses of the first plane, less what the others predict, and their sums across
    the window.
    """
    size = room.side + 2 * MARGIN
    count = (size - 2) ** 2 * FILTERS
    for number in range(len(planes)):
        read_patches(
            row(planes, number), planes.shape[2], room.corners, size, room.step, room.patch
        )
        respond_all_over(room.patch, size, room.step, offset_by(room.responses, number * count))
    for guide in range(len(planes) - 1, 0, -1):
        for other in range(guide):
            target = offset_by(room.responses, other * count)
            source = offset_by(room.responses, guide * count)
            take_out_guide(target, source, count, RIDGE * count)
    for y in range(size - 2):
        sums = offset_by(room.sums, y * (size - 6) * FILTERS)
        sum_across(offset_by(room.responses, y * (size - 2) * FILTERS), size - 2, sums)


@helper
def _read_gains(gains: Floats, room: Room) -> bool:
    """Read the mark's gains into the patch, from the block's corner on.

    Returns whether any pixel was clipped.
    """
    side = room.side
    width = gains.shape[1]
    inside = offset_by(row(gains, 0), MARGIN * (width + 1))
    read_patches(inside, width, room.corners, side, room.step, room.patch)
    clipped = 0
    for y in range(side):
        for x in range(side):
            clipped |= bitmask(room.patch[y * room.step + x] < 1.0)
    return clipped != 0


@helper
def _frame_patterns(K: int, clipped: bool, room: Room) -> None:
    side = room.side
    for k in range(K):
        for y in range(side):
            for x in range(side):
                value = room.patterns[(k * side + y) * side + x]
                if clipped:
                    value *= room.patch[y * room.step + x]
                room.framed[(k * (side + 4) + y + 2) * (side + 4) + x + 2] = value


@helper
def _add_products(A: LanesPointer, y: LanesPointer, count: int, K: int, G: LanesPointer) -> None:
    P = pitch(K)
    for i in range(0, K, 2):
        upper, lower = offset_by(G, i * P), offset_by(G, (i + 1) * P)
        first, second = upper[K], lower[K]
        for j in range(i, K, 2):
            a, b, c, d = column_products(A, count, K, i, j)
            upper[j], upper[j + 1] = upper[j] + a, upper[j + 1] + b
            lower[j], lower[j + 1] = lower[j] + c, lower[j + 1] + d
        third = fourth = fill(SINGLES, 0.0)
        for n in range(0, count, 2):  # two sums each, to hide the latency of one
            first += A[n * K + i] * y[n]
            second += A[n * K + i + 1] * y[n]
            third += A[(n + 1) * K + i] * y[n + 1]
            fourth += A[(n + 1) * K + i + 1] * y[n + 1]
        upper[K], lower[K] = first + third, second + fourth


@helper
def _sum_whitened(
    shared: Floats, own: bool, weights: Floats, K: int, room: Room, G: LanesPointer
) -> None:
    across = room.side + 2
    filled = 0
    for y in range(across):
        for x in range(across):
            place = y * across + x
            rows = offset_by(room.rows, filled * K)
            for k in range(K if own else 0):
                pixels = offset_by(room.framed, (k * (across + 2) + y) * (across + 2) + x)
                respond(pixels, across + 2, offset_by(rows, k), K)
            host = offset_by(room.responses, ((y + 2) * (across + 4) + x + 2) * FILTERS)
            for f in range(FILTERS):
                deviation = sum_down(offset_by(room.sums, place * FILTERS + f), across * FILTERS)
                weight = row(weights, 0)[f] / (deviation + row(weights, 1)[f])
                room.y[filled + f] = weight * host[f]
                if own:
                    for k in range(K):
                        rows[f * K + k] *= weight
                else:
                    for k in range(K):
                        rows[f * K + k] = weight * row(shared, place)[f * K + k]
            filled += FILTERS
            if filled == PLACES * FILTERS or place == across * across - 1:
                _add_products(room.rows, room.y, filled, K, G)
                filled = 0


@helper
def _put_back(soft: Floats, m: int, G: LanesPointer, b: LanesPointer) -> None:
    """Compute c += G b, for the bits whose mark had been taken out."""
    K, M = soft.shape
    P = pitch(K)
    for k in range(K):
        b[k] = load_some(SINGLES, row(soft, k), m, M - m)
    for k in range(K):
        for j in range(K):
            G[k * P + K] += G[min(j, k) * P + max(j, k)] * b[j]


@kernel(
    reads(float32, 3),
    reads(float32),
    reads(int64, 1),
    int64,
    reads(float32, layout="A"),
    reads(float32),
    reads(float32),
    reads(float32),
    writes(float32),
)
def local_grams(
    planes: Floats,
    gains: Floats,
    corners: Indices,
    side: int,
    patterns: Floats,
    shared: Floats,
    weights: Floats,
    soft: Floats,
    groups: Floats,
    space: Space,
) -> None:
    """Fill `groups`, as in per_block/layout.py, for M blocks.

    planes : the host as far as it is known, and then its guides. gains : as in marks.py.
    Both reach MARGIN pixels past every block, and 7 more to the right.
    corners : M, each block's offset in a plane. patterns : M x (K side^2), each carrier's pixels.
    shared : (side + 2)^2 x (FILTERS K), their responses if all blocks share them; or empty.
    weights : 2 x FILTERS. A response's factor is the first / (its window's sum + the second).
    soft : K x M, the bits that have been taken out of the plane.
    """
    K, M = soft.shape
    size = side + 2 * MARGIN
    step = (size + SIDE - 1) // SIDE * SIDE
    framed_size = K * (side + 4) ** 2
    row_count = PLACES * FILTERS
    room = Room(
        side,
        step,
        scratch(space, int64, GROUP),
        scratch(space, SINGLES, size * step),
        scratch(space, SINGLES, len(planes) * (size - 2) ** 2 * FILTERS),
        scratch(space, SINGLES, (size - 2) * (size - 6) * FILTERS),
        scratch(space, SINGLES, K * side * side),
        scratch(space, SINGLES, framed_size),
        scratch(space, SINGLES, row_count * K + 1),
        scratch(space, SINGLES, row_count),
    )
    starts, b = scratch(space, int64, SIDE), scratch(space, SINGLES, K)
    zero = fill(SINGLES, 0.0)
    for n in range(framed_size if len(gains) or not len(shared) else 0):
        room.framed[n] = zero
    for n in range(row_count * K + 1):
        room.rows[n] = zero
    pattern_step = patterns.strides[0] // patterns.itemsize

    for m in range(0, M, GROUP):
        for lane in range(GROUP):  # lanes past the end repeat the last block
            room.corners[lane] = corners[min(m + lane, M - 1)] - MARGIN * (planes.shape[2] + 1)
        _host_responses(planes, room)
        clipped = len(gains) > 0 and _read_gains(gains, room)
        own = clipped or not len(shared)
        if own:
            read_into_lanes(patterns, pattern_step, m, GROUP, starts, scalars(room.patterns))
            _frame_patterns(K, clipped, room)
        G = lanes_at(SINGLES, row(groups, m // GROUP))
        for entry in range(energy_entry(K) + 1):
            G[entry] = zero
        G[variance_entry(K)] = fill(SINGLES, 1.0)
        _sum_whitened(shared, own, weights, K, room, G)
        _put_back(soft, m, G, b)
