"""The parts of a picture in which a reader looks for the tile, and the sizes at which it looks."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from PIL import Image

from ....core.checks import Floats
from ....media.images.picture import Plane
from .pages import pictures_on_page
from .planes import at_most, bare_paper, residual
from .spectrum import Spectrum
from .tile import SIDE, WORKING_SIDE

SMALLEST = SIDE // 4  # pixels along a side
LONGEST = 2 * WORKING_SIDE  # of a window. A longer one has peaks too sharp for the search
_LEAST_HALVED = 300  # pixels along the shorter side; half of a smaller view holds too few tiles
_LONG = 2.2  # times the shorter side
# Pixels across a long run of pictures, by default and thoroughly. More finds a narrower picture in
# it, and the default is what twice the time of its middle allows.
_STRIP_SIDE, _THOROUGH_STRIP_SIDE = 768, 1280
_MOST_ON_PAGE = 12_000_000  # pixels, unless the reading is thorough
_FEW_ON_PAGE = 2  # pictures, in which the usual reading has time for faint and stretched poses
_STRIP_OVERLAP = 0.25  # of a strip's windows, so that one of them holds most of any picture
_PART_OVERLAP = 0.5
_SLACK = 0.1  # of a step between windows: so little is not worth one more
_LARGE_SCREEN = 1.25  # times the working side, from which shrinking may lose a small picture
_TILTED_ASPECT = 1.25  # the longest shape of the middle, where a wrong guess matters least
_MOST_PARTS = 12  # of one size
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


class PictureView:
    def __init__(self, plane: Plane, box: Box) -> None:
        """Make a view of a plane.

        `box` is the part of the picture that it shows, in the picture's pixels.
        """
        self.plane = plane
        self.box = box
        self.is_one_of_many = False
        self._spectrum: Spectrum | None = None

    @property
    def spectrum(self) -> Spectrum:
        # Not cached_property: in Python 3.11 all views would share its lock.
        self._spectrum = self._spectrum or Spectrum.fine(self.plane)
        return self._spectrum

    @property
    def pixel(self) -> Floats:
        """The height and the width of one of its pixels, in the picture's."""
        left, top, right, bottom = self.box
        return np.divide([bottom - top, right - left], self.plane.shape)

    def part(self, top: int, left: int, height: int, width: int) -> "PictureView":
        down, across = self.pixel.tolist()
        x, y = self.box.left + left * across, self.box.top + top * down
        plane = self.plane[top : top + height, left : left + width]
        return PictureView(plane, Box(x, y, x + plane.shape[1] * across, y + plane.shape[0] * down))

    def middle(self, length: int) -> "PictureView":
        top, left = (max(side - length, 0) // 2 for side in self.plane.shape)
        return self.part(top, left, length, length)

    def windows(self, height: int, width: int, *, overlap: float) -> list["PictureView"]:
        """Return windows of at most this size. They cover it, from the middle out."""
        starts = []
        for side, length in zip(self.plane.shape, (height, width), strict=True):
            spare = max(side - length, 0)
            count = math.ceil(spare / length / (1 - overlap) - _SLACK) + 1
            starts.append(np.linspace(0, spare, count) if count > 1 else np.array([spare / 2]))
        middle = [np.mean(values) for values in starts]
        corners = sorted(itertools.product(*starts), key=lambda corner: math.dist(corner, middle))
        return [self.part(int(top), int(left), height, width) for top, left in corners]

    def at_most(self, side: int) -> "PictureView":
        return PictureView(at_most(self.plane, side), self.box)

    def detail(self) -> "PictureView":
        return PictureView(residual(self.plane), self.box)

    def untilted(self, down: float, across: float) -> "PictureView":
        """Return the view with a perspective undone that made the bottom or the right edge longer
        by these shares.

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
        return PictureView(np.asarray(image), self.box)


def _views_of_page(page: PictureView, strip_side: int) -> Iterator[PictureView]:
    for box in pictures_on_page(page.plane):
        picture = page.part(*box)
        shorter, longer = sorted(picture.plane.shape)
        if longer > _LONG * shorter:  # it may be many pictures, whose edges were not seen
            windows = picture.at_most(strip_side).windows(LONGEST, LONGEST, overlap=_STRIP_OVERLAP)
            yield from (window.detail() for window in windows)
        elif picture.plane.size < page.plane.size / 2:
            yield picture.at_most(WORKING_SIDE).detail()


def working_details(working: PictureView) -> Iterator[PictureView]:
    """Yield the picture's detail, and for a densely printed page that of its paper alone."""
    yield working.detail()
    if (paper := bare_paper(working.plane)) is not None:
        yield PictureView(paper, working.box).detail()


def other_views(
    whole: PictureView, working: PictureView, *, thorough: bool
) -> Iterator[PictureView]:
    """Yield the detail that is searched after the middle of the working size, the
    cheapest first.
    """
    smaller = working.middle(LONGEST)
    while min(smaller.plane.shape) >= _LEAST_HALVED:  # a crop, enlarged or from a large picture
        smaller = smaller.at_most(min(smaller.plane.shape) // 2)
        yield smaller.detail()
    searched = 0
    strip_side = _THOROUGH_STRIP_SIDE if thorough else _STRIP_SIDE
    for number, view in enumerate(_views_of_page(whole, strip_side)):
        view.is_one_of_many = number >= _FEW_ON_PAGE
        yield view
        searched += max(view.plane.size, WORKING_SIDE**2)
        if searched > _MOST_ON_PAGE and not thorough:
            break
    if min(whole.plane.shape) > _LARGE_SCREEN * WORKING_SIDE:
        zoom = max(min(whole.plane.shape) / (2 * WORKING_SIDE), 1)
        yield whole.middle(int(2 * LONGEST * zoom)).at_most(2 * WORKING_SIDE).detail()


def parts_of(view: PictureView) -> Iterator[PictureView]:
    """Give a view's halves and its quarters, and those between them."""
    height, width = (min(side, LONGEST) for side in view.plane.shape)
    for size in (height, width // 2), (height // 2, width), (height // 2, width // 2):
        if min(size) >= _LEAST_PART:
            yield from view.windows(*size, overlap=_PART_OVERLAP)[:_MOST_PARTS]


def tilts_of(view: PictureView, *, on_an_axis: bool) -> Iterator[PictureView]:
    """Give the middle of a view under each guess at a perspective."""
    middle = view.middle(int(_TILTED_ASPECT * min(view.plane.shape)))
    shares = np.divide(middle.plane.shape, view.plane.shape)
    for tilt in _TILTS_ON_AN_AXIS if on_an_axis else _OTHER_TILTS:
        yield middle.untilted(*shares * tilt)
