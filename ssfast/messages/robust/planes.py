"""Filters on a plane of luma."""

import numpy as np
from PIL import Image

from ...media.picture import Plane

NOISE_FLOOR = 6.0  # the variance that even the flattest place is given, for what a codec adds


def resized(plane: Plane, shape: tuple[int, ...]) -> Plane:
    if plane.shape == shape:
        return plane
    image = Image.fromarray(plane).resize((shape[1], shape[0]), Image.Resampling.LANCZOS)
    return np.asarray(image)


def at_most(plane: Plane, side: int) -> Plane:
    """Shrunk, if need be, until its shorter side is `side`."""
    zoom = max(min(plane.shape) / side, 1)
    return resized(plane, tuple(int(length / zoom + 0.5) for length in plane.shape))


def blurred(plane: Plane, passes: int = 1) -> Plane:
    """Each pass is a mean over 3 x 3. Whole-array sums are several times faster than SciPy's."""
    plane = np.pad(plane, passes, "edge")
    for _ in range(passes):
        rows = plane[:-2] + plane[2:]
        rows += plane[1:-1]
        plane = rows[:, :-2] + rows[:, 2:]
        plane += rows[:, 1:-1]
    plane *= 9.0**-passes
    return plane


def residual(plane: Plane) -> Plane:
    """The fine detail, weighted towards the quiet places, where a mark stands out."""
    detail = plane - blurred(plane)
    variance = blurred(detail * detail, 3)
    variance += NOISE_FLOOR
    detail /= variance
    return detail


def bare_paper(plane: Plane) -> Plane | None:
    """Of a densely printed page, the paper without its ink. None for any other picture."""
    levels = plane.clip(0, 255).astype(np.uint8)
    paper = np.abs(plane - np.float32(np.bincount(levels.ravel()).argmax())) < 10
    open_space = blurred(paper.astype(np.float32), 3) > 0.99
    if paper.mean() < 0.3 or open_space.mean() > 0.6 * paper.mean():
        return None
    return np.where(paper, plane, plane[paper].mean())
