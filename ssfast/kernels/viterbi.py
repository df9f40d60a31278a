"""Soft-decision Viterbi decoding of a terminated rate-1/3 convolutional code with 64 states."""

import numpy as np
from numba import float32, float64, int64, uint8

from ..core.checks import Floats
from .simd.aliases import (
    Bytes,
    Indices,
    Space,
)
from .simd.compiler import kernel, reads, writes
from .simd.memory import row, scratch

STATES = 64


@kernel(reads(float64), reads(int64, 1), writes(float32), writes(float32), writes(uint8))
def viterbi(
    evidence: Floats, outputs: Indices, margins: Floats, losses: Floats, bits: Bytes, space: Space
) -> None:
    """Fill the rows of `bits` with the likeliest inputs, in order, the flushing zeros included.

    `evidence` is steps x 3, positive for a 0. A register holds the last seven inputs, the newest
    in bit 0, and outputs[register] packs its three coded bits. `margins` is steps x 64 of space,
    and `losses` is space in the shape of `bits`.

    This is serial list decoding. Each further path follows an earlier one back from the end, takes
    the losing branch at one step, and takes the winning ones before that.
    """
    scores, branches = scratch(space, float64, 2 * STATES), scratch(space, float64, 8)
    paths, steps = bits.shape
    # Each path's cheapest step to leave at.
    forks = scratch(space, int64, paths)
    last_parent = 0
    for state in range(STATES):
        scores[state] = -np.inf if state else 0.0
    for step in range(steps):
        old = step % 2 * STATES
        new = (step + 1) % 2 * STATES
        a, b, c = row(evidence, step)[0], row(evidence, step)[1], row(evidence, step)[2]
        for coded in range(8):
            branches[coded] = -(coded & 1) * a - (coded >> 1 & 1) * b - (coded >> 2) * c
        for state in range(STATES):
            zero = scores[old + (state >> 1)] + branches[row(outputs, 0)[state]]
            one = scores[old + (state >> 1) + 32] + branches[row(outputs, 0)[state + STATES]]
            row(margins, step)[state] = one - zero
            scores[new + state] = one if one > zero else zero
    for path in range(paths):
        parent, fork, loss = 0, steps, 0.0
        if path:  # only the last path and its parent have new losses
            for changed in (path - 1, last_parent):
                forks[changed] = 0
                for step in range(steps):
                    if row(losses, changed)[step] < row(losses, changed)[forks[changed]]:
                        forks[changed] = step
            for earlier in range(path):
                if row(losses, earlier)[forks[earlier]] < row(losses, parent)[forks[parent]]:
                    parent = earlier
            fork = forks[parent]
            last_parent = parent
            loss = row(losses, parent)[fork]
            row(losses, parent)[fork] = np.inf
        state = 0
        for step in range(steps - 1, -1, -1):
            margin = row(margins, step)[state]
            row(bits, path)[step] = state & 1
            row(losses, path)[step] = loss + abs(margin) if step < fork else np.inf
            oldest = int((margin > 0) != (step == fork))
            if step > fork:
                oldest = row(bits, parent)[step - 6]
            state = state >> 1 | oldest << 5
