"""The lockstep search in float32, where each lane has a tree of its own.

All lanes take the same turns, each to its own nearer child first. A node is skipped only if it is
outside every lane's sphere, so a lane may visit more points than it needs, but never fewer.
"""

from typing import NamedTuple

import numpy as np
from numba import int32

from ..search.frontier import GROUP
from ..simd.aliases import Float32Lanes, Int32Lanes, LanesPointer, Space
from ..simd.compiler import helper
from ..simd.lanes import Lanes, absolute, bitmask, fill, lowest_one, maximum, minimum, where
from ..simd.memory import offset_by, scratch
from .layout import SINGLES, pitch

CODES = Lanes(int32, GROUP)  # of points: bit k is set where b[k] is -1


class Path(NamedTuple):
    """The state of a lockstep search at each level of the tree."""

    bits: LanesPointer
    siblings: LanesPointer  # the distance of the child that was not taken
    codes: LanesPointer  # of the bits from the root down to it


class Nearest(NamedTuple):
    distance: Float32Lanes
    runner_up: Float32Lanes
    code: Int32Lanes
    unfinished: int  # a bit for each lane


@helper
def new_path(space: Space, K: int) -> Path:
    return Path(scratch(space, SINGLES, K), scratch(space, SINGLES, K), scratch(space, CODES, K))


@helper
def search_in_lockstep(
    R: LanesPointer,
    step: int,
    K: int,
    radius: Float32Lanes,
    slack: Float32Lanes,
    most_steps: int,
    path: Path,
) -> Nearest:
    """Visit every point within `slack` of a lane's nearest. R's entries lie `step` apart."""
    P = pitch(K)
    limit = radius + slack
    best = second = fill(SINGLES, np.inf)
    best_code = code = fill(CODES, 0)
    distance = fill(SINGLES, 0.0)
    waiting = 0  # a bit for each level whose other child is inside some sphere
    k = K - 1
    for _ in range(most_steps):
        entries = offset_by(R, k * P * step)
        centre = entries[K * step]
        for j in range(K - 1, k, -1):
            centre -= entries[j * step] * path.bits[j]
        negative = centre < 0.0
        near, far = absolute(centre) - entries[k * step], absolute(centre) + entries[k * step]
        sibling = distance + far * far
        distance += near * near
        code = where(negative, code | (1 << k), code)
        if k > 0:
            path.bits[k] = where(negative, -1.0, fill(SINGLES, 1.0))
            path.siblings[k], path.codes[k] = sibling, code
            waiting |= (bitmask(sibling <= limit) != 0) << k
            if bitmask(distance <= limit):
                k -= 1
                continue
        else:
            second = minimum(minimum(second, sibling), maximum(best, distance))
            best_code = where(distance < best, code, best_code)
            best = minimum(distance, best)
            limit = minimum(best + slack, limit)
        if not waiting:
            return Nearest(best, second, best_code, 0)
        k = lowest_one(waiting)
        waiting &= waiting - 1
        path.bits[k] = 0.0 - path.bits[k]
        distance = path.siblings[k]
        code = path.codes[k] ^ (1 << k)
        k -= 1
    unfinished = bitmask(distance <= limit)
    while waiting:
        unfinished |= bitmask(path.siblings[lowest_one(waiting)] <= limit)
        waiting &= waiting - 1
    return Nearest(best, second, best_code, unfinished)
