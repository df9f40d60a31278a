"""The parts of a picture in which a reader looks for the tile, and the sizes at which it looks."""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from ....checks import Floats
from ....media.images.picture import Plane
from .planes import at_most, bare_paper, residual
from .spectrum import Spectrum
from .tile import SIDE, WORKING_SIDE

SMALLEST = SIDE // 4  # pixels along a side
LONGEST = 2 * WORKING_SIDE  # of a window. A longer one has peaks too sharp for the search
_LEAST_HALVED = 300  # pixels along the shorter side; half of a smaller view holds too few tiles
_MOST_WINDOWS = 12  # along a picture, unless the reading is thorough
_CELL, _ROW_STEP = (
    16,
    4,
)  # pixels: the squares that are judged to be picture or page, and by which rows
_PICTURE_SHARE = 0.4  # of a square's pixels that vary and are not the page's colour; text has less
_PAGE_LEVELS = 4  # how far a codec moves the page's colour
_LEAST_PICTURE = 160  # pixels along a side
_MOST_PICTURES = 24
_LEAST_PART = 96  # pixels along a side
# Guesses at a perspective, as shares down and across. A reading bears a miss of about 0.03.
_TILTS_ON_AN_AXIS = [tilt for t in (0.1, -0.1, 0.05, -0.05) for tilt in ((t, 0), (0, t))]
_OTHER_TILTS = sorted(itertools.product((0.04, -0.04, 0.09, -0.09), repeat=2), key=np.linalg.norm)


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @property
    def area(self) -> float:
        return (self.right - self.left) * (self.bottom - self.top)


@dataclass(frozen=True, eq=False)
class View:
    plane: Plane
    box: Box  # the part of the picture that it shows, in the picture's pixels

    @functools.cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum.fine(self.plane)

    @property
    def pixel(self) -> Floats:
        """The height and the width of one of its pixels, in the picture's."""
        left, top, right, bottom = self.box
        return np.divide([bottom - top, right - left], self.plane.shape)

    def part(self, top: int, left: int, height: int, width: int) -> "View":
        down, across = self.pixel.tolist()
        x, y = self.box.left + left * across, self.box.top + top * down
        plane = self.plane[top : top + height, left : left + width]
        return View(plane, Box(x, y, x + plane.shape[1] * across, y + plane.shape[0] * down))

    def middle(self, length: int) -> "View":
        top, left = (max(side - length, 0) // 2 for side in self.plane.shape)
        return self.part(top, left, length, length)

    def windows(self, height: int, width: int) -> list["View"]:
        """Of at most this size. They cover it, overlapping by half, from the middle out."""
        starts = []
        for side, length in zip(self.plane.shape, (height, width), strict=True):
            spare = max(side - length, 0)
            count = math.ceil(2 * spare / length - 0.1) + 1
            starts.append(np.linspace(0, spare, count) if count > 1 else np.array([spare / 2]))
        middle = [np.mean(values) for values in starts]
        corners = sorted(itertools.product(*starts), key=lambda corner: math.dist(corner, middle))
        return [self.part(int(top), int(left), height, width) for top, left in corners]

    def at_most(self, side: int) -> "View":
        return View(at_most(self.plane, side), self.box)

    def detail(self) -> "View":
        return View(residual(self.plane), self.box)

    def without_ink(self) -> "View | None":
        paper = bare_paper(self.plane)
        return None if paper is None else View(paper, self.box)

    def untilted(self, down: float, across: float) -> "View":
        """With a perspective undone that made the bottom or the right edge longer by these shares.

        Its middle stays as it is.
        """
        height, width = self.plane.shape
        to_middle = np.array([[1, 0, -width / 2], [0, 1, -height / 2], [0, 0, 1]])
        tilt = np.array([[1, 0, 0], [0, 1, 0], [-across / width, -down / height, 1]])
        source = np.linalg.inv(to_middle) @ tilt @ to_middle
        terms = (source / source[2, 2]).ravel()[:8].tolist()
        image = Image.fromarray(np.ascontiguousarray(self.plane)).transform(
            (width, height), Image.Transform.PERSPECTIVE, terms, Image.Resampling.BILINEAR
        )
        return View(np.asarray(image), self.box)


def pictures_on_page(page: View) -> list[View]:
    """Of a screenshot, the parts that are neither flat nor text, the largest first."""
    rows = page.plane[::_ROW_STEP]
    down, across = len(rows) // (_CELL // _ROW_STEP), (rows.shape[1] - 1) // _CELL
    rows = rows[: down * (_CELL // _ROW_STEP), : across * _CELL + 1].astype(np.int16)
    colour = np.bincount(rows[::3, ::7].ravel()).argmax()
    varying = (rows[:, 1:] != rows[:, :-1]) & (
        np.abs(rows[:, 1:] - np.int16(colour)) > _PAGE_LEVELS
    )
    counts = (
        varying.reshape(down, -1, across * _CELL).sum(1, np.uint8).reshape(down, across, -1).sum(2)
    )
    is_picture = ndimage.binary_opening(
        counts > _PICTURE_SHARE * _CELL**2 / _ROW_STEP, np.ones((3, 3))
    )
    parts = [
        page.part(
            _CELL * a.start, _CELL * b.start, _CELL * (a.stop - a.start), _CELL * (b.stop - b.start)
        )
        for a, b in ndimage.find_objects(ndimage.label(ndimage.binary_dilation(is_picture))[0])
    ]
    parts = [
        p
        for p in parts
        if min(p.plane.shape) >= _LEAST_PICTURE and p.plane.size < page.plane.size / 2
    ]
    return sorted(parts, key=lambda part: -part.plane.size)[:_MOST_PICTURES]


def other_views(whole: View, working: View, detail: View) -> Iterator[View]:
    """The detail that is searched after the middle of the working size, the cheapest first."""
    smaller = working.middle(LONGEST)
    while (
        min(smaller.plane.shape) >= _LEAST_HALVED
    ):  # it may be a crop, enlarged or from a large picture
        smaller = smaller.at_most(min(smaller.plane.shape) // 2)
        yield smaller.detail()
    if (paper := working.middle(LONGEST).without_ink()) is not None:
        yield paper.detail()
    for picture in pictures_on_page(whole):
        yield picture.at_most(WORKING_SIDE).middle(LONGEST).detail()
    yield from detail.windows(LONGEST, LONGEST)[1:_MOST_WINDOWS]
    if min(whole.plane.shape) > 1.25 * WORKING_SIDE:  # it may be a small picture on a large screen
        zoom = max(min(whole.plane.shape) / (2 * WORKING_SIDE), 1)
        yield whole.middle(int(2 * LONGEST * zoom)).at_most(2 * WORKING_SIDE).detail()


def parts_of(view: View) -> Iterator[View]:
    """Its halves and its quarters, and those between them."""
    height, width = (min(side, LONGEST) for side in view.plane.shape)
    for size in (height, width // 2), (height // 2, width), (height // 2, width // 2):
        if min(size) >= _LEAST_PART:
            yield from view.windows(*size)[:_MOST_WINDOWS]


def tilts_of(view: View, *, on_an_axis: bool) -> Iterator[View]:
    """Its middle under each guess at a perspective."""
    middle = view.middle(min(view.plane.shape) * 5 // 4)
    shares = np.divide(middle.plane.shape, view.plane.shape)
    for tilt in _TILTS_ON_AN_AXIS if on_an_axis else _OTHER_TILTS:
        yield middle.untilted(*shares * tilt)
