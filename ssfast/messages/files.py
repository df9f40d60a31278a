"""Hide a message in a file, and read it again."""

from __future__ import annotations

from ..core.floats import with_usual_errstate
from ..media.blocks import open_medium
from ..media.source import Media, Source
from ..media.target import Target
from .covers import checked_message, checked_strength, open_cover
from .key import Key, require_key
from .reading import extraction
from .results import Embedding, Extraction


@with_usual_errstate
def embed_file(
    cover: Media,
    out: Media,
    key: Key,
    message: bytes | str,
    *,
    strength: float = 1.0,
    overwrite: bool = False,
    format: str | None = None,
    quality: int | None = None,
) -> Embedding:
    """Save an image or audio file with a message hidden in it.

    The saved file is read back, and nothing is written unless the message comes out.

    Parameters
    ----------
    cover, out : path or binary file
        A binary file is read from its start, and written where it stands.
    key : Key
        Also needed to read the message.
    message : bytes or str
        A str is stored as UTF-8.
    strength : float
        Scales the mark: 1 aims for 42 dB PSNR or 26 dB SNR, and 2 is 6 dB louder.
    overwrite : bool
        Allow `out` to be `cover` itself.
    format : str, optional
        Such as "jpeg". By default the extension of `out` sets it, or else the cover's format.
    quality : int, optional
        From 1 to 100, for JPEG, WebP, AVIF, MP3 and Ogg.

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
    data = checked_message(key, message)
    strength = checked_strength(strength)
    source = Source.of(cover)
    target = Target(
        out, source, format=format, quality=quality, overwrite=overwrite, in_place=out is cover
    )
    with target.published():
        return open_cover(source, key, strength).draft(target, data, measure=True)


@with_usual_errstate
def extract_file(path: Media, key: Key, *, thorough: bool = False) -> Extraction:
    """Read the message that `embed_file` hid: exactly, or not at all.

    Parameters
    ----------
    path : path or binary file
        An image or audio file.
    key : Key
        The key that it was marked with.
    thorough : bool
        With a robust key: find every message and its place, and look past harder edits.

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
    medium = open_medium(Source.of(path), "luma", salvage=True)
    return extraction(path, medium, key, thorough=thorough)
