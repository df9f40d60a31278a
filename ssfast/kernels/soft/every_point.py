"""Soft output by trying every point, in float64, with a block in each lane.

A point is the set of its bits that are -1. Its cost is a quarter of b'G b - 2 c'b, less that of
the empty set:

    sum(alone[k] for k in S) + sum(2 G[j, k] for j < k in S)
    alone[k] = c[k] - sum(G[j, k] for j != k)

The four lowest bits pick a column, and the others a row. A row's 16 costs are formed in registers,
and only the least of each row and of each column is kept. Each bit's two minima follow from those.
"""

from typing import NamedTuple

import numpy as np
from numba import boolean, float64, int8, int64, uint8

from ...core.checks import Bits, Floats
from ...core.parallel import Control
from ..algebra.moments import REGISTER, REGISTER_STEP, Four
from ..per_block.layout import DOUBLES, energy_entry, pitch, variance_entry
from ..per_block.one_pass import SIGNS
from ..per_block.ordering import LANES
from ..priors import PRIOR, load_each, shift_in_group
from ..simd.aliases import Bytes, Float64Lanes, Float64Pointer, LanesPointer, Space
from ..simd.compiler import helper, kernel, reads, writes
from ..simd.control import cancelled, claim
from ..simd.lanes import absolute, fill, lowest_one, maximum, minimum, square_root, where
from ..simd.memory import (
    lanes_at,
    load,
    load_some,
    offset_by,
    prefetch,
    row,
    scalars,
    scratch,
    store,
    store_some,
)

LOW = 4  # bits that pick a column. With fewer carriers, the others are of length zero
CLOSE = 2.0**-36  # of the terms of a cost: a smaller lead may be rounding, or a tie
UNDERFLOW = 1e-280
TILE = 512  # blocks claimed at a time
POLL_POINTS = 1 << 28  # between two looks for Ctrl-C


class Table(NamedTuple):
    couplings: LanesPointer  # the sum of each row of G, off its diagonal
    links: LanesPointer  # [high bit, low bit]: 2 G
    pairs: LanesPointer  # the cost of the pairs among each column's own bits
    row_pairs: LanesPointer  # and among each row's
    alone: LanesPointer
    rows: LanesPointer  # each row's least cost
    columns: LanesPointer  # each column's least cost
    shifts: LanesPointer  # what the priors have added to c
    leads: LanesPointer  # each bit's least cost with -1, less that with +1


@helper
def _zeros(space: Space, count: int) -> LanesPointer:
    vectors = scratch(space, DOUBLES, count)
    for i in range(count):
        vectors[i] = fill(DOUBLES, 0.0)
    return vectors


@helper
def _new_table(space: Space, K: int) -> Table:
    high = max(K - LOW, 0)
    return Table(
        scratch(space, DOUBLES, K),
        _zeros(space, (high + 1) * LOW),
        _zeros(space, 1 << LOW),
        scratch(space, DOUBLES, 1 << high),
        _zeros(space, LOW + high + 1),
        scratch(space, DOUBLES, 1 << high),
        scratch(space, DOUBLES, 1 << LOW),
        _zeros(space, K),
        scratch(space, DOUBLES, LOW + high),
    )


@helper
def _list_pairs(G: LanesPointer, P: int, first: int, bits: int, costs: LanesPointer) -> None:
    """For each set of the `bits` bits from `first` on, list the cost of the pairs in it."""
    costs[0] = fill(DOUBLES, 0.0)
    for k in range(bits):
        flipped = offset_by(costs, 1 << k)
        flipped[0] = fill(DOUBLES, 0.0)
        for j in range(k):
            link = 2.0 * G[(first + j) * P + first + k]
            for earlier in range(1 << j):
                flipped[earlier + (1 << j)] = flipped[earlier] + link
        for earlier in range(1 << k):
            flipped[earlier] += costs[earlier]


@helper
def _list_carriers(G: LanesPointer, K: int, table: Table) -> None:
    """Fill in the parts of the table that depend on G alone."""
    P = pitch(K)
    for k in range(K):
        coupling = fill(DOUBLES, 0.0)
        for j in range(k):
            coupling += G[j * P + k]
        for j in range(k + 1, K):
            coupling += G[k * P + j]
        table.couplings[k] = coupling
    for k in range(LOW, K):
        for j in range(LOW):
            table.links[(k - LOW) * LOW + j] = 2.0 * G[j * P + k]
    _list_pairs(G, P, 0, min(K, LOW), table.pairs)
    for column in range(1 << min(K, LOW), 1 << LOW):  # a spare bit adds nothing
        table.pairs[column] = table.pairs[column & ((1 << K) - 1)]
    _list_pairs(G, P, LOW, K - LOW, table.row_pairs)


