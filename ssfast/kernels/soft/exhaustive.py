"""Soft output for a few carriers, by trying every point: b'G b - 2 c'b, with a block in each lane.

A point's number has bit k set where b[k] is -1. Its LOW lowest bits pick a column of a table, and
the others a row. Each bit's two minima then follow from the minima of the columns or of the rows.
"""

from typing import NamedTuple

import numpy as np
from numba import float64

from ...core.checks import Floats
from ..search.frontier import GROUP
from ..simd.aliases import Float64Pointer, LanesPointer, Space
from ..simd.compiler import helper
from ..simd.lanes import Lanes, absolute, fill, minimum
from ..simd.memory import offset_by, row, scratch

DOUBLES = Lanes(float64, GROUP)
LOW, MOST = 5, 9  # with more carriers, the search is usually quicker


class Table(NamedTuple):
    K: int  # 0 where there are too many points
    low: int
    energies: Float64Pointer  # b'G b for each point
    columns: LanesPointer  # the low bits' share of -2 c'b
    column_minima: LanesPointer
    rows: LanesPointer  # the high bits' share, and then the rows' minima


@helper
def new_table(space: Space, G: Floats) -> Table:
    K = len(G) if len(G) <= MOST else 0
    low = max(0, min(LOW, K - 1))
    table = Table(
        K,
        low,
        scratch(space, float64, 1 << K),
        scratch(space, DOUBLES, 1 << low),
        scratch(space, DOUBLES, 1 << low),
        scratch(space, DOUBLES, 1 << (K - low)),
    )
    energies = table.energies
    energies[0] = 0.0  # only differences matter
    for k in range(K):
        half = 1 << k
        others = -row(G, k)[k]
        for j in range(K):
            others += row(G, k)[j]
        energies[half] = -4.0 * others  # what flipping bit k adds, at first with no other flip
        for j in range(k):
            for point in range(half, half + (1 << j)):
                energies[point + (1 << j)] = energies[point] + 8.0 * row(G, k)[j]
        for point in range(half):
            energies[half + point] += energies[point]
    return table


@helper
def _linear_terms(terms: LanesPointer, c: LanesPointer, count: int) -> None:
    terms[0] = fill(DOUBLES, 0.0)
    for k in range(count):
        for point in range(1 << k):
            terms[point + (1 << k)] = terms[point] + 4.0 * c[k]


@helper
def _fold(minima: LanesPointer, count: int, gaps: LanesPointer) -> None:
    for k in range(count - 1, -1, -1):
        plus = minus = fill(DOUBLES, np.inf)
        for point in range(1 << k):
            first, second = minima[point], minima[point + (1 << k)]
            plus, minus = minimum(first, plus), minimum(second, minus)
            minima[point] = minimum(first, second)
        gaps[k] = minimum(absolute(plus - minus), gaps[k])


@helper
def lower_by_trying_all(table: Table, c: LanesPointer, gaps: LanesPointer) -> None:
    """Lower each of the K `gaps` to the difference between its bit's two minima."""
    low = table.low
    high = table.K - table.low
    width = 1 << table.low
    _linear_terms(table.columns, c, low)
    _linear_terms(table.rows, offset_by(c, low), high)
    for column in range(width):
        table.column_minima[column] = fill(DOUBLES, np.inf)
    for top in range(0, 1 << high, 2):  # two rows at once halve the stores
        upper, lower = table.rows[top], table.rows[top + 1]
        upper_least = lower_least = fill(DOUBLES, np.inf)
        for column in range(width):
            first = table.columns[column] + table.energies[top * width + column] + upper
            second = table.columns[column] + table.energies[(top + 1) * width + column] + lower
            upper_least, lower_least = minimum(first, upper_least), minimum(second, lower_least)
            table.column_minima[column] = minimum(
                minimum(first, second), table.column_minima[column]
            )
        table.rows[top], table.rows[top + 1] = upper_least, lower_least
    _fold(table.column_minima, low, gaps)
    _fold(table.rows, high, offset_by(gaps, low))
