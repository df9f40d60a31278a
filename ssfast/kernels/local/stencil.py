"""The local model of responses.py, for a rectangle of pixels and not a block in each lane.

The model is the quadratic form A = sum(F' diag(w) F) over the filters F, where w is the inverse
variance of each response. Planes are flat, with `pitch` values in a row, MARGIN pixels all round,
and SLACK values more at the end.
"""

from numba import float32, int64

from ...core.checks import Floats
from ..simd.aliases import Float32Lanes, Float32Pointer, Space
from ..simd.compiler import helper, kernel, reads, writes
from ..simd.lanes import WIDTH, Lanes, absolute, fill, where
from ..simd.memory import load, offset_by, row, scratch, store
from .responses import FILTERS, MARGIN, WINDOW

STEP = 2 * WIDTH
FLOATS = Lanes(float32, STEP)
SLACK = 2 * STEP
TAPS = 13  # of A's 5 x 5 stencil: its centre and those after it, since A is symmetric


@helper
def _respond(x: Float32Pointer, i: int, pitch: int, taps: Float32Pointer) -> Float32Lanes:
    """Apply a filter whose taps sum to zero. Differences from the centre keep float32 precise."""
    centre = load(FLOATS, x, i)
    response = fill(FLOATS, 0.0)
    for tap in range(9):
        pixel = load(FLOATS, x, i + (tap // 3 - 1) * pitch + tap % 3 - 1)
        response += taps[tap] * (pixel - centre)
    return response


@helper
def _window(values: Float32Pointer, i: int, step: int) -> Float32Lanes:
    far = 2 * step
    ends = absolute(load(FLOATS, values, i - far)) + absolute(load(FLOATS, values, i + far))
    sides = absolute(load(FLOATS, values, i - step)) + absolute(load(FLOATS, values, i + step))
    return WINDOW[0] * ends + WINDOW[1] * sides + WINDOW[2] * absolute(load(FLOATS, values, i))


@helper
def _weigh(
    planes: Floats,
    pitch: int,
    model: Float32Pointer,
    responses: Float32Pointer,
    sums: Float32Pointer,
    weights: Float32Pointer,
) -> None:
    """Fill in one filter's responses to the host, and their weights."""
    end = planes.shape[1] - SLACK
    for i in range(pitch + 1, end - pitch - 1, STEP):
        store(responses, i, _respond(row(planes, 0), i, pitch, model))
    for i in range(pitch + 3, end - pitch - 3, STEP):
        store(sums, i, _window(responses, i, 1))
    for i in range(3 * pitch + 3, end - 3 * pitch - 3, STEP):
        root = model[9] / (_window(sums, i, pitch) + model[10])
        store(weights, i, root * root * load(FLOATS, row(planes, 1), i))


@kernel(reads(float32), int64, reads(float32), writes(float32))
def apply_model(planes: Floats, pitch: int, models: Floats, out: Floats, space: Space) -> None:
    """Add A times the host to out[0], and A times each further plane to the next row of `out`.

    planes : the host; 1 where a filter lies inside the picture, and else 0; any further planes.
    models : FILTERS x 11, each filter's taps, and then its weight's root as a / (window + b).
    """
    size = planes.shape[1]
    end = size - SLACK
    responses, sums = scratch(space, float32, size), scratch(space, float32, size)
    weights = scratch(space, float32, size)
    for f in range(FILTERS):
        model = row(models, f)
        _weigh(planes, pitch, model, responses, sums, weights)
        for n in range(len(out)):
            for i in range(3 * pitch + 3, end - 3 * pitch - 3, STEP):
                if n:
                    response = _respond(row(planes, n + 1), i, pitch, model)
                else:
                    response = load(FLOATS, responses, i)
                store(sums, i, response * load(FLOATS, weights, i))
            for i in range(MARGIN * (pitch + 1), end - MARGIN * (pitch + 1), STEP):
                total = load(FLOATS, row(out, n), i)
                for tap in range(9):
                    place = i - (tap // 3 - 1) * pitch - (tap % 3 - 1)
                    total += model[tap] * load(FLOATS, sums, place)
                store(row(out, n), i, total)


@helper
def _offset(tap: int, pitch: int) -> int:
    return (tap + 2) // 5 * pitch + (tap + 2) % 5 - 2


@kernel(reads(float32), int64, reads(float32), reads(float32), writes(float32))
def apply_half_model(
    planes: Floats, pitch: int, models: Floats, patterns: Floats, out: Floats, space: Space
) -> None:
    """Fill `out` so that out P' + P out' is P A P', leaving out the terms between two blocks.

    planes : the first two as in `apply_model`; each pixel's block; 1 inside the margins, else 0.
    patterns, out : K flat planes without their top margin.
    """
    size = planes.shape[1]
    top = MARGIN * pitch
    length = size - SLACK - 2 * top
    responses, sums = scratch(space, float32, size), scratch(space, float32, size)
    weights = scratch(space, float32, FILTERS * size)
    stencil = scratch(space, float32, TAPS * (length + STEP))
    pairs = scratch(space, float32, TAPS * 9 * FILTERS)
    for f in range(FILTERS):
        _weigh(planes, pitch, row(models, f), responses, sums, offset_by(weights, f * size))
    for tap in range(TAPS):
        down, across = (tap + 2) // 5, (tap + 2) % 5 - 2
        for first in range(9):
            is_inside = first // 3 + down < 3 and 0 <= first % 3 + across < 3
            for f in range(FILTERS):
                second = row(models, f)[first + 3 * down + across] if is_inside else 0.0
                share = 1.0 if tap else 0.5
                pairs[(tap * 9 + first) * FILTERS + f] = share * row(models, f)[first] * second
    for i in range(0, length, STEP):
        block = load(FLOATS, row(planes, 2), top + i)
        is_own = load(FLOATS, row(planes, 3), top + i) > 0.0
        for tap in range(TAPS):
            total = fill(FLOATS, 0.0)
            for first in range(9):
                factors = offset_by(pairs, (tap * 9 + first) * FILTERS)
                if factors[1] != 0.0:  # filter 1 has no tap of zero
                    centre = top + i - (first // 3 - 1) * pitch - (first % 3 - 1)
                    part = fill(FLOATS, 0.0)
                    for f in range(FILTERS):
                        part += factors[f] * load(FLOATS, weights, f * size + centre)
                    total += part
            other = load(FLOATS, row(planes, 2), top + i + _offset(tap, pitch))
            is_kept = is_own & (absolute(other - block) < 0.5)
            store(stencil, i * TAPS + tap * STEP, where(is_kept, total, 0.0))
    for k in range(len(patterns)):
        pattern = row(patterns, k)
        for i in range(0, length, STEP):
            total = fill(FLOATS, 0.0)
            for tap in range(TAPS):
                pixels = load(FLOATS, pattern, i + _offset(tap, pitch))
                total += load(FLOATS, stencil, i * TAPS + tap * STEP) * pixels
            store(row(out, k), i, total)
