"""Choose the marker and the reader for a medium and a key's format.

They are imported on demand: all but one need SciPy's FFT, which is slow to load.
"""

from collections.abc import Iterator
from typing import Protocol

from ..core.checks import Floats
from ..media.audio.reader import Audio
from ..media.images.picture import Picture
from . import image_mark
from .key import Key
from .results import Mark


class ImageMarker(Protocol):
    """A picture, analysed once for any number of messages."""

    capacity: int  # in bytes

    def marked(self, message: bytes) -> Picture: ...


class AudioMarker(Protocol):
    """The same for sound, which it gives a piece at a time."""

    capacity: int

    def marked(self, message: bytes) -> Iterator[Floats]: ...


def image_marker(picture: Picture, name: str, key: Key, strength: float) -> ImageMarker:
    if not key.robust:
        return image_mark.Marker(picture, name, key, strength)
    from .robust.image.marker import Marker

    return Marker(picture, name, key, strength)


def audio_marker(audio: Audio, key: Key, strength: float) -> AudioMarker:
    if not key.robust:
        from . import audio_mark

        return audio_mark.Marker(audio, key, strength)
    from .robust.audio.marker import Marker

    return Marker(audio, key, strength)


def marks_in(medium: Picture | Audio, key: Key, *, thorough: bool = False) -> list[Mark]:
    """Read the marks in a medium, in the order in which they are found.

    A plain mark has one place, so is not searched for.
    """
    if isinstance(medium, Picture):
        if not key.robust:
            return image_mark.find(medium, key)
        from .robust.image import reader as image_reader

        return image_reader.find(medium, key, thorough=thorough)
    if not key.robust:
        from . import audio_mark

        return audio_mark.find(medium, key)
    from .robust.audio import reader as audio_reader

    return audio_reader.find(medium, key, thorough=thorough)
