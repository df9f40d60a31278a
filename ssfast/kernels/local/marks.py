"""Take the mark that the bits so far would make out of a plane."""

from numba import float32, int64

from ...core.checks import Floats
from ..simd.aliases import Indices, Space
from ..simd.compiler import kernel, reads, writes
from ..simd.lanes import Lanes, fill
from ..simd.memory import load, load_some, offset_by, row, scratch, store, store_some

STEP = 8
PIXELS, MANY_PIXELS = Lanes(float32, STEP), Lanes(float32, 8 * STEP)


@kernel(reads(float32), reads(float32), reads(int64, 1), int64, reads(float32), writes(float32))
def subtract_marks(
    coefficients: Floats,
    basis: Floats,
    corners: Indices,
    side: int,
    gains: Floats,
    plane: Floats,
    space: Space,
) -> None:
    """Subtract each block's mark from the plane.

    coefficients : M x L. basis : L x side^2. corners : M, each block's offset in the plane.

    gains : as the plane, or empty. It is the share of the mark that clipping has left in a pixel.
    """
    L, N = basis.shape
    width = plane.shape[1]
    mark = scratch(space, float32, N + 8 * STEP)
    for m in range(len(corners)):
        for n in range(0, N, 8 * STEP):
            total = fill(MANY_PIXELS, 0.0)
            for i in range(L):
                total += row(coefficients, m)[i] * load_some(MANY_PIXELS, row(basis, i), n, N - n)
            store(mark, n, total)
        for y in range(side):
            start = corners[m] + y * width
            pixels = offset_by(row(plane, 0), start)
            for x in range(0, side, STEP):
                change = load(PIXELS, mark, y * side + x)
                if len(gains):
                    change *= load_some(PIXELS, row(gains, 0), start + x, side - x)
                store_some(pixels, x, load_some(PIXELS, pixels, x, side - x) - change, side - x)
