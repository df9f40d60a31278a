"""An image in memory, as it is displayed, and the luma that carries its mark."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from ...core.checks import Floats, Reals
from ...kernels.media.pixels import brighten_for, mix_colours, squared_error_for
from ..framing import USUAL, Framing, Weights, shares_of
from ..transform import image_coefficients, synthesise
from .metadata import Metadata

LUMA = 0.299, 0.587, 0.114  # ITU-R BT.601, as JPEG has it
BAND_PIXELS = 1 << 18  # a large image is never in floating point all at once

Plane = NDArray[np.float32]


def turned(samples: Reals, orientation: int) -> Reals:
    """Return a view of the samples as they are displayed, for EXIF's orientations 1 to 8."""
    samples = samples.swapaxes(0, 1) if orientation > 4 else samples
    down = -1 if orientation in (3, 4, 7, 8) else 1
    across = -1 if orientation in (2, 3, 6, 7) else 1
    return samples[::down, ::across]


def in_row_order(samples: Reals) -> Reals:
    """Return the samples as a contiguous array.

    If that takes a copy, it moves whole pixels, which is far quicker than bytes.
    """
    pixels = samples.view(f"u{samples.shape[2] * samples.itemsize}")
    return np.ascontiguousarray(pixels).view(samples.dtype)


