"""How the G and c of a group of blocks lie in memory, and their Cholesky factor.

A group is a row of an array, made of entries that hold one value for each block, as lanes. With
P = pitch(K), entry i P + j is G[i, j] for i <= j, and entry i P + K is c[i]. Two more follow.
The kernels work on 2 x 2 entries at once, so what lies between those may be overwritten.
"""

import numpy as np
from numba import float32, float64, int8, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ...core.checks import Floats
from ..search.frontier import GROUP
from ..simd.aliases import (
    Builder,
    Context,
    FloatLanes,
    Intrinsic,
    LanesPointer,
    NumbaType,
    Signature,
    Typer,
    Value,
)
from ..simd.compiler import helper
from ..simd.lanes import WIDTH, Lanes, fill_like, square_root
from ..simd.memory import offset_by
from ..simd.transpose import SIDE

# Two registers each, which hides the latency of a multiply-add in a 2 x 2 tile.
SINGLES = Lanes(float32, GROUP)
DOUBLES = Lanes(float64, max(WIDTH, SIDE))
SIGNS = Lanes(int8, GROUP)
LANES = {np.dtype(np.float32): SINGLES, np.dtype(np.float64): DOUBLES}
ALIGNMENT = 128  # bytes

Tile = tuple[FloatLanes, FloatLanes, FloatLanes, FloatLanes]


@helper
def pitch(K: int) -> int:
    return K // 2 * 2 + 2


@helper
def energy_entry(K: int) -> int:
    """Return the entry of |y|^2, which bounds the rounding in c.

    It is 0 where G and c are exact as they stand.
    """
    return (K + 1) * pitch(K)


@helper
def variance_entry(K: int) -> int:
    """Return the entry of the noise's variance, by which G and c have not been divided."""
    return energy_entry(K) + 1


@intrinsic
def lanes_for(_: Typer, groups: NumbaType) -> Intrinsic:
    """Return the kind of lanes that this array holds."""

    def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
        return context.get_dummy_value()

    return types.TypeRef(SINGLES if groups.dtype == float32 else DOUBLES)(groups), emit


def entry_count(K: int) -> int:
    """Return the number of entries in a group.

    It is for Python, which cannot call a kernel's helpers.
    """
    return (K + 1) * (K // 2 * 2 + 2) + 2


def empty_groups(blocks: int, K: int, dtype: np.dtype[np.floating]) -> Floats:
    """Allocate room for so many blocks, aligned as lanes must be."""
    lanes = LANES[dtype].count
    shape = -(-blocks // lanes), entry_count(K) * lanes
    memory = np.empty(shape[0] * shape[1] + ALIGNMENT, dtype)
    start = -memory.ctypes.data % ALIGNMENT // dtype.itemsize
    return memory[start : start + shape[0] * shape[1]].reshape(shape)


def unpacked(groups: Floats, K: int, blocks: NDArray[np.intp]) -> tuple[Floats, Floats]:
    """Return these blocks' G, as M x K x K, and c, as M x K, in float64."""
    group, lane = np.divmod(blocks, LANES[groups.dtype].count)
    entries = groups.reshape(len(groups), entry_count(K), -1)[group, :-2, lane]
    rows = entries.reshape(len(blocks), K + 1, -1)[:, :K]
    G = np.triu(rows[:, :, :K]).astype(np.float64)
    return G + np.triu(G, 1).swapaxes(1, 2), rows[:, :, K].astype(np.float64)


def packed(G: Floats, c: Floats) -> Floats:
    """Pack each block's G and c into float32 groups, for a noise of variance 1."""
    M, K = c.shape
    groups = empty_groups(M, K, np.dtype(np.float32))
    entries = np.zeros((len(groups) * GROUP, entry_count(K)), np.float32)
    rows = entries[:M, :-2].reshape(M, K + 1, -1)
    rows[:, :K, :K], rows[:, :K, K], entries[:, -1] = G, c, 1.0
    groups[:] = entries.reshape(len(groups), GROUP, -1).swapaxes(1, 2).reshape(groups.shape)
    return groups


@helper
def column_products(rows: LanesPointer, count: int, step: int, i: int, j: int) -> Tile:
    """Return columns i and i + 1 times columns j and j + 1, summed over `count` rows."""
    a = b = c = d = fill_like(rows[0], 0.0)
    for at in range(count):
        entries = offset_by(rows, at * step)
        a += entries[i] * entries[j]
        b += entries[i] * entries[j + 1]
        c += entries[i + 1] * entries[j]
        d += entries[i + 1] * entries[j + 1]
    return a, b, c, d


@helper
def cholesky(G: LanesPointer, K: int, shift: FloatLanes, R: LanesPointer) -> None:
    """Factor a group, so that R'R = G + shift I and R'z = c, with z where c was. R may be G.

    A lane whose matrix is not positive definite gets NaN.
    """
    P = pitch(K)
    for i in range(0, K, 2):
        upper = i * P
        lower = (i + 1) * P
        a, b, _, d = column_products(R, i, P, i, i)
        pivot = square_root(G[upper + i] + shift - a)
        first = 1.0 / pivot
        link = (G[upper + i + 1] - b) * first
        next_pivot = square_root(G[lower + i + 1] + shift - d - link * link)
        second = 1.0 / next_pivot
        R[upper + i], R[upper + i + 1], R[lower + i + 1] = pivot, link, next_pivot
        for j in range(i + 2, K + 1, 2):
            a, b, c, d = column_products(R, i, P, i, j)
            left = (G[upper + j] - a) * first
            right = (G[upper + j + 1] - b) * first
            R[upper + j], R[upper + j + 1] = left, right
            R[lower + j] = (G[lower + j] - c - link * left) * second
            R[lower + j + 1] = (G[lower + j + 1] - d - link * right) * second


def add_to_c(groups: Floats, shifts: Floats) -> None:
    """Add a K x M array to the c of the first M blocks."""
    K, M = shifts.shape
    lanes = LANES[groups.dtype].count
    padded = np.zeros((K, len(groups), lanes), groups.dtype)
    padded.reshape(K, -1)[:, :M] = shifts
    entries = groups.reshape(len(groups), entry_count(K), lanes)
    P = (entry_count(K) - 2) // (K + 1)
    entries[:, K : K * P + K : P] += padded.swapaxes(0, 1)
