"""ZF, MMSE and SIC from each block's G and c.

G has the square of V's condition number, which in float32 would leave a tenth of square blocks in
doubt. So this runs in float64, and still flags each sign that rounding might flip.
"""

from typing import NamedTuple

import numpy as np
from numba import boolean, float64, int8, int32, int64, uint8

from ...core.checks import Bits, Floats
from ..algebra.factor import AS_GIVEN, BY_NORM, LONGEST, V_BLAST
from ..simd.aliases import Bytes, Float64Lanes, Int32Pointer, LanesPointer, Mask, Space
from ..simd.compiler import helper, kernel, writes
from ..simd.lanes import Lanes, fill, minimum, square_root, where
from ..simd.memory import lanes_at, offset_by, row, scalars, scratch, store_some
from .layout import DOUBLES, cholesky, energy_entry, pitch, variance_entry
from .ordering import LANES, in_given_order, is_reordered, order_by_norm, order_by_v_blast, reorder

SIGNS = Lanes(int8, LANES)
ROUNDING = 2.0**-53
SMALLEST, LARGEST = 1e-45, 1e45  # lengths whose products stay far inside float64
# Up to this condition, a ratio has eight true digits, and V-BLAST's order is that of a QR.
WELL_CONDITIONED = 1e4


@helper
def _invert(R: LanesPointer, K: int, inverse: LanesPointer, variances: LanesPointer) -> None:
    """Form the upper triangle of R^-1, as K x K, and the diagonal of (R'R)^-1."""
    P = pitch(K)
    for i in range(K - 1, -1, -1):
        inverse[i * K + i] = reciprocal = 1.0 / R[i * P + i]
        variance = reciprocal * reciprocal
        for j in range(i + 1, K):
            total = fill(DOUBLES, 0.0)
            for n in range(i + 1, j + 1):
                total -= R[i * P + n] * inverse[n * K + j]
            inverse[i * K + j] = entry = total * reciprocal
            variance += entry * entry
        variances[i] = variance


@helper
def _times_own_transpose(upper: LanesPointer, K: int) -> None:
    """Replace an upper triangular U by the upper triangle of U U'."""
    for i in range(K):
        for j in range(i, K):
            total = fill(DOUBLES, 0.0)
            for n in range(j, K):
                total += upper[i * K + n] * upper[j * K + n]
            upper[i * K + j] = total


@helper
def substitute(
    R: LanesPointer,
    inverse: LanesPointer,
    variances: LanesPointer,
    K: int,
    feedback: bool,
    fed: LanesPointer,
    weighted: LanesPointer,
) -> Float64Lanes:
    """Give each level's output over its variance. Returns the least |output| over its deviation.

    The deviations are those of the linear detector, which are never under SIC's.
    """
    least = fill(DOUBLES, np.inf)
    for k in range(K - 1, -1, -1):
        entries = offset_by(R, k * pitch(K))
        centre = entries[K]
        for j in range(K - 1, k, -1):
            centre -= entries[j] * fed[j]
        output = centre * inverse[k * K + k]
        precision = 1.0 / variances[k]
        least = minimum(least, output * output * precision)
        if feedback:
            fed[k] = where(output < 0.0, -1.0, fill(DOUBLES, 1.0))
            weighted[k] = centre * entries[k]
        else:
            fed[k] = output
            weighted[k] = output * precision
    return square_root(least)


class Room(NamedTuple):
    R: LanesPointer
    inverse: LanesPointer
    variances: LanesPointer  # the diagonal of (R'R)^-1
    order: LanesPointer
    first: LanesPointer  # K entries to work in
    second: LanesPointer  # and K more
    numbers: Int32Pointer  # the order, as K x LANES


@helper
def new_room(space: Space, K: int) -> Room:
    return Room(
        scratch(space, DOUBLES, (K + 1) * pitch(K)),
        scratch(space, DOUBLES, K * K),
        scratch(space, DOUBLES, K),
        scratch(space, DOUBLES, K),
        scratch(space, DOUBLES, K),
        scratch(space, DOUBLES, K),
        scratch(space, int32, K * LANES),
    )


