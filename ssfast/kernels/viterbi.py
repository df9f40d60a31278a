"""Soft-decision Viterbi decoding of a terminated rate-1/3 convolutional code with 64 states."""

import numpy as np
from numba import float64, int64, uint8

from ..checks import Floats
from .simd.aliases import (
    Bytes,
    Indices,
    Space,
)
from .simd.compiler import kernel, reads, writes
from .simd.memory import row, scratch

STATES = 64


@kernel(reads(float64), reads(int64, 1), writes(uint8), writes(uint8, 1))
def viterbi(evidence: Floats, outputs: Indices, choices: Bytes, bits: Bytes, space: Space) -> None:
    """Fill `bits` with the likeliest input, the flushing zeros included.

    `evidence` is steps x 3, positive for a 0. A register holds the last seven inputs, the newest
    in bit 0, and outputs[register] packs its three coded bits. `choices` is steps x 64 of space.
    """
    scores, branches = scratch(space, float64, 2 * STATES), scratch(space, float64, 8)
    for state in range(STATES):
        scores[state] = -np.inf if state else 0.0
    for step in range(len(bits)):
        old, new = step % 2 * STATES, (step + 1) % 2 * STATES
        a, b, c = row(evidence, step)[0], row(evidence, step)[1], row(evidence, step)[2]
        for coded in range(8):
            branches[coded] = -(coded & 1) * a - (coded >> 1 & 1) * b - (coded >> 2) * c
        for state in range(STATES):
            zero = scores[old + (state >> 1)] + branches[row(outputs, 0)[state]]
            one = scores[old + (state >> 1) + 32] + branches[row(outputs, 0)[state + STATES]]
            row(choices, step)[state] = one > zero
            scores[new + state] = one if one > zero else zero
    state = 0
    for step in range(len(bits) - 1, -1, -1):
        bits[step] = state & 1
        state = state >> 1 | int(row(choices, step)[state]) << 5
