"""The paper's L x M matrix of DCT coefficients, from a file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..core.checks import Floats
from ..core.floats import with_usual_errstate
from .framing import Framing, Origin
from .images.reader import Purpose, read_picture
from .kinds import BadFileError, FilePath
from .source import Media, Source

if TYPE_CHECKING:
    from .audio.reader import Audio
    from .images.picture import Picture


def open_medium(source: Source, purpose: Purpose, *, salvage: bool = False) -> Picture | Audio:
    """Open a picture or a sound. `purpose` is for a picture, and `salvage` for audio."""
    if source.media_kind() == "image":
        return read_picture(source, purpose)
    from .audio import reader  # it loads libsndfile

    return reader.Audio.open(source, salvage=salvage)


def blocks_of(source: Source, L: int, start: int | None, framing: Framing) -> Floats:
    kind = source.media_kind()
    basis = framing.basis(kind, L, start)
    medium = open_medium(source, "pixels")
    framing.require_fit(source.name, kind, medium.channels)
    return medium.coefficients(basis, framing)


@with_usual_errstate
def read_blocks(
    path: Media,
    L: int,
    *,
    start: int | None = None,
    channels: Sequence[float] | None = None,
    origin: Origin | None = None,
    size: int | None = None,
) -> Floats:
    """Return the DCT coefficients start..start+L-1 of each block of an image or audio file.

    By default an image gives its luma on 0..255, as displayed, in 8 x 8 blocks in row order,
    with JPEG's zig-zag. Audio gives the mean of its channels in -1..1, in frames of 64 samples.

    Parameters
    ----------
    path : path or binary file
        The file.
    L : int
        How many coefficients, up to the samples in a block.
    start : int, optional
        The first DCT coefficient. None takes the last L.
    channels : sequence of floats, optional
        A weight for each colour or audio channel, such as (0, -1, 1) for blue less green.
    origin : (int, int) or int, optional
        The row and the column, or the sample, at which the first block starts.
    size : int, optional
        A block's side, up to 32, or a frame's length, up to 1024.

    Returns
    -------
    ndarray, L x M
        A ragged edge or tail is left out, so a tiny file has no blocks.

    Raises
    ------
    ValueError
        If an argument, or the content of a file, is unusable.
    OSError
        If a file cannot be opened or written.

    Examples
    --------
    >>> ssfast.read_blocks("photo.png", 8).shape
    (8, 4800)
    """
    return blocks_of(Source.of(path), L, start, Framing.checked(channels, origin, size))


def require_a_block(path: FilePath, blocks: int) -> None:
    if not blocks:
        raise BadFileError(
            path, "too small for one block, which by default is 8 x 8 pixels or 64 samples"
        )
