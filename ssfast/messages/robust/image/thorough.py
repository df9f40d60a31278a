"""The search for every message in an image, past skews and perspective too."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from ....core.checks import Floats
from ...key import Key
from ..payload import PayloadReader, cells_of
from .places import ExplainedCells, template
from .poses import CLEAR, COARSE_CLIMB, FAINT, is_near, likely_poses, sharpened, skewed_poses
from .readings import adds_to, readings
from .spectrum import Alignment
from .tile import PatternTile
from .views import Box, PictureView, parts_of, tilts_of

PoseSearch = Callable[[PictureView], Iterable[Floats]]

# The share of a window that must be unexplained for it to be read: of a whole view, and of a window
# that overlaps others.
_LEAST_LEFT, _LEAST_LEFT_OF_PART = 0.04, 0.4
_SKEWED_SIDE = 400  # pixels: a larger window would need a finer grid of skews
_SURE = 6.5  # a match of the pilots, in standard deviations, that makes a pose worth reusing
_MOST_KNOWN = 3  # poses
_MOST_DIVIDED = 2  # views with pilots that are read in parts, besides the working one


class ThoroughSearch:
    """Each message that it finds is blanked out where it lies, and the rest is read again."""

    def __init__(self, key: Key, payloads: PayloadReader, whole: PictureView) -> None:
        self._key = key
        self._tile = PatternTile.of(key)
        self._payloads = payloads
        self._explained = ExplainedCells(*whole.plane.shape)
        self.boxes: dict[bytes, Box] = {}
        # Parts of one picture often share a pose. These are for the picture's own pixels.
        self._known: list[Alignment] = []

    def _remember(self, view: PictureView, alignment: Alignment) -> None:
        new = alignment._replace(pose=alignment.pose / view.pixel[:, None])
        if new.match > _SURE and adds_to(self._known, new):
            others = [old for old in self._known if not is_near(new.pose, old.pose)]
            self._known = sorted([*others, new], key=lambda known: -known.match)[:_MOST_KNOWN]

    def _known_poses(self, view: PictureView) -> list[Floats]:
        return [known.pose * view.pixel[:, None] for known in self._known]

    def _usual(self, view: PictureView, least: float = FAINT) -> Iterator[Floats]:
        yield from self._known_poses(view)
        yield from likely_poses(view.spectrum, self._tile, least)

    def _skewed(self, view: PictureView) -> Iterator[Floats]:
        return skewed_poses(view.spectrum, self._tile)

    def _after_tilt(self, view: PictureView) -> Iterator[Floats]:
        for pose in self._known_poses(view):
            yield sharpened(view.spectrum, self._tile, pose, COARSE_CLIMB)
        yield from likely_poses(view.spectrum, self._tile, CLEAR)

    def note(
        self, view: PictureView, window: PictureView, alignment: Alignment, message: bytes | None
    ) -> None:
        """Take in what a window of the view has given."""
        self._remember(window, alignment)
        if message is None:
            return
        cells = cells_of(self._key, message, self._tile.cells)
        box = self._explained.explain(view, window, alignment, template(self._tile, cells))
        self.boxes[message] = max(box, self.boxes.get(message, box), key=lambda box: box.area)

    def _read(
        self, view: PictureView, window: PictureView, search: PoseSearch, least_left: float
    ) -> bool:
        """Read every message in a window of the view. Returns whether it has pilots."""
        has_pilots, count = False, None
        while count != len(self.boxes):
            count = len(self.boxes)
            if (rest := self._explained.unexplained(window, least_left)) is None:
                break
            for found in readings(rest.spectrum, search(rest), self._key, self._payloads):
                has_pilots |= found.alignment.match > _SURE
                self.note(view, rest, *found)
                if found.message is not None:
                    break
        return has_pilots

    def _read_parts(self, view: PictureView) -> None:
        for part in parts_of(view):
            self._read(view, part, partial(self._usual, least=CLEAR), _LEAST_LEFT_OF_PART)

    def _read_tilts(self, view: PictureView, *, on_an_axis: bool) -> None:
        tilts = tilts_of(view, on_an_axis=on_an_axis)
        while self._explained.unexplained(view, _LEAST_LEFT_OF_PART) and (
            tilt := next(tilts, None)
        ):
            self._read(tilt, tilt, self._after_tilt, _LEAST_LEFT)

    def run(self, detail: PictureView, views: Iterator[PictureView]) -> None:
        """Search a picture thoroughly.

        `views` are those of the usual reading, of which the first is the middle of `detail`.
        """
        self._read(detail, next(views), self._usual, _LEAST_LEFT)
        is_in_pose = bool(self._known)  # as a joined picture is, so its parts come first
        if is_in_pose:
            self._read_parts(detail)
        with_pilots = [view for view in views if self._read(view, view, self._usual, _LEAST_LEFT)]
        for view in with_pilots[:_MOST_DIVIDED]:
            self._read_parts(view)
        self._read(detail, detail.middle(_SKEWED_SIDE), self._skewed, _LEAST_LEFT_OF_PART)
        self._read_tilts(detail, on_an_axis=True)
        if not is_in_pose:
            self._read_parts(detail)
        if self._known and not self.boxes:
            self._read_tilts(detail, on_an_axis=False)
