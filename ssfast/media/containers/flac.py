"""FLAC's metadata blocks."""

from typing import BinaryIO

from . import id3
from .comments import read_comments
from .parts import TRUNCATED, AudioLayout, DamagedError, Part

COMMENTS, _PADDING = 4, 1
_LABELS = {2: "application block", COMMENTS: "comments", 5: "cue sheet", 6: "cover art"}
_REMADE = 0, _PADDING, 3  # the stream's description, and the index of its frames
_DESCRIPTION = 42  # the bytes of the signature and the first block
_STEP = 1 << 24


def block(kind: int, body: bytes) -> bytes:
    if len(body) >= 1 << 24:
        raise ValueError("the tags are too large for FLAC")
    return bytes([kind]) + len(body).to_bytes(3) + body


def _frames_start(content: bytes, at: int, layout: AudioLayout) -> int:
    while True:
        header = content[at : at + 4]
        end = at + 4 + int.from_bytes(header[1:])
        if len(header) < 4 or end > len(content):
            raise DamagedError(TRUNCATED)
        kind = header[0] & 127
        if kind not in _REMADE:
            label = _LABELS.get(kind, f"FLAC block {kind}")
            layout.parts.append(Part(label, block(kind, content[at + 4 : end])))
            if kind == COMMENTS:
                read_comments(content[at + 4 : end], layout)
            else:
                layout.others.append(label)
        at = end
        if header[0] & 128:
            return at


def _has_another_stream(file: BinaryIO) -> bool:
    """Say whether another FLAC stream follows.

    It reads, because a mapping would count the whole file as resident memory.
    """
    overlap = b""
    while data := file.read(_STEP):
        if b"fLaC\0\0\0\x22" in overlap + data or b"fLaC\x80\0\0\x22" in overlap + data:
            return True
        overlap = data[-7:]
    return False


def layout_of(content: bytes, file: BinaryIO) -> AudioLayout:
    layout = AudioLayout()
    start = id3.end_of_tags(content, 0)
    layout.bits = (int.from_bytes(content[start + 20 : start + 22]) >> 4 & 31) + 1
    file.seek(_frames_start(content, start + 4, layout))
    if layout.bits not in (8, 16, 24):
        raise DamagedError(f"{layout.bits}-bit FLAC is not supported; convert to 16 or 24 bits")
    if _has_another_stream(file):
        layout.unread = "it is several FLAC files joined, of which only the first can be read"
    if start or id3.start_of_tail(content) < len(content):
        layout.parts.append(Part("ID3 tag, which does not belong in FLAC"))
    return layout


def room_for(blocks: list[bytes]) -> int:
    return sum(map(len, blocks)) + 4


def finish(file: BinaryIO, blocks: list[bytes]) -> None:
    """Complete a FLAC file that starts `room_for(blocks)` bytes in, by writing these blocks before
    it.

    Make it the whole file, with these blocks.
    """
    file.seek(room_for(blocks))
    head = file.read(1 << 16)
    spare = _frames_start(head, 4, AudioLayout()) - _DESCRIPTION
    file.seek(0)
    file.write(
        b"fLaC\0" + head[5:_DESCRIPTION] + b"".join(blocks) + block(128 + _PADDING, bytes(spare))
    )
