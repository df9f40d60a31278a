"""ID3 and APE tags: where they lie, their text, and a new tag for text from another format."""

import re

from .parts import AudioLayout, Tag, label_of, legacy_text

_NAMES = {
    "TIT2": "TITLE", "TPE1": "ARTIST", "TALB": "ALBUM", "TPE2": "ALBUMARTIST", "TCOM": "COMPOSER",
    "TCOP": "COPYRIGHT", "TSRC": "ISRC", "TRCK": "TRACKNUMBER", "TPOS": "DISCNUMBER",
    "TCON": "GENRE", "TDRC": "DATE", "TYER": "DATE", "TSSE": "ENCODER", "TPUB": "ORGANIZATION",
    "TBPM": "BPM", "COMM": "COMMENT", "USLT": "LYRICS",
    "TT2": "TITLE", "TP1": "ARTIST", "TAL": "ALBUM", "TCM": "COMPOSER", "TRK": "TRACKNUMBER",
    "TCO": "GENRE", "TYE": "DATE", "TCR": "COPYRIGHT", "COM": "COMMENT",
}  # fmt: skip
_FRAMES = {name: frame for frame, name in reversed(_NAMES.items())}
_ENCODINGS = "latin-1", "utf-16", "utf-16-be", "utf-8"
_V1_FIELDS = {
    "TITLE": (3, 33),
    "ARTIST": (33, 63),
    "ALBUM": (63, 93),
    "DATE": (93, 97),
    "COMMENT": (97, 127),
}
_GENRES = (
    "Blues,Classic Rock,Country,Dance,Disco,Funk,Grunge,Hip-Hop,Jazz,Metal,New Age,Oldies,Other,"
    "Pop,R&B,Rap,Reggae,Rock,Techno,Industrial,Alternative,Ska,Death Metal,Pranks,Soundtrack,"
    "Euro-Techno,Ambient,Trip-Hop,Vocal,Jazz+Funk,Fusion,Trance,Classical,Instrumental,Acid,House,"
    "Game,Sound Clip,Gospel,Noise,Alternative Rock,Bass,Soul,Punk,Space,Meditative,"
    "Instrumental Pop,Instrumental Rock,Ethnic,Gothic,Darkwave,Techno-Industrial,Electronic,"
    "Pop-Folk,Eurodance,Dream,Southern Rock,Comedy,Cult,Gangsta,Top 40,Christian Rap,Pop/Funk,"
    "Jungle,Native American,Cabaret,New Wave,Psychedelic,Rave,Showtunes,Trailer,Lo-Fi,Tribal,"
    "Acid Punk,Acid Jazz,Polka,Retro,Musical,Rock & Roll,Hard Rock"
)  # ID3v1's, by their numbers
_HEADER = re.compile(rb"ID3[\2-\4]..[\0-\x7f]{4}", re.DOTALL)


def _from_sevens(data: bytes) -> int:
    return sum((byte & 127) << 7 * i for i, byte in enumerate(reversed(data)))


def _to_sevens(number: int) -> bytes:
    return bytes(number >> shift & 127 for shift in (21, 14, 7, 0))


def end_of_tags(content: bytes, at: int) -> int:
    """Return the end of the ID3v2 tags that start here."""
    while header := _HEADER.match(content[at : at + 10]):
        at += 10 + _from_sevens(header[0][6:]) + 10 * bool(header[0][5] & 0x10)
    return at


def start_of_tail(content: bytes) -> int:
    """Return where the ID3v1 and APE tags at the end of a file begin."""
    end = len(content)
    if end >= 128 and content[end - 128 : end - 125] == b"TAG":
        end -= 128
    if end >= 32 and (footer := content[end - 32 : end]).startswith(b"APETAGEX"):
        end -= int.from_bytes(footer[12:16], "little") + 32 * (footer[23] >> 7)
    return max(end, 0)


def _genre(text: str) -> str:
    """Return a genre's name, for "17" or "(17)".

    A number past the standard's list stays as it is.
    """
    names = _GENRES.split(",")
    coded = re.fullmatch(r"\(?(\d{1,3})(?:\)(.*))?", text, re.A)
    return coded[2] or names[int(coded[1])] if coded and int(coded[1]) < len(names) else text


def _read_frame(name: str, body: bytes, layout: AudioLayout) -> None:
    described = name in ("TXXX", "COMM", "USLT", "COM")
    if (name not in _NAMES and not described) or not body or body[0] > 3:
        layout.others.append("cover art" if name in ("APIC", "PIC") else f"ID3 frame {name}")
        return
    data = body[4 if described and name != "TXXX" else 1 :]
    texts = data.decode(_ENCODINGS[body[0]], "replace").replace("\ufeff", "").split("\0")
    description = texts.pop(0) if described else ""
    texts = list(map(_genre, texts)) if _NAMES.get(name) == "GENRE" else texts
    layout.tags += [
        Tag(description.upper() or _NAMES.get(name, name), text) for text in texts if text
    ]


def read_tag(tag: bytes, layout: AudioLayout) -> None:
    """Add an ID3v2 tag's text to the layout, and the names of its other frames."""
    if not _HEADER.match(tag):
        layout.others.append("ID3 tag")
        return
    version = tag[3]
    flags = tag[5]
    body = tag[10 : 10 + _from_sevens(tag[6:10])]
    if flags & 0x80 and version < 4:
        body = body.replace(b"\xff\0", b"\xff")
    size_of = _from_sevens if version == 4 else int.from_bytes
    at = 0
    width, header = (3, 6) if version == 2 else (4, 10)
    if flags & 0x40:  # an extended header
        at = size_of(body[:4]) + 4 * (version == 3)
    while body[at : at + 1].strip(b"\0") and at + header <= len(body):
        end = at + header + size_of(body[at + width : at + 2 * width])
        packed = version > 2 and body[at + 9]  # compressed, encrypted or otherwise not plain
        _read_frame(
            label_of(body[at : at + width]), b"" if packed else body[at + header : end], layout
        )
        at = end


def read_tail(tail: bytes, layout: AudioLayout) -> None:
    if b"APETAGEX" in tail[-160:]:
        layout.others.append("APE tag")
    if tail[-128:].startswith(b"TAG"):
        known = {tag.name for tag in layout.tags}
        fields = {
            name: tail[-128:][start:end].partition(b"\0")[0]
            for name, (start, end) in _V1_FIELDS.items()
        }
        zero, track, genre = tail[-3:]
        fields["TRACKNUMBER"] = str(track).encode() if track and not zero else b""
        fields["GENRE"] = _genre(f"({genre})").encode() if genre < 255 else b""
        layout.tags += [
            Tag(name, legacy_text(data))
            for name, data in fields.items()
            if data.strip() and name not in known
        ]


def new_tag(tags: list[Tag]) -> bytes:
    """Make an ID3v2.4 tag, in UTF-8."""
    texts: dict[str, list[str]] = {}
    for name, text in tags:
        texts.setdefault(name, []).append(text)
    frames = b""
    for name, values in texts.items():
        frame = _FRAMES.get(name, "TXXX")
        lead = {"TXXX": name + "\0", "COMM": "XXX\0", "USLT": "XXX\0"}.get(frame, "")
        body = b"\3" + (lead + ("\0" if frame[0] == "T" else "\n").join(values)).encode()
        frames += frame.encode() + _to_sevens(len(body)) + b"\0\0" + body
    return b"ID3\4\0\0" + _to_sevens(len(frames)) + frames if frames else b""
