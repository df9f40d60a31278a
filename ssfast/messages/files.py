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
    """What `embed_file` did.

    Attributes
    ----------
    psnr_db : float or None
        For an image: the saved file against the cover.
    snr_db : float or None
        For audio: the same.
    capacity : int
        The most bytes that a cover of this size can be asked to hold.

    Examples
    --------
    >>> key = ssfast.Key.generate()
    >>> done = ssfast.embed_file("photo.png", "marked.png", key, "Copy 17")
    >>> round(done.psnr_db), done.snr_db
    (42, None)
    """

    psnr_db: float | None
    snr_db: float | None
    capacity: int


@dataclass(frozen=True)
class Extraction:
    """What one file held.

    Attributes
    ----------
    path : path
        As it was given.
    found : bool
        Whether there is a message.
    message : bytes or None
        Exactly what was hidden.
    error : str or None
        From `extract_files`: why the file could not be read.

    Examples
    --------
    >>> ssfast.extract_file("photo.png", ssfast.Key.generate()).found
    False
    """

    path: FilePath
    message: bytes | None = None
    error: str | None = None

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
    """Save an image or audio file with a message hidden in it.

    The saved file is read back, and nothing is written unless the message comes out.

    Parameters
    ----------
    cover, out : path
        The extension of `out` sets its format.
    key : Key
        Also needed to read the message.
    message : bytes or str
        A str is stored as UTF-8.
    strength : float
        Scales the mark: 1 aims for 42 dB PSNR or 26 dB SNR, and 2 is 6 dB louder.
    overwrite : bool
        Allow `out` to be `cover` itself.

    Returns
    -------
    Embedding
        The fidelity of the saved file, and the cover's capacity.

    Raises
    ------
    ValueError
        If an argument or the cover is unusable, or the message does not come back out.
    OSError
        If a file cannot be opened or written.

    Examples
    --------
    >>> key = ssfast.Key.generate()
    >>> done = ssfast.embed_file("photo.png", "marked.png", key, "Copy 17")
    >>> done.capacity
    341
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
    """Read the message that `embed_file` hid: exactly, or not at all.

    Parameters
    ----------
    path : path
        An image or audio file.
    key : Key
        The key that it was marked with.

    Returns
    -------
    Extraction
        Its `message` is None where there is none under this key.

    Raises
    ------
    ValueError
        If an argument, or the content of a file, is unusable.
    OSError
        If a file cannot be opened or written.

    Examples
    --------
    >>> key = ssfast.Key.generate()
    >>> done = ssfast.embed_file("photo.png", "marked.png", key, "Copy 17")
    >>> ssfast.extract_file("marked.png", key).message
    b'Copy 17'
    """
    require_key(key)
    return Extraction(path, _medium(media_kind(path)).extract(path, key))
