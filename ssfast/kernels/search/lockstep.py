"""The lockstep search: the textbook depth-first search in float64, with one block in each lane.

All lanes walk one tree, each taking its own nearer child first and keeping its own radius, so a
lane makes exactly the decisions of a scalar search. It counts nodes, and decides whatever float32
left in doubt.
"""

import math

import numpy as np
from numba import boolean, float64, int8, int64, uint8

from ...core.checks import Bits, Floats
from ...core.parallel import Control
from ..simd.aliases import Bytes, Float64Lanes, Indices, LanesPointer, Mask, Space
from ..simd.compiler import helper, kernel, reads, writes
from ..simd.control import cancelled, claim
from ..simd.lanes import WIDTH, Lanes, bitmask, fill, invert, lane_numbers, square_root, where
from ..simd.memory import load_some, row, scalars, scratch, store_some
from .ties import TieBreak, challenger_wins, new_tie_break

REALS = Lanes(float64, WIDTH)
ZERO = 2.0**-50.5  # times sqrt(L): a centre smaller than this share of its terms is a rounded zero
CLOSE = 2.0**-43  # distances this close, relative to the terms that made them, go to ties.py
POLL_STEPS = 1 << 19  # work between two looks for Ctrl-C


@helper
def _project(
    Y: Floats, W: Floats, R: Floats, m: int, z: LanesPointer, zero: LanesPointer
) -> Float64Lanes:
    """Compute z = W y.

    A centre above zero[k] counts as non-negative. Returns the error of z - R b.
    """
    L, M = Y.shape
    K = W.shape[0]
    error = fill(REALS, 0.0)
    for k in range(K):
        centre = fill(REALS, 0.0)
        terms = fill(REALS, 0.0)
        cancelled_terms = 0.0
        for i in range(L):
            term = row(W, k)[i] * load_some(REALS, row(Y, i), m, M - m)
            centre += term
            terms += term * term
        for j in range(k, K):
            cancelled_terms += row(R, k)[j] * row(R, k)[j]
        size = square_root(terms) + math.sqrt(cancelled_terms)
        z[k] = centre
        zero[k] = -ZERO * math.sqrt(L) * size
        error += CLOSE * size
    return error


@helper
def _centre(R: Floats, k: int, z: LanesPointer, path: LanesPointer) -> Float64Lanes:
    centre = z[k]
    weights = row(R, k)
    for j in range(R.shape[0] - 1, k, -1):
        centre -= weights[j] * path[j]
    return centre


@helper
def _with_ties(distance: Float64Lanes, error: Float64Lanes) -> Float64Lanes:
    return distance + error * (square_root(distance) + error)


@helper
def _keep_best(
    path: LanesPointer,
    best: LanesPointer,
    nearer: Mask,
    tied: Mask,
    order: Indices,
    tie_break: TieBreak,
    Y: Floats,
    m: int,
    V: Floats,
    T: Floats,
) -> int:
    """Take the path where it is `nearer`, or wins a tie. Returns the ties that were decided."""
    K = len(order)
    differences = fill(REALS, 0.0)
    ties = 0
    for k in range(K):
        best[k] = where(nearer, path[k], best[k])
        differences += 1.0 - path[k] * best[k]
    tied_lanes = bitmask(tied & (differences > 0.0))
    for lane in range(WIDTH if tied_lanes else 0):
        if tied_lanes >> lane & 1:
            ties += 1
            for k in range(K):
                tie_break.candidate[order[k]] = scalars(path)[k * WIDTH + lane]
                tie_break.incumbent[order[k]] = scalars(best)[k * WIDTH + lane]
            for k in range(K if challenger_wins(tie_break, Y, m + lane, V, T) else 0):
                scalars(best)[k * WIDTH + lane] = scalars(path)[k * WIDTH + lane]
    return ties


@helper
def _keep_least_by_bit(
    K: int,
    path: LanesPointer,
    distance: Float64Lanes,
    inside: Mask,
    plus: LanesPointer,
    minus: LanesPointer,
) -> None:
    """Track the nearest point with each bit at +1, and at -1."""
    for k in range(K):
        plus[k] = where(inside & (path[k] > 0.0) & (distance < plus[k]), distance, plus[k])
        minus[k] = where(inside & (path[k] < 0.0) & (distance < minus[k]), distance, minus[k])


