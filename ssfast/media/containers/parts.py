"""What the walkers of containers return."""

from dataclasses import dataclass, field
from typing import NamedTuple


class DamagedError(ValueError):
    """The message says what is wrong with the file, but not which file it is."""


class TruncatedError(DamagedError):
    """What came before it was read rightly."""


TRUNCATED = "truncated: the audio ends before it says it does"
TRAILING = "data after the picture"  # never copied: phones keep a video or the original there
LARGE_AND_UNKNOWN = "which is of an unknown kind and could hold an unmarked picture"


class Part(NamedTuple):
    """Something that a file holds beside its samples."""

    label: str  # for a warning
    data: bytes = b""  # as it is stored, where an output of the same format can copy it
    role: str | None = None  # what another format calls it, if it has a counterpart there
    late: bool = False  # it comes after the samples
    unknown: bool = False  # nothing is known of what such a part holds


class Tag(NamedTuple):
    name: str  # as in a Vorbis comment
    text: str


class SplicedFile(NamedTuple):
    """Stretches of a file that libsndfile is to decode as one file, after some made-up bytes."""

    spans: list[tuple[int, int]]
    prefix: bytes = b""
    piped: bool = False  # it states no length, so libsndfile must not be able to guess one
    least: int = 0  # the samples that it must give


@dataclass
class AudioLayout:
    runs: list[SplicedFile] = field(default_factory=list)  # none: the file as it is
    bits: int | None = None  # in a stored sample, which can be fewer than libsndfile reports
    speakers: int | None = None  # a mask, as in WAV
    bit_rate: float | None = None
    constant_rate: bool = False
    parts: list[Part] = field(default_factory=list)
    tags: list[Tag] = field(default_factory=list)  # the text in the parts
    others: list[str] = field(default_factory=list)  # the labels of what is in them but is not text
    truncated: bool = False
    unread: str | None = None  # why there may be sound that is not read


def label_of(name: bytes) -> str:
    return ascii(name.decode("latin-1").strip())[1:-1][:40]


def legacy_text(data: bytes) -> str:
    """Decode a field that has no declared encoding."""
    try:
        return data.rstrip(b"\0 ").decode()
    except UnicodeDecodeError:
        return data.rstrip(b"\0 ").decode("cp1252", "replace")
