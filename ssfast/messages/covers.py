"""A cover's file, decoded and analysed once, and the marked copies that are saved from it."""

from ..core.checks import real_number
from ..media.audio.reader import Audio
from ..media.audio.settings import keeps_bit_rate, output_settings
from ..media.audio.writer import write_audio
from ..media.images.reader import read_picture
from ..media.images.writer import check_can_hold, write_picture
from ..media.kinds import BadFileError
from ..media.source import Source
from ..media.target import Target
from .formats import AudioMarker, ImageMarker, audio_marker, image_marker
from .frame import MAX_BYTES
from .key import Key, require_key
from .reading import why_unreadable
from .results import Embedding
from .robust.payload import MAX_BYTES as ROBUST_BYTES

_RAISED_QUALITY = 70  # for audio whose own bit rate is too low to hold the message


def checked_message(key: Key, message: object) -> bytes:
    require_key(key)
    if not isinstance(message, str | bytes | bytearray | memoryview):
        raise ValueError(f"message must be bytes or str, not {type(message).__name__}")
    data = message.encode() if isinstance(message, str) else bytes(message)
    if key.robust and len(data) > ROBUST_BYTES:
        raise ValueError(
            f"the message has {len(data)} bytes, past a robust key's limit of {ROBUST_BYTES}; "
            "a plain key holds more"
        )
    if len(data) > MAX_BYTES:
        raise ValueError(f"the message has {len(data)} bytes, past the limit of {MAX_BYTES}")
    return data


def checked_strength(strength: object) -> float:
    return real_number("strength", strength, 0.01, 100)


def _refuse(target: Target, fault: str | None) -> None:
    if fault is not None:
        raise BadFileError(target.name, f"not written, because {fault}")


class ImageCover:
    def __init__(self, source: Source, key: Key, strength: float) -> None:
        self.source = source
        self._key = key
        self._strength = strength
        self._picture = read_picture(source)
        self._marker: ImageMarker | None = None

    def draft(self, target: Target, message: bytes, *, measure: bool) -> Embedding:
        """Write the target's draft, and raise unless the message comes back out of it."""
        picture = self._picture
        check_can_hold(picture, target)  # which refuses before the work, not after
        if self._marker is None:
            self._marker = image_marker(picture, self.source.name, self._key, self._strength)
        write_picture(self._marker.marked(message), target)
        saved = read_picture(target.draft, "luma")
        _refuse(target, why_unreadable(saved, self._key, message, saved=True))
        if picture.is_colour and not saved.is_colour:
            # That was a JPEG's stored luma. A viewer clips the colours, which changes it.
            saved = read_picture(target.draft, "pixels")
            _refuse(target, why_unreadable(saved, self._key, message, saved=True))
        return Embedding(picture.psnr(saved) if measure else None, None, self._marker.capacity)


class AudioCover:
    def __init__(self, source: Source, key: Key, strength: float) -> None:
        self.source = source
        self._key = key
        self._strength = strength
        self._audio = Audio.open(source, whole=True).held_if_short()
        self._marker: AudioMarker | None = None

    def draft(self, target: Target, message: bytes, *, measure: bool) -> Embedding:
        """Write the marked sound as the target's draft.

        The SNR costs nothing more, so it is always measured.
        """
        audio = self._audio
        output_settings(audio, target)  # which refuses before the work, not after
        if self._marker is None:
            self._marker = audio_marker(audio, self._key, self._strength)
        snr_db = write_audio(audio, self._marker.marked(message), target)
        fault = why_unreadable(Audio.open(target.draft), self._key, message, saved=True)
        if fault is not None and keeps_bit_rate(audio, target):
            target.quality = _RAISED_QUALITY
            done = self.draft(target, message, measure=measure)
            target.notices.append(
                "the bit rate is raised, because the cover's own could not hold the message"
            )
            return done
        _refuse(target, fault)
        return Embedding(None, snr_db, self._marker.capacity)


def open_cover(source: Source, key: Key, strength: float) -> ImageCover | AudioCover:
    return (ImageCover if source.media_kind() == "image" else AudioCover)(source, key, strength)
