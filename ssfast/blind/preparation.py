"""The first step: scale Y, take out a large constant, and find what saving has done to it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.basis import zigzag_basis
from ..core.checks import Flags, Floats, unit_for
from .problem import large_constant, subsample

ROUNDING_ENERGY = 64 / 12  # that rounding to 8 bits adds to a block
LARGEST_COEFFICIENT = 8 * 255

# Set on the `scan` benchmark.
CLIPPED, NEARLY_FLAT = 3 / 16, 3 / 4  # of a block's pixels, at its very top or its very bottom
FEWEST_USABLE = 200  # blocks
SMALLEST_STEP = 3  # of JPEG's quantiser; a smaller one is lost in the pixels' rounding
LARGEST_STEP = 160
ON_THE_STEP = 0.75  # the share of a row's values that must lie at multiples of its step
ZEROS, QUANTISED_ROWS = 0.01, 4  # the share that must be zero, in at least so many such rows
DITHER = 0.28  # the deviation of the noise that hides a step, in steps
CLIPPING_DITHER = 1 / 12  # the same for clipping, over the length of a block


class Prepared(NamedTuple):
    """A sample of Y, as `unit` * Y - `shift`."""

    Y: Floats
    unit: float
    shift: Floats  # L
    is_picture: bool  # Y holds all the AC coefficients of a picture, and so its pixels
    steps: Floats  # L: JPEG's step in each row, or 0

    def apply(self, Y: Floats, rows: Flags) -> Floats:
        """Apply the preparation to these rows of all the blocks."""
        scaled = Y if self.unit == 1 else Y * self.unit
        return scaled - self.shift[rows, None] if self.shift.any() else scaled


class UsableBlocks(NamedTuple):
    """Blocks that are fit to be searched."""

    Y: Floats
    places: NDArray[np.intp]  # their numbers in the prepared sample


def pixels_of(Y: Floats) -> Floats:
    """Return the blocks' pixels, up to a constant in each, from all their coefficients or all but
    the first.
    """
    return zigzag_basis(math.isqrt(len(Y) + 1))[-len(Y) :].T @ Y


def _is_picture(Y: Floats) -> bool:
    """Say whether the pixels differ by whole steps of luma, which has three decimals, or of 16
    bits.
    """
    if len(Y) not in (63, 64) or not 1e-3 < np.abs(Y).max() <= LARGEST_COEFFICIENT + 1:
        return False
    pixels = pixels_of(subsample(Y, 256))
    differences = pixels - pixels[0]
    return any(np.abs((differences * steps + 0.5) % 1 - 0.5).max() < 1e-4 for steps in (1000, 257))


def jpeg_steps(Y: Floats) -> Floats:
    """Find for each row the step whose multiples its values keep to, or 0."""
    sizes = np.minimum(np.abs(subsample(Y, 2048)) + 0.5, 2 * LARGEST_STEP).astype(np.intp)
    histograms = np.array([np.bincount(row, minlength=2 * LARGEST_STEP + 1) for row in sizes])
    counts = histograms[:, SMALLEST_STEP:-1]
    values = np.arange(SMALLEST_STEP, 2 * LARGEST_STEP)[:, None]
    steps = np.arange(SMALLEST_STEP, LARGEST_STEP)
    misses = np.abs(values - steps * np.maximum(1, np.rint(values / steps)))
    allowed = np.where(steps >= 8, 1, 0)
    hits = counts @ (misses <= allowed).astype(np.float64)
    fits = hits > ON_THE_STEP * counts.sum(1, keepdims=True) + 3
    # A step's divisors fit as well as it does, so take the largest of the best.
    among_best = hits >= 0.95 * hits.max(1, keepdims=True)
    found = np.where(fits & among_best, steps, 0.0).max(1)
    # A clean mark of few carriers can keep to a step by chance, but JPEG also leaves zeros.
    with_zeros = np.count_nonzero(found[(sizes <= 1).mean(1) > ZEROS])
    is_jpeg = with_zeros >= min(QUANTISED_ROWS, len(Y) / 2)
    return np.asarray(found if is_jpeg else np.zeros_like(found))


def prepare(sample: Floats, *, is_picture: bool | None = None) -> Prepared:
    """Scale and centre a sample, and find its JPEG steps.

    `is_picture` is None where the caller does not know.
    """
    unit = unit_for(sample)
    Y = sample if unit == 1 else sample * unit
    shift = large_constant(Y)
    Y = Y - shift[:, None] if shift.any() else Y
    is_picture = _is_picture(Y) if is_picture is None else is_picture
    return Prepared(Y, unit, shift, is_picture, jpeg_steps(Y))


def _dithered(Y: Floats, steps: Floats, rng: np.random.Generator) -> Floats:
    if not steps.any():
        return Y
    Y = Y.copy()
    Y[steps > 0] += DITHER * steps[steps > 0, None] * rng.standard_normal(Y[steps > 0].shape)
    return Y


def usable_samples(prepared: Prepared, rng: np.random.Generator) -> Iterator[UsableBlocks]:
    """Yield the blocks to look in first, then those to fall back on.

    A flat or two-level block holds no mark. JPEG, and clipping at white or black, add to a mark a
    function of its bits, which would pass for more carriers if noise were not added to drown it.
    """
    Y = prepared.Y
    M = prepared.Y.shape[1]
    if not prepared.is_picture:
        yield UsableBlocks(_dithered(Y, prepared.steps, rng), np.arange(M))
        return
    pixels = pixels_of(Y)
    least = min(FEWEST_USABLE, M // 2)
    at_top = (pixels >= pixels.max(0) - 1e-7).sum(0)
    at_bottom = (pixels <= pixels.min(0) + 1e-7).sum(0)
    fewer = np.minimum(at_top, at_bottom)
    more = np.maximum(at_top, at_bottom)
    many = max(CLIPPED * len(pixels), 5)  # in a small block, a few ties are chance
    whole = np.flatnonzero(more < many)
    if len(whole) >= least:
        yield UsableBlocks(_dithered(Y.take(whole, axis=1), prepared.steps, rng), whole)
    has_detail = more < NEARLY_FLAT * len(pixels)
    at_one_end = (more >= many) & (fewer <= many / 4)
    clipped = np.flatnonzero(has_detail & at_one_end)
    if len(clipped) >= least:
        Y = Y.take(clipped, axis=1)
        deviation = CLIPPING_DITHER * np.median(np.linalg.norm(Y, axis=0))
        yield UsableBlocks(Y + rng.normal(0, deviation, Y.shape), clipped)
