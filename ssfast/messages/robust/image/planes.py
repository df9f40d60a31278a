"""Filters on a plane of luma."""

import math

import numpy as np

from ....kernels.media.pixels import mix_rows, sum_3x3
from ....media.images.picture import Plane

LOBES = 3
_VARIANCE_PASSES = 3  # of blurring, which takes a variance over 7 x 7 pixels
_PAPER_LEVELS = 10  # from the commonest level: as far as the mark and a codec move it
_LEAST_PAPER = 0.3  # of a printed page's pixels
_CLEAR_OF_INK = 0.99  # the share of paper around a pixel that is in open space
_MOST_OPEN = 0.6  # of the paper. With more, the ink does not hide the mark
NOISE_FLOOR = 6.0  # the variance that even the flattest place is given, for what a codec adds


def _resampled(plane: Plane, height: int) -> Plane:
    """Resample a plane down its columns, by Lanczos's window of three lobes, which widens as the
    plane shrinks.
    """
    step = len(plane) / height
    width = max(step, 1.0)
    count = min(math.ceil(2 * LOBES * width), len(plane))
    centres = (np.arange(height) + 0.5) * step - 0.5
    firsts = np.ceil(centres - LOBES * width).astype(np.int64).clip(0, len(plane) - count)
    x = (firsts[:, None] + np.arange(count) - centres[:, None]) / width
    taps = np.sinc(x) * np.sinc(x / LOBES) * (np.abs(x) < LOBES)
    taps /= taps.sum(1, keepdims=True)
    out = np.empty((height, plane.shape[1]), np.float32)
    mix_rows(np.ascontiguousarray(plane), firsts, taps.astype(np.float32), out)
    return out


def resized(plane: Plane, shape: tuple[int, ...]) -> Plane:
    """Resample a plane to a new shape.

    The rows are resampled by transposing, so that is done while the plane is small.
    """
    height, width = shape
    if plane.shape == shape:
        return plane
    if height < len(plane):
        return np.ascontiguousarray(_resampled(_resampled(plane, height).T, width).T)
    return _resampled(_resampled(plane.T, width).T, height)


def at_most(plane: Plane, side: int) -> Plane:
    """Shrink a plane, if need be, until its shorter side is `side`."""
    zoom = max(min(plane.shape) / side, 1)
    return resized(plane, tuple(int(length / zoom + 0.5) for length in plane.shape))


def blurred(plane: Plane, passes: int = 1) -> Plane:
    """Blur a plane, in passes that each take the mean over 3 x 3."""
    plane = np.pad(np.ascontiguousarray(plane), passes, "edge")
    for _ in range(passes):
        sums = np.empty(np.subtract(plane.shape, 2), np.float32)
        sum_3x3(plane, sums)
        plane = sums
    plane *= 9.0**-passes
    return plane


def residual(plane: Plane) -> Plane:
    """Return the fine detail, weighted towards the quiet places, where a mark stands out."""
    detail = plane - blurred(plane)
    variance = blurred(detail * detail, _VARIANCE_PASSES)
    variance += NOISE_FLOOR
    detail /= variance
    return detail


def bare_paper(plane: Plane) -> Plane | None:
    """Return the paper of a densely printed page without its ink, or None for any other picture.

    None for any other picture.
    """
    levels = plane.clip(0, 255).astype(np.uint8)
    commonest = np.float32(np.bincount(levels.ravel()).argmax())
    paper = np.abs(plane - commonest) < _PAPER_LEVELS
    count = np.count_nonzero(paper)
    if count < _LEAST_PAPER * paper.size:
        return None
    open_space = blurred(paper.astype(np.float32), 3) > _CLEAR_OF_INK
    if np.count_nonzero(open_space) > _MOST_OPEN * count:
        return None
    return np.where(paper, plane, plane[paper].mean())
