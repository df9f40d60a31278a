"""Walk the frames of an MPEG audio file, so that none is left out.

libsndfile stops at the length that a first frame states, or at one that it guesses.
"""

import functools
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from . import id3
from .parts import AudioLayout, DamagedError, Part, SplicedFile

_KBITS = {  # by (whether it is MPEG-1, layer)
    (True, 1): range(32, 449, 32),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    (False, 3): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_SYNC_OR_TAG = re.compile(rb"\xff[\xe2-\xff](?![\xf0-\xff])|ID3[\2-\4]")
_LONGEST_FRAME = 2881


class Frame(NamedTuple):
    size: int
    kbits: int
    rate: int
    channels: int
    samples: int
    side_end: int  # where a Xing header would start


@functools.lru_cache(maxsize=512)
def _frame(header: bytes) -> Frame | None:
    if len(header) < 4 or header[0] != 255 or header[1] < 0xE0:
        return None
    version = header[1] >> 3 & 3
    layer = 4 - (header[1] >> 1 & 3)
    index = header[2] >> 4
    pitch = header[2] >> 2 & 3
    if version == 1 or layer == 4 or index in (0, 15) or pitch == 3:
        return None
    first, mono = version == 3, header[3] >> 6 == 3
    kbits = _KBITS[first, layer][index - 1]
    rate = (44_100, 48_000, 32_000)[pitch] >> (3 - max(version, 1))
    samples = 384 if layer == 1 else 1152 if first or layer == 2 else 576
    slot = 4 if layer == 1 else 1
    size = (125 * samples * kbits // rate // slot + (header[2] >> 1 & 1)) * slot
    return Frame(size, kbits, rate, 2 - mono, samples, 4 + ((17, 9), (32, 17))[first][mono])


def _chain_starts(content: bytes, at: int, end: int) -> bool:
    """Say whether four like frames follow one another from here, or fewer reach the end."""
    first = _frame(content[at : at + 4])
    for count in range(4):
        frame = _frame(content[at : at + 4])
        if first is None or frame is None or frame[2:5] != first[2:5]:
            return count > 1 and content[at : at + 3] in (b"TAG", b"ID3", b"APE")
        at += frame.size
        if at >= end:
            return at == end or count > 0
    return True


def starts_soon(content: bytes) -> bool:
    """Say whether a file with no signature is MP3 after some zeros or a part of a frame."""
    body = re.search(rb"[^\0]", content)
    start = body.start() if body else 0
    places = _SYNC_OR_TAG.finditer(content[start : start + _LONGEST_FRAME + 2])
    return any(
        _chain_starts(content, start + found.start(), len(content) + _LONGEST_FRAME)
        for found in places
    )


@dataclass
class _Stream:
    first: Frame
    stated: int | None  # frames after the first, by its Xing header
    frames: int = 0
    spans: list[tuple[int, int]] = field(default_factory=list)

    def run(self) -> SplicedFile:
        if self.stated is None:  # the first frames may lean on bytes that were cut off
            return SplicedFile(
                self.spans, piped=True, least=(self.frames - 12) * self.first.samples
            )
        return SplicedFile(self.spans)


def _stated_frames(content: bytes, at: int, frame: Frame) -> int | None:
    xing = content[at + frame.side_end : at + frame.side_end + 12]
    counted = xing.startswith((b"Xing", b"Info")) and len(xing) == 12 and xing[7] & 1
    return (int.from_bytes(xing[8:]) or None) if counted else None


def _next_frame(content: bytes, at: int, end: int, layout: AudioLayout) -> int:
    """Pass over tags, padding and parts of frames."""
    while found := _SYNC_OR_TAG.search(content, at, end):
        at = found.start()
        if (after := id3.end_of_tags(content, at)) > at:
            layout.parts.append(Part("ID3 tag of a later part"))
        elif _chain_starts(content, at, end):
            return at
        at = max(after, at + 1)
    return end


def layout_of(content: bytes) -> AudioLayout:
    layout = AudioLayout()
    at = id3.end_of_tags(content, 0)
    end = id3.start_of_tail(content)
    if at:
        layout.parts.append(Part("ID3 tag", content[:at]))
        id3.read_tag(content[:at], layout)
    streams: list[_Stream] = []
    rates = set()
    last = at
    at = _next_frame(content, at, end, layout)
    while at < end:
        frame = _frame(content[at : at + 4])
        if frame is None or (
            streams and frame[2:5] != streams[0].first[2:5] and not _chain_starts(content, at, end)
        ):
            at = _next_frame(content, at, end, layout)
            continue
        if at + frame.size > end:
            break
        if streams and frame[2:5] != streams[0].first[2:5]:
            raise DamagedError(
                "its sample rate or channels change part of the way through; convert it to WAV"
            )
        stated = _stated_frames(content, at, frame)
        if stated or not streams or streams[-1].frames - 1 == streams[-1].stated:
            streams.append(_Stream(frame, stated))
        stream = streams[-1]
        start = at
        if stream.spans and stream.spans[-1][1] == at:
            start = stream.spans.pop()[0]
        at = last = at + frame.size
        stream.spans.append((start, at))
        stream.frames += 1
        rates |= set() if stated else {frame.kbits}
    if not rates:
        raise DamagedError(
            "truncated, damaged or free-format MP3: it has no frames that can be read"
        )
    rest = content[last:end].strip(b"\0")
    if rest and not _frame(rest[:4]):
        layout.parts.append(Part("data after the last frame"))
    if end < len(content):
        layout.parts.append(Part("ID3v1 or APE tag", content[end:], late=True))
        id3.read_tail(content[end:], layout)
    size = sum(stop - start for stream in streams for start, stop in stream.spans)
    seconds = (
        sum(stream.frames for stream in streams) * streams[0].first.samples / streams[0].first.rate
    )
    layout.runs = [stream.run() for stream in streams]
    layout.constant_rate = len(rates) == 1
    layout.truncated = any(stream.frames < (stream.stated or 0) for stream in streams)
    layout.bit_rate = 1000 * rates.pop() if layout.constant_rate else 8 * size / seconds
    return layout
