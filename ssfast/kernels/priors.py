"""Prior ratios in the kernels. A prior p adds p / 2 to c, in the units of whitened noise."""

from numba import float32, float64, int64

from ..core.checks import Floats
from .per_block.layout import SINGLES, energy_entry, pitch, variance_entry
from .search.frontier import GROUP
from .simd.aliases import FloatLanes, LanesPointer, NumbaType, Space
from .simd.compiler import helper, kernel, reads, writes
from .simd.lanes import absolute, fill, maximum, minimum
from .simd.memory import lanes_at, load_some, prefetch, row

PRIOR = reads(float64, layout="A")  # K x M, or K x 1 for all blocks, or empty for none
BEYOND_REACH = 1.01  # times what the data can say of a bit: such a prior is as good as infinite


@helper
def load_each(kind: NumbaType, values: Floats, k: int, m: int) -> FloatLanes:
    """Load row k from block m on. An array with one column holds the value of every block."""
    if values.shape[1] == 1:
        return fill(kind, row(values, k)[0])
    prefetch(row(values, k), m + 4 * GROUP, GROUP)
    return load_some(kind, row(values, k), m, values.shape[1] - m)


@helper
def held_within(shift: FloatLanes, reach: FloatLanes) -> FloatLanes:
    """Cap what a prior adds to c[k], where `reach` is at least |c[k]| + sum(|G[k]|).

    Past that the bit is fixed whatever the others are, so the cap changes no bit and no extrinsic
    ratio. It keeps a known bit finite, and lets NaN through.
    """
    most = BEYOND_REACH * reach
    return maximum(0.0 - most, minimum(most, shift))


@helper
def shift_in_group(G: LanesPointer, K: int, k: int, prior: FloatLanes) -> FloatLanes:
    """Return what a prior adds to c[k] of a group, which is laid out as in per_block/layout.py."""
    P = pitch(K)
    variance = G[variance_entry(K)]
    reach = variance + absolute(G[k * P + K])
    for j in range(k):
        reach += absolute(G[j * P + k])
    for j in range(k, K):
        reach += absolute(G[k * P + j])
    return held_within(0.5 * prior * variance, reach)


@kernel(writes(float32), PRIOR, int64)
def add_priors(groups: Floats, prior: Floats, M: int, space: Space) -> None:
    """Add the priors of M blocks to their groups, as one more term in each sum.

    Each bit gets a row of its own under V and y, which costs nothing where the bit is as its prior
    says. So G's diagonal grows too, and a strong prior makes the tree smaller.
    """
    K = len(prior)
    P = pitch(K)
    for m in range(0, M, GROUP):
        G = lanes_at(SINGLES, row(groups, m // GROUP))
        for k in range(K):
            shift = shift_in_group(G, K, k, load_each(SINGLES, prior, k, m))
            G[k * P + K] += shift
            G[k * P + k] += absolute(shift)
            G[energy_entry(K)] += absolute(shift)
