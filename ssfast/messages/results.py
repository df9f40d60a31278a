"""What embedding and extraction return."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..media.source import Media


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
class Mark:
    """A message, and where in the file it is.

    Attributes
    ----------
    message : bytes
        Exactly what was hidden.
    box : (left, top, right, bottom) or None
        In an image: in pixels, as it is displayed.
    seconds : (from, to) or None
        In audio.

    Examples
    --------
    >>> key = ssfast.Key.generate()
    >>> done = ssfast.embed_file("photo.png", "marked.png", key, "Copy 17")
    >>> ssfast.extract_file("marked.png", key).marks
    (Mark(message=b'Copy 17', box=(0, 0, 512, 600), seconds=None),)
    """

    message: bytes
    box: tuple[int, int, int, int] | None = None
    seconds: tuple[float, float] | None = None


@dataclass(frozen=True)
class Extraction:
    """What one file held.

    Attributes
    ----------
    path : path, binary file or None
        As it was given. None from `extract_image` and `extract_audio`.
    found : bool
        Whether there is a message.
    message : bytes or None
        Exactly what was hidden. Of several, the first that was found.
    error : str or None
        From `extract_files`: why the file could not be read.
    marks : tuple of Mark
        Each message, in order of place. Only a thorough reading goes on after the first.

    Examples
    --------
    >>> ssfast.extract_file("photo.png", ssfast.Key.generate()).found
    False
    """

    path: Media | None
    message: bytes | None = None
    error: str | None = None
    marks: tuple[Mark, ...] = field(default=(), compare=False)

    @property
    def found(self) -> bool:
        return self.message is not None
