"""The eight 3 x 3 filters, and the weight of each response, with a block in each lane.

The filters are products of (1, 1, 1), (1, 0, -1) and (1, -2, 1), down and across, but for the
product of the first with itself. A patch is a block with MARGIN pixels all round.
"""

from ..per_block.layout import SINGLES
from ..search.frontier import GROUP
from ..simd.aliases import Float32Lanes, Float32Pointer, Int64Pointer, LanesPointer
from ..simd.compiler import helper
from ..simd.lanes import absolute, fill
from ..simd.memory import offset_by, scalars
from ..simd.transpose import SIDE, transpose_into

FILTERS = 8
MARGIN = 4  # a filter that touches the block reaches 2 pixels out, and its window 2 more
WINDOW = 1.0, 3.0, 2.0  # from its end to its middle. It sums to WINDOW_SUM
WINDOW_SUM = 10.0

Three = tuple[Float32Lanes, Float32Lanes, Float32Lanes]


@helper
def read_patches(
    plane: Float32Pointer,
    width: int,
    corners: Int64Pointer,
    size: int,
    step: int,
    out: LanesPointer,
) -> None:
    """Read a square of `size` from each corner, as rows `step` apart.

    Up to 7 more columns are read.
    """
    for lane in range(0, GROUP, SIDE):
        for y in range(size):
            for x in range(0, size, SIDE):
                target = offset_by(scalars(out), (y * step + x) * GROUP + lane)
                transpose_into(
                    target, GROUP, offset_by(plane, y * width + x), offset_by(corners, lane)
                )


@helper
def _three_filters(a: Float32Lanes, b: Float32Lanes, c: Float32Lanes) -> Three:
    ends = a + c
    return ends + b, a - c, ends - 2.0 * b


@helper
def respond(pixels: LanesPointer, step: int, out: LanesPointer, apart: int) -> None:
    """Apply the filters to the 3 x 3 pixels from this one on.

    The responses go `apart` from each other.
    """
    below, lowest = offset_by(pixels, step), offset_by(pixels, 2 * step)
    a = _three_filters(pixels[0], below[0], lowest[0])
    b = _three_filters(pixels[1], below[1], lowest[1])
    c = _three_filters(pixels[2], below[2], lowest[2])
    _, out[0], out[apart] = _three_filters(a[0], b[0], c[0])
    out[2 * apart], out[3 * apart], out[4 * apart] = _three_filters(a[1], b[1], c[1])
    out[5 * apart], out[6 * apart], out[7 * apart] = _three_filters(a[2], b[2], c[2])


@helper
def respond_all_over(patch: LanesPointer, size: int, step: int, out: LanesPointer) -> None:
    """Apply the filters to a whole patch.

    `out` is [row, column, filter], for size - 2 rows and columns.
    """
    for y in range(size - 2):
        for x in range(size - 2):
            place = (y * (size - 2) + x) * FILTERS
            respond(offset_by(patch, y * step + x), step, offset_by(out, place), 1)


@helper
def take_out_guide(responses: LanesPointer, guide: LanesPointer, count: int, ridge: float) -> None:
    """Subtract the multiple of the guide's responses that fits best."""
    product, energy = fill(SINGLES, 0.0), fill(SINGLES, ridge)
    for n in range(count):
        product += responses[n] * guide[n]
        energy += guide[n] * guide[n]
    share = product / energy
    for n in range(count):
        responses[n] -= share * guide[n]


@helper
def sum_across(responses: LanesPointer, size: int, sums: LanesPointer) -> None:
    """Sum the window along a row of `size` places, for the size - 4 in the middle."""
    for f in range(FILTERS):
        a, b = absolute(responses[f]), absolute(responses[FILTERS + f])
        c, d = absolute(responses[2 * FILTERS + f]), absolute(responses[3 * FILTERS + f])
        for x in range(size - 4):
            e = absolute(responses[(x + 4) * FILTERS + f])
            sums[x * FILTERS + f] = WINDOW[0] * (a + e) + WINDOW[1] * (b + d) + WINDOW[2] * c
            a, b, c, d = b, c, d, e


@helper
def sum_down(sums: LanesPointer, step: int) -> Float32Lanes:
    """Finish the window's sum, over five rows that `sum_across` gave."""
    ends, sides = sums[0] + sums[4 * step], sums[step] + sums[3 * step]
    return WINDOW[0] * ends + WINDOW[1] * sides + WINDOW[2] * sums[2 * step]
