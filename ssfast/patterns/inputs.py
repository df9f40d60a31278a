"""Check the arguments of `decode_patterns`, and read the marked file."""

import os
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from ..core.checks import MAX_K, Floats, Reals, one_or_many, real_array, whole_number
from ..core.stacks import shape_text
from ..media.blocks import open_medium
from ..media.images.picture import LUMA, Picture
from ..media.images.reader import picture_from
from ..media.kinds import BadFileError, FilePath, kind_of_format
from ..media.source import Media, Source
from ..media.tables.matrix import read_matrix
from .tiling import COLOUR_AXES, Size, Tiling

Marked = Media | Image.Image | ArrayLike

MOST_CHANNELS = 16  # of a sound in an array: with more, it is a picture or is transposed
MOST_GRAM_VALUES = 1 << 27  # M K^2, which take 1 GB
LEAST_BLOCK = 8  # samples, which leave room for decoys
FULL_SCALE = 2**15  # steps of a sound's model
MOST_NORMALISED = 4.0  # an array of floats with no larger value has a full scale of 1
LEAST_EIGENVALUE = 1e-5  # of the patterns' correlations, under which they count as dependent
BAND_PIXELS = 1 << 18  # that are converted at once


class Host(NamedTuple):
    planes: Floats  # 1 or 3 x H x W, in grey levels; or 1 x 1 x N, in steps of 16 bits
    scale: float  # the model's units, for one of the patterns'


def checked_patterns(patterns: ArrayLike | FilePath) -> Reals:
    if isinstance(patterns, str | os.PathLike):
        patterns = read_matrix(patterns, "patterns")
    array = real_array("patterns", patterns)
    if not (array.ndim in (2, 3) or array.shape[3:] == (3,)) or not array.size:
        raise ValueError(
            f"patterns is {shape_text(array.shape) or 'one number'}, but it must be K x h x w or "
            "K x h x w x 3 for a picture, or K x n for sound"
        )
    if array.dtype.kind == "b":
        raise ValueError("patterns must hold the values that are added, not True and False")
    if len(array) > MAX_K:
        raise ValueError(
            f"patterns is {shape_text(array.shape)}, but K is at most {MAX_K}, and comes first"
        )
    return array