@helper
def _four(entries: Float64Pointer, first: int) -> Four:
    at = first * LANES
    lower = load(REGISTER, entries, at), load(REGISTER, entries, at + LANES)
    upper = load(REGISTER, entries, at + 2 * LANES), load(REGISTER, entries, at + 3 * LANES)
    return lower[0], lower[1], upper[0], upper[1]


@helper
def _least_each(a: Four, b: Four) -> Four:
    return minimum(a[0], b[0]), minimum(a[1], b[1]), minimum(a[2], b[2]), minimum(a[3], b[3])


@helper
def _plus(costs: Four, field: Float64Lanes) -> Four:
    return costs[0] + field, costs[1] + field, costs[2] + field, costs[3] + field


@helper
def _sum_each(a: Four, b: Four) -> Four:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@helper
def _least(values: Four) -> Float64Lanes:
    return minimum(minimum(values[0], values[1]), minimum(values[2], values[3]))


@helper
def _store_four(entries: Float64Pointer, first: int, values: Four) -> None:
    store(entries, first * LANES, values[0])
    store(entries, (first + 1) * LANES, values[1])
    store(entries, (first + 2) * LANES, values[2])
    store(entries, (first + 3) * LANES, values[3])


@helper
def _try_rows(table: Table, count: int, lane: int) -> None:
    """Fill in the minima of the rows and columns, for one register of lanes."""
    links = offset_by(scalars(table.links), lane)
    rows = offset_by(scalars(table.rows), lane)
    row_pairs = offset_by(scalars(table.row_pairs), lane)
    alone = offset_by(scalars(table.alone), lane)
    fields = _four(alone, 0)
    singles = fill(REGISTER, 0.0)  # the sum of `alone` over the row's bits
    pairs = offset_by(scalars(table.pairs), lane)
    none = fill(REGISTER, np.inf)
    least_0 = least_2 = least_3 = least_23 = none, none, none, none
    number = 0  # the rows come in the order of a Gray code, so one bit changes at a time
    for step in range(1, count + 1):
        own = singles + load(REGISTER, row_pairs, number * LANES)
        with_0 = own + fields[0]
        plain = own, with_0, own + fields[1], with_0 + fields[1]
        least_0 = _least_each(plain, least_0)
        least = _least((own, with_0, plain[2], plain[3] + load(REGISTER, pairs, 3 * LANES)))
        with_3 = _plus(plain, fields[3])
        least_3 = _least_each(with_3, least_3)
        least = minimum(least, _least(_sum_each(with_3, _four(pairs, 8))))
        with_2 = _plus(plain, fields[2])
        least_2 = _least_each(with_2, least_2)
        least = minimum(least, _least(_sum_each(with_2, _four(pairs, 4))))
        with_23 = _plus(with_2, fields[3])
        least_23 = _least_each(with_23, least_23)
        least = minimum(least, _least(_sum_each(with_23, _four(pairs, 12))))
        store(rows, number * LANES, least)
        # The last step flips a spare bit. A branch here would cost registers.
        high = lowest_one(step)
        number ^= 1 << high
        sign = 2.0 * (number >> high & 1) - 1.0
        singles += sign * load(REGISTER, alone, (LOW + high) * LANES)
        a, b, c, d = _four(links, high * LOW)
        f = fields
        fields = f[0] + sign * a, f[1] + sign * b, f[2] + sign * c, f[3] + sign * d
    columns = offset_by(scalars(table.columns), lane)
    _store_four(columns, 0, _sum_each(least_0, _four(pairs, 0)))
    _store_four(columns, 4, _sum_each(least_2, _four(pairs, 4)))
    _store_four(columns, 8, _sum_each(least_3, _four(pairs, 8)))
    _store_four(columns, 12, _sum_each(least_23, _four(pairs, 12)))


@helper
def _fold(minima: LanesPointer, bits: int, leads: LanesPointer) -> None:
    for k in range(bits - 1, -1, -1):
        plus = minus = fill(DOUBLES, np.inf)
        for point in range(1 << k):
            first, second = minima[point], minima[point + (1 << k)]
            plus, minus = minimum(plus, first), minimum(minus, second)
            minima[point] = minimum(first, second)
        leads[k] = minus - plus


class Output(NamedTuple):
    prior: Floats
    clip: float
    posterior: bool  # the prior is added to the clipped extrinsic ratios
    bits: Bits
    status: Bytes
    llr: Floats


