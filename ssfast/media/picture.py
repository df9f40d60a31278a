"""An image in memory, as it is displayed, and the luma that carries its mark."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from ..checks import Floats, Reals
from .image_metadata import Metadata
from .transform import analyse, synthesise

LUMA = np.array([0.299, 0.587, 0.114])  # ITU-R BT.601, as JPEG has it
BAND_PIXELS = 1 << 18  # a large image is never in floating point all at once

Plane = NDArray[np.float32]


def turned(plane: Reals, orientation: int) -> Reals:
    """As it is displayed, for EXIF's orientations 1 to 8."""
    if orientation == 1:
        return plane
    plane = plane.swapaxes(0, 1) if orientation > 4 else plane
    down, across = (-1 if orientation in flipped else 1 for flipped in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return np.ascontiguousarray(plane[::down, ::across])


@dataclass(frozen=True, eq=False)
class Picture:
    pixels: Reals  # H x W or H x W x 3, uint8; or H x W, uint16
    alpha: NDArray[np.uint8] | None = None
    changes: tuple[str, ...] = ()  # what saving will change, for the user to be told
    deep_key: bool = False  # one 16-bit grey is transparent
    metadata: Metadata = field(default_factory=Metadata)
    xmp_turn: int = 1  # an orientation that only its XMP states, and that has not been applied

    def to_pillow(self) -> Image.Image:
        return Image.fromarray(
            self.pixels if self.alpha is None else np.dstack([self.pixels, self.alpha])
        )

    @property
    def unit(self) -> int:
        """One step of the 0..255 scale that every bit depth is measured on."""
        return 257 if self.pixels.dtype == np.uint16 else 1

    @property
    def blocks(self) -> int:
        return int((self.pixels.shape[0] // 8) * (self.pixels.shape[1] // 8))

    def _bands(self) -> Iterator[slice]:
        height, width = self.pixels.shape[:2]
        step = max(1, BAND_PIXELS // (8 * width)) * 8
        return (slice(top, top + step) for top in range(0, height, step))

    def _luma_of(self, rows: slice) -> Reals:
        band = self.pixels[rows]
        if band.ndim == 3:
            return band @ LUMA
        return band if self.unit == 1 else band / self.unit

    def coefficients(self, basis: Floats) -> Floats:
        """L x M: the luma of each whole block against `basis`."""
        if self.pixels.ndim == 2 and self.unit == 1:
            return analyse(self.pixels, basis)
        return np.hstack(list(self.coefficient_pieces(basis)))

    def coefficient_pieces(self, basis: Floats) -> Iterator[Floats]:
        return (analyse(self._luma_of(rows), basis) for rows in self._bands())

    def plus(self, change: Floats, basis: Floats) -> "Picture":
        """With `change` added to its coefficients, then rounded and clipped.

        Every channel moves alike, which keeps the colour. The ragged edge is left alone.
        """
        pixels, across, first = self.pixels.copy(), self.pixels.shape[1] // 8, 0
        for rows in self._bands():
            down = len(pixels[rows]) // 8
            if not down * across:
                break
            shift = self.unit * synthesise(change[:, first : first + down * across], basis, across)
            first += down * across
            self._shift(pixels[rows][: 8 * down, : 8 * across], shift)
        return replace(self, pixels=pixels)

    def brightened(self, change: Plane, gain: float) -> "Picture":
        """With `gain` times `change` added to every channel, then rounded and clipped."""
        pixels = self.pixels.copy()
        for rows in self._bands():
            self._shift(pixels[rows], self.unit * gain * change[rows])
        return replace(self, pixels=pixels)

    def _shift(self, area: Reals, shift: Reals) -> None:
        steps = np.rint(shift).clip(-65535, 65535).astype(np.int32)
        area[...] = (area + (steps[..., None] if area.ndim == 3 else steps)).clip(
            0, 255 * self.unit
        )

    def luma(self) -> Plane:
        """H x W, on the scale of 0 to 255."""
        plane = np.empty(self.pixels.shape[:2], np.float32)
        for rows in self._bands():
            plane[rows] = self._luma_of(rows)
        return plane

    def psnr(self, other: "Picture") -> float:
        """In dB, over every colour channel."""
        error = 0.0
        for rows in self._bands():
            ours, theirs = (np.atleast_3d(picture.pixels[rows]) for picture in (self, other))
            error += float(np.square(np.subtract(ours, theirs, dtype=np.float64)).mean(2).sum())
        mean_error = error / math.prod(self.pixels.shape[:2]) / self.unit**2
        return 10 * math.log10(255**2 / mean_error) if error else math.inf
