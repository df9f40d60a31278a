"""The textbook depth-first search in float64, with one block in each lane.

All lanes walk one tree, each taking its own nearer child first and keeping its own radius, so a
lane makes exactly the decisions of a scalar search. This kernel counts nodes, enforces the node
budget, gives soft output, and takes the second look at whatever float32 left in doubt.
"""

import math
from typing import Any

import numpy as np
from numba import boolean, float64, int8, int64, uint8

from .compiler import helper, kernel, reads, writes
from .control import cancelled, claim
from .lanes import WIDTH, Lanes, bitmask, fill, invert, lane_numbers, square_root, where
from .memory import load_some, row, scratch, store_some

REALS = Lanes(float64, WIDTH)
TIE = 2.0**-43  # values closer than this, relative to the terms that made them, are equal
POLL_STEPS = 1 << 19  # work between two looks for Ctrl-C


@helper
def _project(Y: Any, W: Any, R: Any, m: int, z: Any, zero: Any) -> Any:
    """z = W y. A centre above zero[k] counts as non-negative. Returns the error of z - R b."""
    L, M = Y.shape
    K = W.shape[0]
    error = fill(REALS, 0.0)
    for k in range(K):
        centre, terms, cancelled_terms = fill(REALS, 0.0), fill(REALS, 0.0), 0.0
        for i in range(L):
            term = row(W, k)[i] * load_some(REALS, row(Y, i), m, M - m)
            centre += term
            terms += term * term
        for j in range(k, K):
            cancelled_terms += row(R, k)[j] * row(R, k)[j]
        z[k], zero[k] = centre, -TIE * (square_root(terms) + math.sqrt(cancelled_terms))
        error -= zero[k]
    return error


@helper
def _centre(R: Any, k: int, z: Any, path: Any) -> Any:
    centre, weights = z[k], row(R, k)
    for j in range(R.shape[0] - 1, k, -1):
        centre -= weights[j] * path[j]
    return centre


@helper
def _with_ties(distance: Any, error: Any) -> Any:
    return distance + error * (square_root(distance) + error)


@helper
def _keep_best(K: int, levels: Any, path: Any, best: Any, nearer: Any, no_farther: Any) -> None:
    """Of two equally near points, the one with +1 in the first row where they differ wins."""
    preferred = fill(REALS, 0.0)
    if bitmask(no_farther & invert(nearer)):
        for bit_row in range(K - 1, -1, -1):
            difference = path[levels[bit_row]] - best[levels[bit_row]]
            preferred = where(difference * difference > 0.0, difference, preferred)
    wins = no_farther & (nearer | (preferred > 0.0))
    for k in range(K):
        best[k] = where(wins, path[k], best[k])


@helper
def _keep_rivals(K: int, path: Any, distance: Any, inside: Any, plus: Any, minus: Any) -> None:
    """Track the nearest point with each bit at +1, and at -1."""
    for k in range(K):
        plus[k] = where(inside & (path[k] > 0.0) & (distance < plus[k]), distance, plus[k])
        minus[k] = where(inside & (path[k] < 0.0) & (distance < minus[k]), distance, minus[k])


@kernel(
    reads(float64, layout="A"),
    reads(float64, layout="A"),
    reads(float64),
    reads(int64, 1),
    boolean,
    float64,
    float64,
    writes(int8, layout="A"),
    writes(uint8, 1),
    writes(int64, 1),
    writes(float64, layout="A"),
    writes(int64, 1),
)
def lockstep(
    Y: Any,
    W: Any,
    R: Any,
    order: Any,
    seeded: bool,
    max_nodes: float,
    margin: float,
    bits: Any,
    exact: Any,
    nodes: Any,
    gaps: Any,
    control: Any,
) -> int:
    """bits[order] = argmin |W y - R b|, or the best of `max_nodes` (at least K) evaluations.

    With `seeded`, the point already in `bits` sets the first radius. With a `margin`, `gaps` gets
    each bit's nearest squared distance at -1 less that at +1, clipped to the margin.
    """
    K, M = W.shape[0], Y.shape[1]
    z, zero, centres = scratch(REALS, K), scratch(REALS, K), scratch(REALS, K)
    path, best = scratch(REALS, K), scratch(REALS, K)
    plus, minus = scratch(REALS, K), scratch(REALS, K)
    # inside[k] is 1 in the lanes whose own search goes on from the node at level k.
    partial, inside = scratch(REALS, K + 1), scratch(REALS, K + 1)
    flipped, levels = scratch(int64, K), scratch(int64, K)
    for k in range(K):
        levels[order[k]] = k
    partial[K], inside[K] = fill(REALS, 0.0), fill(REALS, 1.0)

    steps = 0
    while True:
        m = claim(control, WIDTH)
        if m >= M:
            return 0
        error = _project(Y, W, R, m, z, zero)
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

        k, descending = K - 1, True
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
            flipped[k], descending = not descending, False
            count += wanted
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
                k, descending = k - 1, True
            else:
                nearer = _with_ties(distance, error) < radius
                _keep_best(K, levels, path, best, nearer, alive & (distance + margin <= limit))
                radius = where(alive & (distance < radius), distance, radius)
                limit = where(alive, _with_ties(radius, error) + margin, limit)
                if margin > 0.0:
                    _keep_rivals(K, path, distance, alive, plus, minus)
                else:
                    k += 1  # the other leaf is no nearer
            steps += 1
            if steps % POLL_STEPS == 0 and cancelled(control):
                return 0

        store_some(row(exact, 0), m, cut < 1.0, M - m)
        store_some(row(nodes, 0), m, count, M - m)
        for k in range(K):
            store_some(row(bits, order[k]), m, best[k], M - m)
            if margin > 0.0:
                gap = where(best[k] > 0.0, minus[k], plus[k]) - radius
                gap = where(gap > 0.0, where(gap < margin, gap, margin), 0.0)
                store_some(row(gaps, order[k]), m, gap * best[k], M - m)