@helper
def factor_in_order(
    G: LanesPointer, K: int, ordering: int, shift: Float64Lanes, room: Room
) -> bool:
    """Put G in each lane's order, and factor G + shift I. Returns whether any level has moved."""
    if ordering == BY_NORM:
        order_by_norm(G, K, room.first, room.order)
    # One loop, so that each helper is inlined, and so compiled, only once.
    ordered = ordering != V_BLAST
    reordered = False
    while True:
        if ordered and ordering != AS_GIVEN and is_reordered(room.order, K):
            for n in range(K * LANES):
                room.numbers[n] = int32(scalars(room.order)[n])
            reorder(G, K, LANES, room.numbers, room.R)
            reordered = True
        cholesky(G, K, shift, room.R)
        _invert(room.R, K, room.inverse, room.variances)
        if ordered:
            return reordered
        _times_own_transpose(room.inverse, K)
        order_by_v_blast(room.inverse, K, room.first, room.second, room.order)
        ordered = True


@helper
def rounding_of(
    G: LanesPointer,
    L: int,
    K: int,
    regularize: bool,
    most_condition: float,
    variances: LanesPointer,
) -> tuple[Float64Lanes, Float64Lanes, Mask]:
    """Return 4 g q^2 and sum(n), as `decide_groups` defines them, and the lanes where they hold."""
    noise = G[variance_entry(K)]
    shift = noise * (1.0 if regularize else 0.0)
    condition = N = fill(DOUBLES, 0.0)
    shortest = fill(DOUBLES, np.inf)
    for k in range(K):
        length = square_root(G[k * pitch(K) + k] + shift)
        condition += length * square_root(variances[k])
        N += length
        shortest = minimum(length, shortest)
    share = 4 * (L + 3 * K + 10) * ROUNDING * condition * condition
    trusted = (share < 1.0) & (condition < most_condition) & (shortest > SMALLEST)
    trusted = trusted & (N + square_root(G[energy_entry(K)]) < LARGEST)
    if regularize:  # a longer carrier gets a larger shift than the others
        trusted = trusted & (N * N < LONGEST**2 * noise)
    return share, N, trusted


@kernel(
    writes(float64),
    int64,
    int64,
    boolean,
    boolean,
    writes(int8, layout="A"),
    writes(uint8, 1),
    writes(float64, layout="A"),
)
def decide_groups(
    groups: Floats,
    L: int,
    ordering: int,
    regularize: bool,
    feedback: bool,
    bits: Bits,
    status: Bytes,
    llr: Floats,
    space: Space,
) -> None:
    """Run ZF; or with `regularize`, MMSE; or with `feedback`, SIC.

    `status` is 1 where it can be trusted.

    groups : as in layout.py, with sums of L terms. bits : K x M. status : M. llr : K x M, or empty.

    Let n^2 and s^2 be the diagonals of A = G + shift I and of its inverse, and q = sum(n s). A is
    off by at most g n[i] n[j], and no entry of its inverse exceeds s[i] s[j]. So output k is off by
    at most 4 g q^2 s[k] |y|, where SIC's feedback adds up to sum(n) to |y|.
    """
    K, M = bits.shape
    soft = len(llr) > 0
    room = new_room(space, K)
    R, inverse, variances, order, fed, weighted, _ = room
    most_condition = WELL_CONDITIONED if soft or ordering == V_BLAST else np.inf
    for m in range(0, M, LANES):
        G = lanes_at(DOUBLES, row(groups, m // LANES))
        noise = G[variance_entry(K)]
        y_length = square_root(G[energy_entry(K)])
        shift = noise * (1.0 if regularize else 0.0)
        reordered = factor_in_order(G, K, ordering, shift, room)
        margin = substitute(R, inverse, variances, K, feedback, fed, weighted)
        share, N, trusted = rounding_of(G, L, K, regularize, most_condition, variances)
        trusted = trusted & (share * (y_length + N * (1.0 if feedback else 0.0)) <= margin)
        store_some(row(status, 0), m, trusted, M - m)
        for k in range(K):
            value = in_given_order(weighted, K, order, k) if reordered else weighted[k]
            store_some(row(bits, k), m, where(value < 0.0, -1, fill(SIGNS, 1)), M - m)
            if soft:
                store_some(row(llr, k), m, 2.0 * value / noise, M - m)
