"""Vorbis comments, which FLAC, Ogg Vorbis and Opus share."""

import contextlib

from .parts import AudioLayout, Tag

SPEAKERS = "WAVEFORMATEXTENSIBLE_CHANNEL_MASK"


def _field(data: bytes) -> bytes:
    return len(data).to_bytes(4, "little") + data


def read_comments(data: bytes, layout: AudioLayout) -> None:
    at = 4 + int.from_bytes(data[:4], "little")
    count = int.from_bytes(data[at : at + 4], "little")
    at = at + 4
    while count and at + 4 <= len(data):
        end = at + 4 + int.from_bytes(data[at : at + 4], "little")
        name, _, text = data[at + 4 : end].decode(errors="replace").partition("=")
        if name.upper() in ("METADATA_BLOCK_PICTURE", "COVERART"):
            layout.others.append("cover art")
        elif name.upper() == SPEAKERS:
            with contextlib.suppress(ValueError):
                layout.speakers = int(text, 16) & 0xFFFFFFFF
        else:
            layout.tags.append(Tag(name.upper(), text))
        count = count - 1
        at = end


def new_comments(tags: list[Tag]) -> bytes:
    def allowed(name: str) -> str:
        return "".join(letter if " " <= letter <= "}" and letter != "=" else "_" for letter in name)

    fields = [_field(f"{allowed(name)}={text}".encode()) for name, text in tags]
    return _field(b"ssfast") + len(fields).to_bytes(4, "little") + b"".join(fields)
