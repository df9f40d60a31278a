"""`embed_file` and `extract_file`."""

from dataclasses import dataclass
from types import ModuleType

from ..checks import real_number
from ..media.kinds import BadFileError, FilePath, Kind, media_kind, require_extension
from ..media.output import refuse_overwrite, written_whole
from . import image_mark
from .key import Key, require_key


@dataclass(frozen=True)
class Embedding:
    """What `embed_file` did."""

    psnr_db: float | None
    """For an image: the saved file against the cover."""
    snr_db: float | None
    """For audio: the same."""
    capacity: int
    """The most bytes that a cover of this size can be asked to hold."""


@dataclass(frozen=True)
class Extraction:
    """What one file held."""

    path: FilePath
    message: bytes | None = None
    error: str | None = None
    """From `extract_files`: why the file could not be read."""

    @property
    def found(self) -> bool:
        return self.message is not None


def _medium(kind: Kind) -> ModuleType:
    if kind == "image":
        return image_mark
    from . import audio_mark  # it loads SciPy's FFT, which images never need

    return audio_mark


def _message_bytes(message: object) -> bytes:
    if isinstance(message, str):
        return message.encode()
    if isinstance(message, bytes | bytearray | memoryview):
        return bytes(message)
    raise ValueError(f"message must be bytes or str, not {type(message).__name__}")


def embed_file(
    cover: FilePath,
    out: FilePath,
    key: Key,
    message: bytes | str,
    *,
    strength: float = 1.0,
    overwrite: bool = False,
) -> Embedding:
    """Save `cover`, an image or audio file, as `out` with `message` (a str as UTF-8) hidden in it.

    `strength` scales the mark: 1 aims for 42 dB PSNR or 26 dB SNR, and 2 is 6 dB louder. The
    saved file is read back; if the message does not come out, ValueError is raised and nothing
    is written. `out` may be `cover` itself only with `overwrite`.
    """
    require_key(key)
    data, strength = _message_bytes(message), real_number("strength", strength, 0.01, 100)
    kind = media_kind(cover)
    require_extension(out, kind)
    if not overwrite:
        refuse_overwrite(out, cover)
    with written_whole(out) as temporary:
        fidelity, capacity = _medium(kind).embed(cover, out, temporary, key, data, strength)
        if extract_file(temporary, key).message != data:
            raise BadFileError(
                out,
                "not written, because the message did not come back out of it; try a higher "
                "strength, a shorter message, a larger cover or a lossless format",
            )
    psnr, snr = (fidelity, None) if kind == "image" else (None, fidelity)
    return Embedding(psnr, snr, capacity)


def extract_file(path: FilePath, key: Key) -> Extraction:
    """Read the message that `embed_file` hid under `key`: exactly, or not at all.

    A file that cannot be read raises ValueError or OSError.
    """
    require_key(key)
    return Extraction(path, _medium(media_kind(path)).extract(path, key))
