"""What can be told when Y holds all the AC coefficients of a saved picture, and so its pixels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..basis import zigzag_basis
from ..checks import Floats

ROUNDING_ENERGY = 64 / 12  # that rounding to 8 bits adds to a block
PILE, NEARLY_FLAT = 12, 48  # pixels of a block at its very top or bottom
LARGEST_STEP = 160


class Sample(NamedTuple):
    Y: Floats
    places: NDArray[np.intp]  # its blocks' numbers
    is_picture: bool
    steps: Floats  # for each row, JPEG's step, or 0


def pixels_of(Y: Floats) -> Floats:
    """64 x M, up to a constant in each block, from 63 rows or 64."""
    return zigzag_basis()[-len(Y) :].T @ Y


def _is_picture(Y: Floats) -> bool:
    """Whether the pixels differ by whole steps of luma, which has three decimals, or of 16 bits."""
    if len(Y) not in (63, 64):
        return False
    pixels = pixels_of(Y[:, :: -(-Y.shape[1] // 256)])
    differences, size = pixels - pixels[0], np.abs(Y).max()
    if size < 1e-3:
        return bool(1e-16 < size < 1e-10)  # what the transform's rounding leaves of flat blocks
    return any(np.abs((differences * steps + 0.5) % 1 - 0.5).max() < 1e-4 for steps in (1000, 257))


def _jpeg_steps(Y: Floats) -> Floats:
    """For each row, the step whose multiples its values keep to, or 0."""
    values, steps = np.arange(2 * LARGEST_STEP), np.arange(3, LARGEST_STEP)
    sizes = np.minimum(np.abs(Y[:, :: -(-Y.shape[1] // 2048)]) + 0.5, len(values)).astype(np.intp)
    counts = np.array([np.bincount(row, minlength=len(values) + 1)[3:-1] for row in sizes])
    misses = np.abs(values[3:, None] - steps * np.maximum(1, np.rint(values[3:, None] / steps)))
    hits = counts @ (misses <= (steps >= 8)).astype(np.float64)
    fits = hits > 0.75 * counts.sum(1, keepdims=True) + 3
    return np.asarray((steps * (fits & (hits >= 0.95 * hits.max(1, keepdims=True)))).max(1), float)


def usable_samples(Y: Floats, rng: np.random.Generator) -> Iterator[Sample]:
    """The blocks to look in first, then those to fall back on.

    A flat or two-level block holds no mark. JPEG, and cutting off at white or black, add to a mark
    a function of its bits, which would pass for more carriers if noise were not added to drown it.
    """
    if not _is_picture(Y):
        yield Sample(Y, np.arange(Y.shape[1]), False, np.zeros(len(Y)))
        return
    pixels, least = pixels_of(Y), min(256, Y.shape[1] // 2)
    piles = (pixels >= pixels.max(0) - 1e-7).sum(0), (pixels <= pixels.min(0) + 1e-7).sum(0)
    smaller, larger = np.minimum(*piles), np.maximum(*piles)
    whole = np.flatnonzero(larger < PILE)
    if len(whole) >= least:
        sample, steps = Y.take(whole, axis=1), _jpeg_steps(Y)
        for row in np.flatnonzero(steps):
            sample[row] += rng.normal(0, 0.4 * steps[row], len(whole))
        yield Sample(sample, whole, True, steps)
    cut = np.flatnonzero((larger >= PILE) & (larger < NEARLY_FLAT) & (smaller <= 3))
    if len(cut) >= max(least, Y.shape[1] / 10):
        halves = Y.take(cut, axis=1)
        deviation = np.median(np.linalg.norm(halves, axis=0)) / 12
        yield Sample(halves + rng.normal(0, deviation, halves.shape), cut, True, np.zeros(len(Y)))
