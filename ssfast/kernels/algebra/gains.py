"""How much of its decoded signal each block really holds."""

from numba import float64, int8, int64

from ...core.checks import Bits, Floats
from ..simd.aliases import Indices, Space
from ..simd.compiler import kernel, reads, writes
from ..simd.lanes import Lanes, fill
from ..simd.memory import load_some, row, scratch, store

RUN = 16  # consecutive blocks
DOUBLES = Lanes(float64, RUN)


@kernel(
    reads(float64, layout="A"),
    reads(int8, layout="A"),
    reads(float64),
    reads(float64),
    reads(int64, 1),
    writes(float64),
)
def block_gains(
    Y: Floats,
    B: Bits,
    V: Floats,
    T: Floats,
    starts: Indices,
    gains: Floats,
    space: Space,
) -> None:
    """Find the g that minimises |T (y - g V b)|: near 1 in a marked block, and near 0 in another.

    Y : L x M. B : K x M. V : L x K. T : L x L, lower triangular.
    gains : a row of RUN blocks for each of `starts`. It is NaN past the last block.
    """
    L, M = Y.shape
    K = len(B)
    bits = scratch(space, DOUBLES, K)
    y = scratch(space, DOUBLES, L)
    signal = scratch(space, DOUBLES, L)
    for run in range(len(starts)):
        m = starts[run]
        for k in range(K):
            bits[k] = load_some(DOUBLES, row(B, k), m, M - m)
        correlation = energy = fill(DOUBLES, 0.0)
        for i in range(L):
            y[i] = load_some(DOUBLES, row(Y, i), m, M - m)
            value = white_y = white_signal = fill(DOUBLES, 0.0)
            for k in range(K):
                value += row(V, i)[k] * bits[k]
            signal[i] = value
            for j in range(i + 1):
                white_y += row(T, i)[j] * y[j]
                white_signal += row(T, i)[j] * signal[j]
            correlation += white_y * white_signal
            energy += white_signal * white_signal
        store(row(gains, run), 0, correlation / energy)