@kernel(
    reads(float64, layout="A"),
    reads(float64, layout="A"),
    reads(float64),
    reads(int64, 1),
    reads(float64),
    reads(float64),
    boolean,
    float64,
    reads(float64, 1),
    writes(int8, layout="A"),
    writes(uint8, 1),
    writes(int64, 1),
    writes(float64, layout="A"),
    writes(int64, 1),
    returns=int64,
)
def lockstep(
    Y: Floats,
    W: Floats,
    R: Floats,
    order: Indices,
    V: Floats,
    T: Floats,
    seeded: bool,
    max_nodes: float,
    margins: Floats,
    bits: Bits,
    exact: Bytes,
    nodes: Indices,
    gaps: Floats,
    control: Control,
    space: Space,
) -> int:
    """Find bits[order] = argmin |W y - R b|, or the best of `max_nodes` (at least K) evaluations.

    Y : L x M. W : K x L. R : K x K. order : K. bits : K x M. exact, nodes : M.
    V, T : as in ties.py. If V is empty the search is plain SIC, and `max_nodes` must be K.
    With `seeded`, the point already in `bits` sets the first radius.
    margins : M, or empty. gaps : K x M, how much farther the nearest point with each bit flipped
    is, up to the block's margin.
    """
    K = W.shape[0]
    L, M = Y.shape
    soft = len(margins) > 0
    z, zero, centres = scratch(space, REALS, K), scratch(space, REALS, K), scratch(space, REALS, K)
    path, best = scratch(space, REALS, K), scratch(space, REALS, K)
    plus, minus = scratch(space, REALS, K), scratch(space, REALS, K)
    # inside[k] is 1 in the lanes whose own search goes on from the node at level k.
    partial, inside = scratch(space, REALS, K + 1), scratch(space, REALS, K + 1)
    flipped = scratch(space, int64, K)
    tie_break = new_tie_break(space, L, K)
    partial[K], inside[K] = fill(REALS, 0.0), fill(REALS, 1.0)

    steps = 0
    while True:
        m = claim(control, WIDTH)
        if m >= M:
            return 0
        error = _project(Y, W, R, m, z, zero)
        margin = load_some(REALS, row(margins, 0), m, M - m if soft else 0)
        radius = fill(REALS, 0.0 if seeded else np.inf)
        for k in range(K - 1, -1, -1):
            plus[k] = minus[k] = fill(REALS, np.inf)
            best[k] = fill(REALS, 1.0)
            if seeded:
                best[k] = load_some(REALS, row(bits, order[k]), m, M - m)
                miss = _centre(R, k, z, best) - row(R, k)[k] * best[k]
                radius += miss * miss
        limit = where(error > 0.0, _with_ties(radius, error), radius) + margin
        # Lanes past the end of Y would tie everywhere, so they drop out at the root.
        limit = where(lane_numbers(REALS) < M - m, limit, -1.0)
        count, cut = fill(REALS, 0.0), fill(REALS, 0.0)

        k = K - 1
        descending = True
        while k < K:
            if descending:
                centres[k] = _centre(R, k, z, path)
                path[k] = where(centres[k] < zero[k], -1.0, fill(REALS, 1.0))
                wanted = inside[k + 1]
            elif not flipped[k]:
                path[k] = 0.0 - path[k]
                wanted = inside[k]
            else:
                k += 1
                continue
            # The second leaf is no nearer than the first but for rounding, so it is not a node.
            if descending or k > 0 or soft:
                count += wanted
            flipped[k], descending = not descending, False
            spent = count > max_nodes
            count, cut = where(spent, max_nodes, count), where(spent, 1.0, cut)
            miss = centres[k] - row(R, k)[k] * path[k]
            distance = partial[k + 1] + miss * miss
            inside[k] = where((distance <= limit) & invert(spent), wanted, 0.0)
            alive = inside[k] > 0.0
            if not bitmask(alive):
                k += 1
            elif k > 0:
                partial[k] = distance
                k = k - 1
                descending = True
            else:
                nearer = alive & (_with_ties(distance, error) < radius)
                tied = alive & (distance + margin <= limit)
                steps += L * _keep_best(path, best, nearer, tied, order, tie_break, Y, m, V, T)
                radius = where(alive & (distance < radius), distance, radius)
                limit = where(alive, _with_ties(radius, error) + margin, limit)
                if soft:
                    _keep_least_by_bit(K, path, distance, alive, plus, minus)
                if len(V) == 0:
                    k = K
            steps += 1
            if steps > POLL_STEPS:
                steps = 0
                if cancelled(control):
                    return 0

        store_some(row(exact, 0), m, cut < 1.0, M - m)
        store_some(row(nodes, 0), m, count, M - m)
        for k in range(K):
            store_some(row(bits, order[k]), m, best[k], M - m)
            if soft:
                gap = where(best[k] > 0.0, minus[k], plus[k]) - radius
                gap = where(gap > 0.0, where(gap < margin, gap, margin), 0.0)
                store_some(row(gaps, order[k]), m, gap, M - m)
