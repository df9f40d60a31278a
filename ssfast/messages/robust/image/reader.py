"""Read the messages in an image, and say where each is."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ....checks import Floats
from ....media.images.picture import Picture
from ...key import Key
from ...results import Mark
from ..payload import PayloadReader, cells_of
from .places import TILE_SAMPLES, Coverage
from .poses import CLEAR, COARSE_CLIMB, is_near, likely_poses, sharpened, skewed_poses
from .spectrum import Alignment, Spectrum, aligned, read_cells
from .tile import SIDE, WORKING_SIDE, Tile
from .views import LONGEST, SMALLEST, Box, View, other_views, parts_of, tilts_of

PoseSearch = Callable[[View], Iterable[Floats]]

_UNEDITED = np.eye(2) / SIDE
# The share of a window that must be unexplained for it to be read: of a whole view, and of a window
# that overlaps others.
_LEAST_LEFT, _LEAST_LEFT_OF_PART = 0.04, 0.4
_SKEWED_SIDE = 400  # pixels: a larger window would need a finer grid of skews
_SURE = 6.5  # a match of the pilots, in standard deviations, that makes a pose worth reusing
_MOST_KNOWN = 3  # poses
_MOST_DIVIDED = 2  # views with pilots that are read in parts, besides the working one


class _Reading(NamedTuple):
    alignment: Alignment
    message: bytes | None


def _readings(
    spectrum: Spectrum, poses: Iterable[Floats], key: Key, payloads: PayloadReader
) -> Iterator[_Reading]:
    """One for each pose at which the pilots are there, unless a pose beside it matched better."""
    tile, earlier = Tile.of(key), list[Alignment]()
    for pose in poses:
        new = aligned(spectrum, tile, pose)
        if new and not any(
            is_near(pose, old.pose) and new.match < old.match + 1 for old in earlier
        ):
            earlier.append(new)
            yield _Reading(new, payloads.read(read_cells(spectrum, tile, new)))


class _ThoroughSearch:
    """Each message that it finds is blanked out where it lies, and the rest is read again."""

    def __init__(self, key: Key, payloads: PayloadReader, whole: View) -> None:
        self._key, self._tile, self._payloads = key, Tile.of(key), payloads
        self._coverage = Coverage(*whole.plane.shape)
        self.boxes: dict[bytes, Box] = {}
        # Parts of one picture often share a pose. These are for the picture's own pixels.
        self._known: list[Alignment] = []

    def remember(self, view: View, alignment: Alignment) -> None:
        every = [*self._known, alignment._replace(pose=alignment.pose / view.pixel[:, None])]
        self._known = []
        for new in sorted(every, key=lambda alignment: -alignment.match):
            if new.match > _SURE and not any(is_near(new.pose, old.pose) for old in self._known):
                self._known.append(new)
        del self._known[_MOST_KNOWN:]

    def _known_poses(self, view: View) -> list[Floats]:
        return [known.pose * view.pixel[:, None] for known in self._known]

    def _usual(self, view: View) -> Iterator[Floats]:
        yield from self._known_poses(view)
        yield from likely_poses(view.spectrum, self._tile)

    def _in_part(self, view: View) -> Iterator[Floats]:
        yield from self._known_poses(view)
        yield from likely_poses(view.spectrum, self._tile, CLEAR)

    def _skewed(self, view: View) -> Iterator[Floats]:
        return skewed_poses(view.spectrum, self._tile)

    def _after_tilt(self, view: View) -> Iterator[Floats]:
        for pose in self._known_poses(view):
            yield sharpened(view.spectrum, self._tile, pose, COARSE_CLIMB)
        yield from likely_poses(view.spectrum, self._tile, CLEAR)

    def _note(self, view: View, window: View, alignment: Alignment, message: bytes) -> None:
        cells = cells_of(self._key, message, self._tile.cells)
        drawn = self._tile.drawn(cells, TILE_SAMPLES, pilots=False).astype(np.float32)
        box = self._coverage.explain(view, window, alignment, drawn)
        self.boxes[message] = max(box, self.boxes.get(message, box), key=lambda box: box.area)

    def _read(self, view: View, window: View, search: PoseSearch, least_left: float) -> bool:
        """Every message in a window of the view. Returns whether it has pilots."""
        has_pilots, count = False, None
        while count != len(self.boxes):
            count = len(self.boxes)
            if (rest := self._coverage.unexplained(window, least_left)) is None:
                break
            for found in _readings(rest.spectrum, search(rest), self._key, self._payloads):
                has_pilots |= found.alignment.match > _SURE
                self.remember(rest, found.alignment)
                if found.message is not None:
                    self._note(view, rest, found.alignment, found.message)
                    break
        return has_pilots

    def _read_parts(self, view: View) -> None:
        for part in parts_of(view):
            self._read(view, part, self._in_part, _LEAST_LEFT_OF_PART)

    def _read_tilts(self, view: View, *, on_an_axis: bool) -> None:
        tilts = tilts_of(view, on_an_axis=on_an_axis)
        while self._coverage.unexplained(view, _LEAST_LEFT_OF_PART) and (tilt := next(tilts, None)):
            self._read(tilt, tilt, self._after_tilt, _LEAST_LEFT)

    def run(self, detail: View, others: Iterable[View]) -> None:
        self._read(detail, detail.middle(LONGEST), self._usual, _LEAST_LEFT)
        with_pilots = [view for view in others if self._read(view, view, self._usual, _LEAST_LEFT)]
        divided = [detail, *with_pilots[:_MOST_DIVIDED]]
        is_linear = bool(self._known)  # as a joined picture is, so its parts come first
        for view in divided if is_linear else ():
            self._read_parts(view)
        self._read(detail, detail.middle(_SKEWED_SIDE), self._skewed, _LEAST_LEFT_OF_PART)
        self._read_tilts(detail, on_an_axis=True)
        for view in () if is_linear else divided:
            self._read_parts(view)
        if self._known and not self.boxes:
            self._read_tilts(detail, on_an_axis=False)


def _mark(message: bytes, box: Box) -> Mark:
    left, top, right, bottom = map(round, box)
    return Mark(message, box=(left, top, right, bottom))


def find(picture: Picture, key: Key, *, thorough: bool = False) -> list[Mark]:
    """Unless it is thorough, it stops at the first message, and gives the view as its place."""
    height, width = picture.samples.shape[:2]
    if min(height, width) < SMALLEST:
        return []
    whole, payloads = View(picture.luma(), Box(0, 0, width, height)), PayloadReader(key)
    working = whole.at_most(WORKING_SIDE)
    detail = working.detail()
    others = other_views(whole, working, detail)
    unedited = next(_readings(Spectrum.folded(detail.plane), [_UNEDITED], key, payloads), None)
    if thorough:
        search = _ThoroughSearch(key, payloads, whole)
        if unedited is not None:
            search.remember(detail, unedited.alignment)
        search.run(detail, others)
        return [_mark(message, box) for message, box in search.boxes.items()]
    if unedited is not None and unedited.message is not None:
        return [_mark(unedited.message, whole.box)]
    for view in itertools.chain([detail.middle(LONGEST)], others):
        poses = likely_poses(view.spectrum, Tile.of(key))
        for _, message in _readings(view.spectrum, poses, key, payloads):
            if message is not None:
                return [_mark(message, view.box)]
    return []
