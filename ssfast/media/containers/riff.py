"""The chunks of WAV, AIFF and WebP."""

import re
from collections.abc import Iterator
from typing import BinaryIO, Literal, NamedTuple

from . import id3, mp3
from .parts import AudioLayout, DamagedError, Part, SplicedFile, Tag, label_of, legacy_text

Order = Literal["little", "big"]

INFO_NAMES = {
    b"INAM": "TITLE", b"IART": "ARTIST", b"IPRD": "ALBUM", b"ICMT": "COMMENT", b"ICRD": "DATE",
    b"ICOP": "COPYRIGHT", b"IGNR": "GENRE", b"ITRK": "TRACKNUMBER", b"ISFT": "ENCODER",
    b"IPRT": "TRACKNUMBER",
}  # fmt: skip
AIFF_NAMES = {b"NAME": "TITLE", b"AUTH": "ARTIST", b"(c) ": "COPYRIGHT", b"ANNO": "COMMENT"}
_SOUND = b"data", b"SSND"
_REMADE = b"fmt ", b"fact", b"ds64", b"PEAK", b"JUNK", b"junk", b"PAD ", b"FLLR", b"COMM", b"FVER"
_OUTDATED = b"levl", b"MD5 ", b"C2PA"  # they describe or sign the old samples
_NAME = re.compile(rb"[ -~]{4}")
_MOST_TRAILING = 4096  # bytes; more could be sound
_EXTENSIBLE, _MP3 = 0xFFFE, 0x55


class Chunk(NamedTuple):
    name: bytes
    start: int  # of the body
    end: int


def byte_order(content: bytes) -> Order:
    return "big" if content[:4] in (b"RIFX", b"FORM") else "little"


def chunks(content: bytes, order: Order, at: int = 12) -> Iterator[Chunk]:
    """Yield the chunks, up to the first thing that is no chunk.

    The last may claim to end past the file.
    """
    while at + 8 <= len(content) and _NAME.fullmatch(name := content[at : at + 4]):
        end = at + 8 + int.from_bytes(content[at + 4 : at + 8], order)
        yield Chunk(name, at + 8, end)
        # Some writers leave out the byte that pads a chunk of odd length.
        at = end + ((end - at) % 2 and content[end : end + 1] == b"\0")


def new_chunk(name: bytes, body: bytes, order: Order) -> bytes:
    return name + len(body).to_bytes(4, order) + body + bytes(len(body) % 2)


def _note(content: bytes, chunk: Chunk, layout: AudioLayout, *, late: bool) -> None:
    name = chunk.name
    body = content[chunk.start : chunk.end]
    order = byte_order(content)
    label = f"{label_of(name)} chunk"
    if name in _REMADE:
        return
    layout.parts.append(
        Part(label, b"" if name in _OUTDATED else new_chunk(name, body, order), late=late)
    )
    if name == b"LIST" and body.startswith(b"INFO"):
        for field, start, end in chunks(body, order, 4):
            layout.tags.append(
                Tag(INFO_NAMES.get(field, label_of(field)), legacy_text(body[start:end]))
            )
    elif name in AIFF_NAMES:
        layout.tags.append(Tag(AIFF_NAMES[name], legacy_text(body)))
    elif name.upper() == b"ID3 ":
        id3.read_tag(body, layout)
    else:
        layout.others.append(label)


def _read_format(body: bytes, order: Order, layout: AudioLayout) -> None:
    code, stored, valid = (int.from_bytes(body[at : at + 2], order) for at in (0, 14, 18))
    layout.bits = valid if code == _EXTENSIBLE and 0 < valid < stored else stored
    if code == _EXTENSIBLE:
        layout.speakers = int.from_bytes(body[20:24], order) or None


def _whole_chunks(content: bytes, at: int) -> list[Chunk]:
    found = chunks(content, byte_order(content), at)
    return [chunk for chunk in found if chunk.end <= len(content) and chunk.name != b"RIFF"]


def _read_ending(content: bytes, sound: Chunk, layout: AudioLayout) -> None:
    at = sound.end + ((sound.end - sound.start) % 2 and content[sound.end : sound.end + 1] == b"\0")
    for chunk in chunks(content, byte_order(content), at):
        if chunk.end > len(content) or chunk.name in (b"RIFF", b"FORM", *_SOUND):
            break
        _note(content, chunk, layout, late=True)
        at = chunk.end
    rest = id3.start_of_tail(content) - id3.end_of_tags(content, at)
    if rest > _MOST_TRAILING or content[at : at + 5].lstrip(b"\0").startswith((b"RIFF", b"FORM")):
        layout.unread = f"{rest} bytes follow the end that its header states, and may be more sound"
    if content[at : at + _MOST_TRAILING].strip(b"\0"):
        layout.parts.append(Part("data after the last chunk"))


