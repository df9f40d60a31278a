"""The default sphere decoder: SIC with a proof of optimality, then a search of what is unproved.

All of it runs in float32. A block is settled only if its nearest point beats every other by more
than rounding can explain; the caller gives the rest to the float64 search.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import float32, int32, int64

from .compiler import compile_kernel, helper
from .control import cancelled, claim
from .frontier import DIGITS, GROUP, POLL_NODES, REALS, ROOM, WORDS, build_tables, path_bit, search
from .lanes import (
    WIDTH,
    absolute,
    bitmask,
    compress,
    count_ones,
    fill,
    invert,
    lane_numbers,
    minimum,
    square_root,
)
from .memory import load, row, scalars, scratch, store
from .strip import (
    FLOATS,
    ROUNDING,
    STRIP,
    UNDERFLOW,
    cancel,
    decide,
    first_look_types,
    narrow,
    project,
    read_strip,
    write_trust,
)


@helper
def _step(centre: Any, half_gap: float, distance: Any, floor: Any) -> tuple[Any, Any]:
    """Go on to the nearer child; the other one lowers the floor."""
    near, far = absolute(centre) - half_gap, absolute(centre) + half_gap
    return distance + near * near, minimum(floor, distance + far * far)


@helper
def _babai(
    W: Any, R: Any, order: Any, Y: Any, m: int, y: Any, z: Any, path: Any, bits: Any
) -> tuple[Any, Any]:
    """Write z = W y and the SIC point. Returns its distance, and a floor under every other point's.

    Any other point leaves the SIC path at some level, and is at least as far as that node.
    """
    K = len(order)
    distance, floor = fill(FLOATS, 0.0), fill(FLOATS, np.inf)
    for k in range(K - 1, -1, -2):
        upper, lower = project(W, K, k, Y, m, y)
        z[max(k - 1, 0)], z[k] = lower, upper
        upper, lower = cancel(R, K, k, upper, lower, path)
        path[k] = decide(upper, bits, order[k], m)
        distance, floor = _step(upper, R[k * K + k], distance, floor)
        if k > 0:
            lower -= R[(k - 1) * K + k] * path[k]
            path[k - 1] = decide(lower, bits, order[k - 1], m)
            distance, floor = _step(lower, R[(k - 1) * (K + 1)], distance, floor)
    return distance, floor


@helper
def _pack(z: Any, fields: int, chosen: int, m: int, waiting: Any, count: int) -> int:
    """Append the chosen lanes of a strip to the queue. Returns its new length."""
    queue, stride, blocks = waiting
    for lane in range(0, STRIP, WIDTH):
        these = chosen >> lane & ((1 << WIDTH) - 1)
        for field in range(fields):
            values = load(REALS, scalars(z), field * STRIP + lane)
            store(queue, field * stride + count, compress(values, these))
        store(blocks, count, compress(lane_numbers(WORDS) + (m + lane), these))
        count += count_ones(these)
    return count


@helper
def _settle(
    K: int,
    order: Any,
    group: Any,
    blocks: Any,
    leaves: Any,
    finished: bool,
    start: int,
    bits: Any,
    settled: Any,
) -> int:
    """Write the points that beat SIC's. Returns how many of the group stay in doubt."""
    queue, stride, at, size = group
    best, second, best_low, best_high = leaves
    doubts = 0
    for lane in range(size):
        m, slack = start + blocks[at + lane], queue[(K + 1) * stride + at + lane]
        if best[lane] < queue[K * stride + at + lane] - slack / 2:
            for depth in range(K):
                row(bits, order[K - 1 - depth])[m] = path_bit(
                    best_low[lane], best_high[lane], depth
                )
        if not (finished and second[lane] - best[lane] > slack):
            row(settled, 0)[m] = 0
            doubts += 1
    return doubts


def _sphere(
    Y: Any, W: Any, R: Any, order: Any, budget: int, bits: Any, settled: Any, control: Any
) -> int:
    """bits[order] = argmin |W y - R b|. Returns 0 if every block is `settled`.

    A group of blocks that needs `budget` nodes or more is left unsettled, at its best points.
    """
    L, M = Y.shape
    K = W.shape[0]
    tile = 1024 if K <= 16 else STRIP  # claimed at a time: deep trees need finer sharing
    stride, room = tile + 3 * WIDTH, (K + 1) * ROOM
    W32, R32 = scratch(float32, K * L), scratch(float32, K * K)
    y, z, path = scratch(FLOATS, L), scratch(FLOATS, K + 2), scratch(FLOATS, K)
    queue, blocks = scratch(float32, (K + 2) * stride), scratch(int32, stride)
    tables = scratch(REALS, K * 2 * DIGITS)
    nodes = scratch(float32, room), scratch(int32, room), scratch(int32, room)
    tree = R32, K, tables, nodes, scratch(int64, K)
    leaves = (
        scratch(float32, GROUP),
        scratch(float32, GROUP),
        scratch(int32, GROUP),
        scratch(int32, GROUP),
    )

    W_energy, R_energy, finest = 0.0, 0.0, np.inf
    for k in range(K):
        W_energy += narrow(W, k, 1.0, W32) ** 2
        R_energy += narrow(R, k, 1.0, R32) ** 2 * (K - k)
        finest = min(finest, row(R, k)[k] ** 2)
    gain = (L + K + 4) * ROUNDING
    y_gain, R_error = gain * W_energy**0.5, gain * R_energy**0.5
    build_tables(R32, K, tables)

    doubts = work = 0
    while True:
        start = claim(control, tile)
        if start >= M:
            return doubts
        count = 0
        for m in range(start, min(start + tile, M), STRIP):
            error = y_gain * square_root(read_strip(Y, m, y)) + R_error  # of z - R b, at most
            distance, floor = _babai(W32, R32, order, Y, m, y, z, path, bits)
            # More than the errors of two squared distances together.
            slack = error * (5.0 * square_root(distance) + 16.0 * error)
            slack += 3 * gain * distance + UNDERFLOW
            proved = floor > distance + slack
            trusted = proved | (16.0 * slack < distance + finest)
            doubts += write_trust(settled, m, trusted)
            unproved = bitmask(trusted & invert(proved))
            if M - m < STRIP:
                unproved &= (1 << (M - m)) - 1
            if unproved:
                z[K], z[K + 1] = distance, slack
                count = _pack(z, K + 2, unproved, m - start, (queue, stride, blocks), count)
        for at in range(0, count, GROUP):
            group = queue, stride, at, min(GROUP, count - at)
            spent = search(tree, group, leaves, budget, control)
            doubts += _settle(K, order, group, blocks, leaves, spent < budget, start, bits, settled)
            work += spent
            if work > POLL_NODES:
                work = 0
                if cancelled(control):
                    return doubts


@functools.cache
def sphere_for(dtype: np.dtype[Any]) -> Callable[..., int]:
    """The kernel for float32 or float64 input."""
    return compile_kernel(_sphere, *first_look_types(dtype, int64))
