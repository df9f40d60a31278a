"""The paper's L x M matrix of DCT coefficients, from a file and back into one."""

import os
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Floats, finite_matrix
from .audio_reader import PIECE, Audio, frames_of
from .audio_writer import write_audio
from .image_reader import read_picture
from .image_writer import write_picture
from .kinds import BadFileError, FilePath, media_kind
from .output import refuse_overwrite, written_whole
from .transform import analyse, band_basis


def _block_pieces(path: FilePath, L: int, start: int | None) -> Iterator[Floats]:
    """The columns of `read_blocks`, in pieces."""
    kind = media_kind(path)
    basis = band_basis(kind, L, start)
    if kind == "image":
        yield read_picture(path).coefficients(basis)
        return
    for piece in Audio.open(path).pieces():
        yield analyse(frames_of(piece, 64).reshape(-1, 8), basis)


def read_blocks(path: FilePath, L: int, *, start: int | None = None) -> Floats:
    """The DCT coefficients start..start+L-1 of each block of an image or audio file.

    An image gives its luma on 0..255, as displayed, in 8 x 8 blocks in row order, with JPEG's
    zig-zag. Audio gives the mean of its channels in -1..1, in frames of 64 samples.

    Parameters
    ----------
    path : path
        The file.
    L : int
        How many coefficients, up to 64.
    start : int, optional
        The first DCT coefficient. None takes the last L of 64.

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
    pieces = list(_block_pieces(path, L, start))
    return pieces[0] if len(pieces) == 1 else np.hstack([np.empty((L, 0)), *pieces])


def _changed_pieces(audio: Audio, Y: Floats, basis: Floats, cover: FilePath) -> Iterator[Floats]:
    count = 0
    for piece in audio.pieces():
        frames = frames_of(piece, 64)
        wanted = Y[:, count : count + PIECE // 64]
        count += len(frames)
        if wanted.shape[1] == len(frames):
            piece[: frames.size] += ((wanted.T - frames @ basis.T) @ basis).reshape(-1, 1)
        yield piece
    _require_blocks(cover, count, Y)


def require_a_block(path: FilePath, blocks: int) -> None:
    if not blocks:
        raise BadFileError(path, "too small: a block is 8 x 8 pixels, or 64 samples")


def _require_blocks(cover: FilePath, blocks: int, Y: Floats) -> None:
    require_a_block(cover, blocks)
    if blocks != Y.shape[1]:
        raise ValueError(f"{os.fspath(cover)} has {blocks} blocks, but Y has {Y.shape[1]} columns")


def write_blocks(
    cover: FilePath,
    out: FilePath,
    Y: ArrayLike,
    *,
    start: int | None = None,
    overwrite: bool = False,
) -> float:
    """The inverse of `read_blocks`: save `cover` as `out`, with Y as its coefficients.

    Parameters
    ----------
    cover, out : path
        The extension of `out` sets its format.
    Y : array, L x M
        Samples are rounded and clipped to what the file can hold.
    start : int, optional
        The first DCT coefficient. None takes the last L of 64.
    overwrite : bool
        Allow `out` to be `cover` itself.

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
    kind, Y = media_kind(cover), finite_matrix("Y", Y)
    if len(Y) > 64 >= Y.shape[1]:
        raise ValueError(f"Y is {len(Y)} x {Y.shape[1]}, and looks transposed: L is at most 64")
    basis = band_basis(kind, len(Y), start)
    if not overwrite:
        refuse_overwrite(out, cover)
    with written_whole(out) as temporary:
        if kind == "audio":
            audio = Audio.open(cover)
            return write_audio(audio, _changed_pieces(audio, Y, basis, cover), out, temporary)
        picture = read_picture(cover)
        _require_blocks(cover, picture.blocks, Y)
        write_picture(picture.plus(Y - picture.coefficients(basis), basis), out, temporary)
        return picture.psnr(read_picture(temporary))