def layout_of(content: bytes) -> AudioLayout:
    """Describe the layout of a WAV or AIFF file."""
    layout = AudioLayout()
    order = byte_order(content)
    long_length = None
    is_mp3 = False
    for chunk in chunks(content, order):
        if chunk.name in _SOUND:
            break
        if chunk.name == b"ds64":
            long_length = int.from_bytes(content[chunk.start + 8 : chunk.start + 16], order)
        elif chunk.name == b"fmt ":
            _read_format(content[chunk.start : chunk.end], order, layout)
            is_mp3 = int.from_bytes(content[chunk.start : chunk.start + 2], order) == _MP3
        _note(content, chunk, layout, late=False)
    else:
        raise DamagedError("truncated or damaged: it has no chunk of sound")
    stated = long_length or chunk.end - chunk.start
    size = len(content)
    # A file that was written to a pipe, or never closed, claims about 2^31 or 2^32 bytes, or none.
    unknown = not long_length and stated > size - chunk.start and -stated % 2**31 <= 2**25
    if not stated and chunk.name == b"data" and not _whole_chunks(content, chunk.start):
        header = content[: chunk.start - 4] + b"\xff" * 4
        layout.runs = [SplicedFile([(chunk.start, size)], header)]
    elif not unknown:
        if chunk.start + stated > size + 1:
            layout.truncated = True
            return layout
        _read_ending(content, chunk._replace(end=chunk.start + stated), layout)
    if is_mp3:  # libsndfile guesses its length wrongly
        runs = mp3.layout_of(content[chunk.start : chunk.start + stated]).runs
        layout.runs = [
            run._replace(spans=[(chunk.start + a, chunk.start + b) for a, b in run.spans])
            for run in runs
        ]
    return layout


def text_chunks(tags: list[Tag], format: str, order: Order) -> bytes:
    """Return the tags that the format has its own names for, and an ID3 chunk where those fall
    short.
    """
    names = {
        text: name
        for name, text in reversed((AIFF_NAMES if format == "AIFF" else INFO_NAMES).items())
    }
    ending = b"" if format == "AIFF" else b"\0"
    own = b"".join(
        new_chunk(names[name], text.encode() + ending, order)
        for name, text in tags
        if name in names
    )
    if own and format != "AIFF":
        own = new_chunk(b"LIST", b"INFO" + own, order)
    if all(name in names and text.isascii() for name, text in tags):
        return own
    return own + new_chunk(b"ID3 " if format == "AIFF" else b"id3 ", id3.new_tag(tags), order)


def state_length(file: BinaryIO, start: int, samples: int, sample_bytes: int) -> None:
    """Write the true length of an AIFF file that starts here.

    libsndfile counts the byte that pads it as sound.
    """
    file.seek(start)
    for chunk in chunks(file.read(1 << 16), "big"):
        if chunk.name == b"COMM":
            file.seek(start + chunk.start + 2)
            file.write(samples.to_bytes(4))
        elif chunk.name == b"SSND":
            file.seek(start + chunk.start - 4)
            file.write((8 + samples * sample_bytes).to_bytes(4))
            return


def finish(file: BinaryIO, early: bytes, late: bytes, speakers: int | None) -> None:
    """Complete a file that starts len(early) bytes in.

    Make it the whole file, with these chunks added.
    """
    file.seek(len(early))
    head = bytearray(file.read(1 << 16))
    order = byte_order(bytes(head))
    places = {}
    for chunk in chunks(bytes(head), order):
        places[chunk.name] = chunk.start
        if chunk.name in _SOUND:
            break
    if (
        speakers
        and chunk.name == b"data"
        and int.from_bytes(head[places[b"fmt "] :][:2], order) == _EXTENSIBLE
    ):
        head[places[b"fmt "] + 20 : places[b"fmt "] + 24] = speakers.to_bytes(4, order)
    file.write(bytes(file.seek(0, 2) % 2) + late)
    size = file.tell() - 8
    if b"ds64" in places:
        head[places[b"ds64"] : places[b"ds64"] + 8] = size.to_bytes(8, order)
    elif size < 1 << 32:
        head[4:8] = size.to_bytes(4, order)
    else:
        raise ValueError("past the format's limit of 4 GB; use .flac")
    file.seek(0)
    file.write(head[: chunk.start - 8] + early)