def _picture_host(pixels: Reals, unit: float, patterns: Reals) -> Floats:
    """Return the luma of H x W x 1 or 3 pixels, or for colour patterns the three axes of colour."""
    if patterns.ndim == 2:
        raise ValueError("a picture needs patterns of K x h x w, but these are K x n, for sound")
    if patterns.ndim == 4 and pixels.shape[2] == 1:
        raise ValueError("the patterns are in colour, but the picture is grey")
    mix = COLOUR_AXES if patterns.ndim == 4 else [LUMA if pixels.shape[2] == 3 else (1.0,)]
    mix = (np.array(mix) / unit).astype(np.float32)
    planes = np.empty((len(mix), *pixels.shape[:2]), np.float32)
    step = max(1, BAND_PIXELS // pixels.shape[1])
    for top in range(0, len(pixels), step):
        band = pixels[top : top + step].astype(np.float32)
        planes[:, top : top + step] = np.einsum("pc,hwc->phw", mix, band)
    return planes


def _host_of_picture(picture: Picture, patterns: Reals) -> Host:
    return Host(_picture_host(np.atleast_3d(picture.pixels), picture.unit, patterns), 1.0)


def _host_of_file(source: Source, patterns: Reals) -> Host:
    if kind_of_format(source.format) == "matrix":
        raise BadFileError(source.name, "is a matrix file, but patterns need a picture or a sound")
    medium = open_medium(source, "pixels")
    if isinstance(medium, Picture):
        return _host_of_picture(medium, patterns)
    if patterns.ndim > 2:
        raise ValueError("a sound needs patterns of K x n, but these are for a picture")
    pieces = [(FULL_SCALE * piece.mean(1)).astype(np.float32) for piece in medium.pieces()]
    return Host(np.concatenate([np.empty(0, np.float32), *pieces])[None, None], FULL_SCALE)


def _host_of_array(array: Reals, patterns: Reals) -> Host:
    if not array.size or not np.isfinite(peak := max(abs(float(array.max())), -float(array.min()))):
        raise ValueError("marked must have samples, and all of them must be finite")
    is_normalised = array.dtype.kind == "f" and peak <= MOST_NORMALISED
    shape = shape_text(array.shape) or "one number"
    if patterns.ndim == 2:
        if array.ndim not in (1, 2) or array.size > MOST_CHANNELS * len(array):
            raise ValueError(
                f"marked is {shape}, but patterns of K x n need sound, as N or N x channels; "
                "a picture needs patterns of K x h x w"
            )
        scale = FULL_SCALE if is_normalised else 2.0**-16 if peak > 2**24 else 1.0
        mean = array.reshape(len(array), -1).mean(1, dtype=np.float64)
        return Host((scale * mean).astype(np.float32)[None, None], scale)
    if array.ndim not in (2, 3) or array.shape[2:] > (4,):
        raise ValueError(f"marked is {shape}, but a picture must be H x W, or H x W x 1 to 4")
    pixels = np.atleast_3d(array)
    scale = 255.0 if is_normalised else 1 / 257 if peak > 2**12 else 1.0
    colours = pixels[:, :, : 3 if pixels.shape[2] > 2 else 1]
    return Host(_picture_host(colours, 1 / scale, patterns), scale)


def host_of(marked: Marked, patterns: Reals) -> Host:
    if isinstance(marked, Image.Image):
        return _host_of_picture(picture_from(marked, "pixels"), patterns)
    if isinstance(marked, str | os.PathLike | bytes) or hasattr(marked, "read"):
        return _host_of_file(Source.of(marked), patterns)  # type: ignore[arg-type]
    return _host_of_array(real_array("marked", marked), patterns)


def checked_block(block: object, patterns: Reals) -> Size:
    is_sound = patterns.ndim == 2
    if block is None:
        return Size(1, patterns.shape[1]) if is_sound else Size(*patterns.shape[1:3])
    sides = [whole_number("block", side) for side in one_or_many(block)]
    if len(sides) != 1 and (is_sound or len(sides) != 2):
        raise ValueError(f"block must be {'one number' if is_sound else '(h, w)'}, not {block!r}")
    return Size(1 if is_sound else sides[0], sides[-1])


def tiling_of(patterns: Reals, block: Size, host: Host) -> Tiling:
    file = Size(*host.planes.shape[1:])
    if patterns.ndim == 2:
        if block.width > file.width:
            raise ValueError(
                f"the sound has {file.width} samples, but one block of the patterns needs "
                f"{block.width}"
            )
        patterns = patterns[:, None]
    else:
        for name, size in ("the patterns are", patterns.shape[1:3]), ("a block is", block):
            if size[0] > file.height or size[1] > file.width:
                raise ValueError(
                    f"{name} {shape_text(size)}, but the picture is only {shape_text(file)} "
                    "(height x width)"
                )
    tiling = Tiling(patterns, block, file)
    if tiling.K > tiling.shape[0] * block.height * block.width:
        raise ValueError(f"{tiling.K} patterns are dependent in a block with fewer samples")
    if block.height * block.width < LEAST_BLOCK:
        raise ValueError(f"a block must have at least {LEAST_BLOCK} samples; use decode_file")
    if tiling.M * tiling.K**2 > MOST_GRAM_VALUES:
        raise ValueError(
            f"{tiling.M} blocks of {tiling.K} bits are too many: M K^2 is at most 2^27; "
            "use larger blocks, or decode_file"
        )
    return tiling


def require_usable(patterns: Reals, G: Floats) -> None:
    """Refuse patterns that are not finite, zero or dependent, as their blocks' G show."""
    total = G.sum(0)
    if not np.isfinite(total).all():
        for k, pattern in enumerate(patterns):
            if not np.isfinite(pattern).all():
                raise ValueError(f"pattern {k} (counting from 0) has a value that is not finite")
        raise ValueError("the patterns or the samples are too large for float32")
    for k in np.flatnonzero(total.diagonal() <= 1e-4 * total.diagonal().max()).tolist():
        if not patterns[k].any():
            raise ValueError(f"pattern {k} (counting from 0) is zero")
    for k in np.flatnonzero(total.diagonal() <= 0).tolist():
        raise ValueError(f"pattern {k} (counting from 0) is zero or constant over the blocks")
    lengths = np.sqrt(total.diagonal())
    values, vectors = np.linalg.eigh(total / np.outer(lengths, lengths))
    if values[0] < LEAST_EIGENVALUE:
        first, second = sorted(np.argsort(-np.abs(vectors[:, 0]))[:2])
        raise ValueError(
            f"the patterns are linearly dependent: {first} and {second} (counting from 0) "
            "are among those that the others can stand for"
        )
