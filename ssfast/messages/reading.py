"""From a medium to its `Extraction`, and the check that a mark just made can be read."""

import numpy as np

from ..core.checks import flag
from ..media.audio.reader import Audio
from ..media.images.picture import Picture
from ..media.source import Media
from .formats import marks_in
from .key import Key
from .results import Extraction, Mark

BACKGROUNDS = {"white": 255, "black": 0}
_HALF_OPAQUE = 128


def _in_order_of_place(marks: list[Mark]) -> tuple[Mark, ...]:
    """Sort marks by time, or as text is read.

    A box's row starts at the top of the highest box beside it.
    """
    boxes = [mark.box for mark in marks if mark.box]

    def place(mark: Mark) -> tuple[float, ...]:
        if mark.box is None:
            return mark.seconds or ()
        left, top, _, bottom = mark.box
        beside = (box[1] for box in boxes if box[1] <= (top + bottom) / 2 <= box[3])
        return min(beside), left, top

    return tuple(sorted(marks, key=place))


def extraction(
    path: Media | None, medium: Picture | Audio, key: Key, *, thorough: bool
) -> Extraction:
    marks = marks_in(medium, key, thorough=flag("thorough", thorough))
    return Extraction(path, marks[0].message if marks else None, marks=_in_order_of_place(marks))


def holds(medium: Picture | Audio, key: Key, message: bytes) -> bool:
    return any(mark.message == message for mark in marks_in(medium, key))


def why_unreadable(marked: Picture | Audio, key: Key, message: bytes, *, saved: bool) -> str | None:
    """Say why a message cannot be read, or return None if it can, both as it is stored and as it is
    displayed.
    """
    cures = ["a higher strength", "a shorter message", "a larger cover"]
    is_stored = holds(marked, key, message)
    if isinstance(marked, Picture) and marked.has_transparency:
        # Transparency is not to blame if it is slight, and even the stored picture cannot be read.
        is_suspect = is_stored or np.asarray(marked.alpha).mean() < _HALF_OPAQUE
        for colour, level in BACKGROUNDS.items():
            if is_suspect and not holds(marked.displayed_on(level), key, message):
                return (
                    f"it is too transparent: displayed on {colour}, it does not show the message; "
                    f"try {', '.join(cures)}, or putting it on a background first"
                )
    if is_stored:
        return None
    if key.robust:
        cures.append("a plain key (which copes with busier covers)")
    if saved:
        cures.append("or a higher quality or a lossless format")
    return f"the message did not come back out of it; try {', '.join(cures)}"