@helper
def _decode_group(G: LanesPointer, terms: Float64Lanes, table: Table, out: Output, m: int) -> None:
    """Find one group's bits and ratios.

    `terms` bounds the sum of the sizes of the terms of a cost, less the priors.
    """
    K, M = out.bits.shape
    has_prior = len(out.prior) > 0
    for k in range(K if has_prior else 0):
        table.shifts[k] = shift_in_group(G, K, k, load_each(DOUBLES, out.prior, k, m))
        terms += absolute(table.shifts[k])
    for k in range(K):
        table.alone[k] = G[k * pitch(K) + K] + table.shifts[k] - table.couplings[k]
    high = max(K - LOW, 0)
    for lane in range(0, LANES, REGISTER_STEP):
        _try_rows(table, 1 << high, lane)
    _fold(table.columns, LOW, table.leads)
    _fold(table.rows, high, offset_by(table.leads, LOW))

    scale = 2.0 / G[variance_entry(K)]
    most = fill(DOUBLES, out.clip)
    trusted = scale < np.inf
    for k in range(K):
        lead = table.leads[k]
        trusted = trusted & (absolute(lead) > CLOSE * terms + UNDERFLOW)
        ratio = maximum(minimum(scale * (lead - table.shifts[k]), most), 0.0 - most)
        if has_prior and out.posterior:
            ratio += load_each(DOUBLES, out.prior, k, m)
        store_some(row(out.llr, k), m, ratio, M - m)
        store_some(row(out.bits, k), m, where(lead < 0.0, -1, fill(SIGNS, 1)), M - m)
    store_some(row(out.status, 0), m, trusted, M - m)


_OUTPUT = (
    PRIOR,
    float64,
    boolean,
    writes(int8, layout="A"),
    writes(uint8, 1),
    writes(float64, layout="A"),
)


@kernel(reads(float64), *_OUTPUT)
def ratios_of_groups(
    groups: Floats,
    prior: Floats,
    clip: float,
    posterior: bool,
    bits: Bits,
    status: Bytes,
    llr: Floats,
    space: Space,
) -> None:
    """Fill in the bits and the clipped ratios of a stack. Both hold wherever `status` is 1.

    groups : as in per_block/layout.py. bits, llr : K x M. status : M.
    """
    K, M = bits.shape
    table = _new_table(space, K)
    out = Output(prior, clip, posterior, bits, status, llr)
    for m in range(0, M, LANES):
        G = lanes_at(DOUBLES, row(groups, m // LANES))
        trace = fill(DOUBLES, 0.0)
        for k in range(K):
            trace += G[k * pitch(K) + k]
        _list_carriers(G, K, table)
        _decode_group(G, K * trace + square_root(K * trace * G[energy_entry(K)]), table, out, m)


@kernel(reads(float64, layout="A"), *[reads(float64)] * 3, *_OUTPUT, writes(int64, 1))
def ratios_of_columns(
    Y: Floats,
    F: Floats,
    gram: Floats,
    variances: Floats,
    prior: Floats,
    clip: float,
    posterior: bool,
    bits: Bits,
    status: Bytes,
    llr: Floats,
    control: Control,
    space: Space,
) -> None:
    """Do as `ratios_of_groups` does, for one G, and c = F y.

    Y : L x M. F : K x L. gram : K x K. variances : 1 x M, or 1 x 1.
    """
    K, L = F.shape
    M = Y.shape[1]
    P = pitch(K)
    table = _new_table(space, K)
    G, y = scratch(space, DOUBLES, variance_entry(K) + 1), scratch(space, DOUBLES, L)
    out = Output(prior, clip, posterior, bits, status, llr)
    trace = F_energy = 0.0
    for k in range(K):
        trace += row(gram, k)[k]
        for j in range(k, K):
            G[k * P + j] = fill(DOUBLES, row(gram, k)[j])
        for i in range(L):
            F_energy += row(F, k)[i] ** 2
    _list_carriers(G, K, table)
    work = 0
    while True:
        start = claim(control, TILE)
        if start >= M:
            return
        for m in range(start, min(start + TILE, M), LANES):
            energy = fill(DOUBLES, 0.0)
            for i in range(L):
                prefetch(row(Y, i), m + 4 * LANES, LANES)
                y[i] = load_some(DOUBLES, row(Y, i), m, M - m)
                energy += y[i] * y[i]
            for k in range(K):
                c = fill(DOUBLES, 0.0)
                for i in range(L):
                    c += row(F, k)[i] * y[i]
                G[k * P + K] = c
            G[variance_entry(K)] = load_each(DOUBLES, variances, 0, m)
            _decode_group(G, K * trace + square_root(K * F_energy * energy), table, out, m)
        work += TILE << K
        if work > POLL_POINTS:
            work = 0
            if cancelled(control):
                return