@dataclass(eq=False)
class Picture:
    """A picture whose samples are laid out as Pillow holds them, so that Pillow can decode straight
    into them.

    That is H x W x 1 for the modes "L" and "I;16", and H x W x 4 for "RGB", "RGBA" and "LA", with
    alpha or padding last. They may be a turned view.
    """

    samples: Reals
    mode: str
    changes: tuple[str, ...] = ()  # what saving will change, for the user to be told
    deep_key: bool = False  # one 16-bit grey is transparent
    metadata: Metadata = field(default_factory=Metadata)
    xmp_turn: int = 1  # an orientation that only its XMP states, and that has not been applied
    jpeg_steps: Floats | None = None  # 8 x 8: what a JPEG's luma was rounded to, as it is displayed

    @property
    def is_colour(self) -> bool:
        return self.mode.startswith("RGB")

    @property
    def pixels(self) -> Reals:
        """The pixels, as H x W x 3, or for grey H x W."""
        return self.samples[..., :3] if self.is_colour else self.samples[..., 0]

    @property
    def alpha(self) -> NDArray[np.uint8] | None:
        return self.samples[..., 3] if self.mode.endswith("A") else None

    @property
    def has_transparency(self) -> bool:
        return self.alpha is not None and bool(self.alpha.min() < 255)

    def displayed_on(self, grey: int) -> "Picture":
        """Return the picture as a viewer shows it over a background of this level."""
        image = self.to_pillow().convert("RGBA")
        shown = Image.alpha_composite(Image.new("RGBA", image.size, (grey,) * 3), image)
        return Picture(np.asarray(shown), "RGB")

    @property
    def unit(self) -> int:
        """One step of the 0..255 scale that every bit depth is measured on."""
        return 257 if self.mode == "I;16" else 1

    @property
    def channels(self) -> int:
        return 3 if self.is_colour else 1

    def grid(self, framing: Framing = USUAL) -> tuple[int, int]:
        """Return the whole blocks down and across."""
        height, width = self.samples.shape[:2]
        top, left = framing.corner
        return max(height - top, 0) // framing.side, max(width - left, 0) // framing.side

    @property
    def blocks(self) -> int:
        return math.prod(self.grid())

    def _weights(self, framing: Framing) -> Weights:
        """Return the weights of the channels as they are stored."""
        if self.is_colour:
            return framing.channels or LUMA
        weight = (framing.channels or (1.0,))[0] / self.unit
        return (weight,) if self.samples.shape[2] == 1 else (weight, 0.0, 0.0)

    @property
    def _visible_channels(self) -> tuple[int, ...]:
        """A 1 for each channel that holds colour or grey, and a 0 for the others."""
        if self.samples.shape[2] == 1:
            return (1,)
        return (1, 1, 1, 0) if self.is_colour else (1, 0, 0, 0)

    def to_pillow(self) -> Image.Image:
        height, width = self.samples.shape[:2]
        samples = self.samples[..., ::3].copy() if self.mode == "LA" else in_row_order(self.samples)
        stored = {"RGB": "RGBX", "I;16": "I;16N"}.get(self.mode, self.mode)
        return Image.frombytes(self.mode, (width, height), samples.data, "raw", stored)

    def _bands(self, framing: Framing) -> Iterator[tuple[slice, slice]]:
        """Cut the picture into bands of whole blocks."""
        down, across = self.grid(framing)
        top, left = framing.corner
        side = framing.side
        step = max(1, BAND_PIXELS // (side * self.samples.shape[1]))
        for first in range(0, down if across else 0, step):
            rows = slice(top + side * first, top + side * min(first + step, down))
            yield rows, slice(left, left + side * across)

    def coefficients(self, basis: Floats, framing: Framing = USUAL) -> Floats:
        """Return the L x M coefficients of the whole blocks against `basis`."""
        top, left = framing.corner
        return image_coefficients(self.samples[top:, left:], self._weights(framing), basis)

    def coefficient_pieces(self, basis: Floats, framing: Framing) -> Iterator[Floats]:
        for band in self._bands(framing):
            yield image_coefficients(self.samples[band], self._weights(framing), basis)

    def _gains(self, gain: float, framing: Framing = USUAL) -> Weights:
        """Return the gain of each stored channel.

        Luma moves every colour alike, which keeps the hue.
        """
        shares = (1.0,) * self.channels if framing.channels is None else shares_of(framing.channels)
        padding = (0.0,) * (self.samples.shape[2] - self.channels)
        return tuple(gain * self.unit * share for share in shares) + padding

    def plus(self, change: Floats, basis: Floats, framing: Framing = USUAL) -> "Picture":
        """Return the picture with `change` added to its coefficients, then rounded and clipped."""
        samples = in_row_order(self.samples)
        across = self.grid(framing)[1]
        first = 0
        out = samples.copy()
        brighten = brighten_for(samples.dtype, samples.shape[2])
        for band in self._bands(framing):
            count = len(out[band]) // framing.side * across
            shift = synthesise(change[:, first : first + count], basis, across)
            brighten(samples[band], self._gains(1.0, framing), shift, out[band])
            first += count
        return replace(self, samples=out)

    def brightened(self, change: Plane, gain: float) -> "Picture":
        """Return the picture with `gain` times `change` added to every channel, then rounded and
        clipped.
        """
        samples = in_row_order(self.samples)
        out = np.empty_like(samples)
        brighten = brighten_for(samples.dtype, samples.shape[2])
        brighten(samples, self._gains(gain), np.ascontiguousarray(change), out)
        return replace(self, samples=out)

    def luma(self) -> Plane:
        """Return the H x W luma, on the scale of 0 to 255."""
        samples = in_row_order(self.samples)
        plane = np.empty(self.samples.shape[:2], np.float32)
        if self.is_colour:
            mix_colours(samples, LUMA, plane)
        else:
            np.divide(samples[..., 0], self.unit, out=plane, dtype=np.float32)
        return plane

    def psnr(self, other: "Picture") -> float:
        """Return the PSNR in dB, over every colour channel.

        `other` may be this picture's grey as colour.
        """
        if self.is_colour != other.is_colour or self.samples.shape != other.samples.shape:
            return self._as_colour().psnr(other._as_colour())
        kernel = squared_error_for(self.samples.dtype, self.samples.shape[2])
        ours, theirs = in_row_order(self.samples), in_row_order(other.samples)
        error = kernel(ours, theirs, self._visible_channels) / self.pixels.size / self.unit**2
        return 10 * math.log10(255**2 / error) if error else math.inf

    def _as_colour(self) -> "Picture":
        return self if self.is_colour else Picture(self.samples[..., :1].repeat(4, 2), "RGB")
