"""M4A and AAC, through PyAV, which is an extra."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...core.checks import Floats
from ..containers.parts import TRUNCATED, AudioLayout, DamagedError, Part, Tag, TruncatedError
from ..source import Source
from . import speakers

Container: TypeAlias = Any  # PyAV's; it is optional, so the class cannot be named

_CONTAINERS_OWN = "major_brand", "minor_version", "compatible_brands", "iTunSMPB"
_RENAMED = {"ALBUM_ARTIST": "ALBUMARTIST", "TRACK": "TRACKNUMBER", "DISC": "DISCNUMBER"}


class Description(NamedTuple):
    rate: int
    channels: int
    subtype: str
    layout: AudioLayout


@contextlib.contextmanager
def _opened(source: Source) -> Iterator[Container]:
    try:
        import av
    except ImportError:
        raise DamagedError(
            f"reading {source.format} needs PyAV: install ssfast with its av extra"
        ) from None
    # With the format fixed, no file can act as a playlist that names others.
    format = "aac" if source.format == "AAC" else "mp4"
    try:
        with (
            source.open() as file,
            av.open(file, "r", format, metadata_errors="replace") as container,
        ):
            yield container
    except av.FFmpegError as error:
        raise TruncatedError(
            f"truncated, damaged or unsupported audio ({error.strerror})"
        ) from error


def describe(source: Source) -> Description:
    with _opened(source) as container:
        pictures = [
            stream.disposition & stream.disposition.attached_pic
            for stream in container.streams.video
        ]
        if not all(pictures):
            raise DamagedError("MP4 video is not a supported format; save its sound as WAV or M4A")
        if len(container.streams.audio) != 1:
            raise DamagedError(
                f"it has {len(container.streams.audio)} audio tracks, and one is needed"
            )
        first = next(container.decode(audio=0), None)
        if first is None:
            raise DamagedError(TRUNCATED)
        layout = AudioLayout()
        names = [channel.name for channel in first.layout.channels]
        layout.parts = [Part("cover art")] * len(pictures) + [Part("chapters")] * len(
            container.streams.data
        )
        tags = (
            (name.upper(), text)
            for name, text in container.metadata.items()
            if name not in _CONTAINERS_OWN
        )
        layout.tags = [Tag(_RENAMED.get(name, name), text) for name, text in tags]
        if set(names) <= set(speakers.NAMES):
            layout.speakers = sum(1 << speakers.NAMES.index(name) for name in names)
        return Description(
            first.sample_rate,
            len(names),
            "PCM_24" if first.format.name.startswith("s32") else "PCM_16",
            layout,
        )


def samples(source: Source, rate: int, channels: int) -> Iterator[Floats]:
    """Yield the sound in pieces of samples x channels, in -1..1."""
    with _opened(source) as container:
        stream = container.streams.audio[0]
        count = 0
        stated = round((stream.duration or 0) * stream.time_base * rate) * (source.format == "M4A")
        for frame in container.decode(stream):
            if (frame.sample_rate, len(frame.layout.channels)) != (rate, channels):
                raise DamagedError(
                    "its sample rate or channels change part of the way through; convert it to WAV"
                )
            values = frame.to_ndarray()
            values = values.T if frame.format.is_planar else values.reshape(-1, channels)
            if count < stated:  # the last frame is padded
                values = values[: stated - count]
            count += len(values)
            yield values.astype(np.float64, order="C") / (
                1.0 if values.dtype.kind == "f" else -float(np.iinfo(values.dtype).min or -128)
            )
        if count < stated - 0.2 * rate:
            raise TruncatedError(TRUNCATED)
