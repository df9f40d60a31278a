"""Put a matrix of DCT coefficients back into a file."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence

from numpy.typing import ArrayLike

from ..core.checks import Floats, finite_matrix
from ..core.floats import with_usual_errstate
from .audio.reader import PIECE, Audio
from .audio.writer import write_audio
from .blocks import require_a_block
from .framing import Framing, Origin, shares_of
from .images.reader import read_picture
from .images.writer import write_picture
from .kinds import FilePath
from .source import Media, Source
from .target import Target
from .transform import audio_coefficients


def _changed_pieces(audio: Audio, Y: Floats, basis: Floats, framing: Framing) -> Iterator[Floats]:
    count = 0
    to_skip = framing.first_sample
    shares = (1.0,) if framing.channels is None else shares_of(framing.channels)
    for piece in audio.pieces(PIECE // framing.length * framing.length, to_skip):
        if to_skip:
            to_skip -= len(piece)
        else:
            X = audio_coefficients(piece, audio.weights(framing), basis)
            wanted = Y[:, count : count + X.shape[1]]
            count = count + X.shape[1]
            if wanted.shape == X.shape:
                change = (wanted - X).T @ basis
                piece[: change.size] += change.reshape(-1, 1) * shares
        yield piece
    _require_blocks(audio.source.name, count, Y)


def _require_blocks(cover: FilePath, blocks: int, Y: Floats) -> None:
    require_a_block(cover, blocks)
    if blocks != Y.shape[1]:
        raise ValueError(f"{os.fspath(cover)} has {blocks} blocks, but Y has {Y.shape[1]} columns")


@with_usual_errstate
def write_blocks(
    cover: Media,
    out: Media,
    Y: ArrayLike,
    *,
    start: int | None = None,
    channels: Sequence[float] | None = None,
    origin: Origin | None = None,
    size: int | None = None,
    overwrite: bool = False,
    format: str | None = None,
    quality: int | None = None,
) -> float:
    """Save `cover` as `out`, with Y as its coefficients. This is the inverse of `read_blocks`.

    Parameters
    ----------
    cover, out : path or binary file
        The extension of `out` sets its format.
    Y : array, L x M
        Samples are rounded and clipped to what the file can hold.
    start, channels, origin, size
        As for `read_blocks`. With `channels`, each channel moves in proportion to its weight.
    overwrite : bool
        Allow `out` to be `cover` itself.
    format, quality
        As for `embed_file`.

    Returns
    -------
    float
        The saved file's PSNR (image) or SNR (audio), in dB.

    Raises
    ------
    ValueError
        If an argument, or the content of a file, is unusable.
    OSError
        If a file cannot be opened or written.

    Examples
    --------
    >>> X = ssfast.read_blocks("photo.png", 8)
    >>> ssfast.write_blocks("photo.png", "out.png", X + 3) > 40
    True
    """
    source = Source.of(cover)
    kind = source.media_kind()
    Y = finite_matrix("Y", Y)
    framing = Framing.checked(channels, origin, size)
    most = framing.block_size(kind)
    if len(Y) > most >= Y.shape[1]:
        raise ValueError(f"Y is {len(Y)} x {Y.shape[1]}, and looks transposed: L is at most {most}")
    basis = framing.basis(kind, len(Y), start)
    target = Target(
        out, source, format=format, quality=quality, overwrite=overwrite, in_place=out is cover
    )
    with target.published():
        if kind == "audio":
            audio = Audio.open(source, whole=True)
            framing.require_fit(source.name, kind, audio.channels)
            return write_audio(audio, _changed_pieces(audio, Y, basis, framing), target)
        picture = read_picture(source)
        framing.require_fit(source.name, kind, picture.channels)
        _require_blocks(source.name, math.prod(picture.grid(framing)), Y)
        change = Y - picture.coefficients(basis, framing)
        write_picture(picture.plus(change, basis, framing), target)
        return picture.psnr(read_picture(target.draft, "pixels"))
