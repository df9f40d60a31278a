"""Put a message in an image, louder where there is texture to hide it."""

import math

import numpy as np
from scipy import ndimage

from ....core.checks import Flags
from ....media.images.picture import Picture, Plane
from ....media.kinds import BadFileError
from ...key import Key
from ..payload import MAX_BYTES, cells_of, require_unmarked
from .planes import at_most, blurred, resized
from .reader import find
from .tile import SIDE, WORKING_SIDE, PatternTile

PSNR_DB = 41.8  # at strength 1
QUIET = 0.4  # the texture below which the mark is faintest
LOUDEST = 2.0  # its most over its least
_EDGE_WIDTH = 5  # pixels: detail that is narrower than this is an edge, and no texture
_FAINTEST_ENLARGED = 0.5  # of the usual mark, in the smooth parts of the largest pictures
_MOST_AIMS = 5
_MOST_MAKE_UP = 2  # times the first gain, however much is clipped away
_CLOSE_DB = 0.4  # a miss of the PSNR so small that one more correction needs no check


def _mask(luma: Plane) -> Plane:
    """Return how loud the mark may be. An edge is no texture, so the sky beside it stays quiet."""
    texture = ndimage.minimum_filter(blurred(np.abs(luma - blurred(luma)), 1), _EDGE_WIDTH)
    return blurred(np.sqrt(texture / QUIET).clip(1, LOUDEST), 2)


def _where_needed(mask: Plane, picture: Picture, textured: Flags) -> Plane:
    """Keep the mark to where it is needed.

    A mark on a flat area that nobody sees would only make the file larger.

    Hidden texture keeps its mark, since it would otherwise be noise to a reader of the stored file.
    """
    needed = textured | (resized(np.asarray(picture.alpha, np.float32), mask.shape) > 0.5)
    return mask * needed if needed.any() else mask


def _gain_for(picture: Picture, change: Plane, psnr_db: float) -> float:
    """Find the gain that gives this PSNR.

    Rounding adds distortion and clipping takes some away, so aim again by what a try gave.
    """
    gain = first = 255 / 10 ** (psnr_db / 20) / float(change.std())
    for _ in range(_MOST_AIMS):
        spare = picture.psnr(picture.brightened(change, gain)) - psnr_db
        gain = min(gain * 10 ** (spare / 20), _MOST_MAKE_UP * first)
        if abs(spare) < _CLOSE_DB:
            break
    return gain


class Marker:
    capacity = MAX_BYTES

    def __init__(self, picture: Picture, name: str, key: Key, strength: float) -> None:
        height, width = shape = picture.samples.shape[:2]
        if min(shape) < SIDE:
            raise BadFileError(
                name,
                f"too small: {width} x {height} pixels, and a robust key needs {SIDE} x {SIDE}",
            )
        self._picture = picture
        self._name = name
        self._key = key
        self._held = find(picture, key)
        luma = at_most(picture.luma(), WORKING_SIDE)
        usual = _mask(luma)
        # An enlarged tile would mottle a sky. It also outlasts a codec, so it can be fainter there.
        least = max((min(luma.shape) / min(shape)) ** 0.5, _FAINTEST_ENLARGED)
        self._mask = least + (usual - 1) * ((LOUDEST - least) / (LOUDEST - 1))
        if picture.has_transparency:
            textured = usual > 1 + 1e-3  # a flat area has 1, but for rounding
            self._mask = _where_needed(self._mask, picture, textured)
        spared = float(np.linalg.norm(usual) / np.linalg.norm(self._mask))
        # A mark's energy hardly depends on its message, so one gain serves them all.
        psnr_db = PSNR_DB + 20 * math.log10(spared / strength)
        self._gain = _gain_for(picture, self._change(b""), psnr_db)

    def _change(self, message: bytes) -> Plane:
        tile = PatternTile.of(self._key)
        height, width = self._mask.shape
        pattern = tile.drawn(cells_of(self._key, message, tile.cells)).astype(np.float32)
        tiled = np.tile(pattern, (height // SIDE + 1, width // SIDE + 1))[:height, :width]
        return resized(tiled * self._mask, self._picture.samples.shape[:2])

    def marked(self, message: bytes) -> Picture:
        require_unmarked(self._name, self._held, message)
        return self._picture.brightened(self._change(message), self._gain)
