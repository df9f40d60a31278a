"""An image in memory, as it is displayed, and the luma that carries its mark."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks import Floats
from .transform import analyse, synthesise

LUMA = np.array([0.299, 0.587, 0.114])  # ITU-R BT.601, as JPEG has it
BAND_PIXELS = 1 << 18  # a large image is never in floating point all at once


@dataclass(frozen=True, eq=False)
class Picture:
    pixels: NDArray[Any]  # H x W or H x W x 3, uint8; or H x W, uint16
    alpha: NDArray[np.uint8] | None = None
    info: dict[Any, Any] = field(default_factory=dict)  # Pillow's: ICC profile, EXIF, ...
    changes: tuple[str, ...] = ()  # what saving will change, for the user to be told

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

    def coefficients(self, basis: Floats) -> Floats:
        """L x M: the luma of each whole block against `basis`."""
        if self.pixels.ndim == 2 and self.unit == 1:
            return analyse(self.pixels, basis)
        bands = (self.pixels[rows] for rows in self._bands())
        lumas = (band @ LUMA if band.ndim == 3 else band / self.unit for band in bands)
        return np.hstack([analyse(luma, basis) for luma in lumas])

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
            area = pixels[rows][: 8 * down, : 8 * across]
            steps = np.rint(shift).clip(-65535, 65535).astype(np.int32)
            area[...] = (area + (steps[..., None] if area.ndim == 3 else steps)).clip(
                0, 255 * self.unit
            )
        return replace(self, pixels=pixels)

    def psnr(self, other: "Picture") -> float:
        """In dB, over every colour channel."""
        error = 0.0
        for rows in self._bands():
            ours, theirs = (np.atleast_3d(picture.pixels[rows]) for picture in (self, other))
            error += float(np.square(np.subtract(ours, theirs, dtype=np.float64)).mean(2).sum())
        mean_error = error / math.prod(self.pixels.shape[:2]) / self.unit**2
        return 10 * math.log10(255**2 / mean_error) if error else math.inf
