"""An image's spectrum, in which a repeated tile is a lattice of peaks, and the cells read off it.

A pose is the 2 x 2 matrix that takes a tone of the tile to its frequency in the image, in cycles
a pixel. Cropping leaves the pose alone, and turns the phases.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ....core.checks import Floats
from ....media.images.picture import Plane
from .tile import OUTER, SIDE, Complexes, PatternTile

FOUND = 5.2  # a match of the pilots, in standard deviations; chance gives about 4.3
_UNUSUAL = 0.9  # what an inverted or upturned match counts for, so chance hides no faint mark
_CERTAIN = 7.0  # a match that no other alignment could better by chance
NOISE_LEVEL = 6  # on the scale of `peaks`, which are whole numbers
_HIGHEST_PEAK = 10  # in times that
_PATCHES = 64  # along each axis of the spectrum, for its level of noise
_OVERSAMPLING = 1.75  # of a fine spectrum, so that a peak can be interpolated linearly
_COARSE_SHIFTS = 2 * SIDE  # along each axis of the tile: half pixels
_FINE_SHIFTS = np.mgrid[-2:3, -2:3].reshape(2, -1).T / (10 * SIDE)  # tenths, around the best
_RING = 5.0  # cycles: how far a pilot speaks for the gain of the tones around it


class Spectrum:
    """The spectrum of the half plane of frequencies that run to the right, with the origin in the
    middle row.
    """

    def __init__(self, values: Complexes) -> None:
        self.values = fft.fftshift(values, 0)
        self.size = np.array([len(values), 2 * values.shape[1] - 2])
        self._magnitudes = np.abs(self.values[:, :-1])
        down, across = self._patch = self.size // _PATCHES
        magnitudes = self._magnitudes.reshape(_PATCHES, down, -1).mean(1)
        levels = magnitudes.reshape(_PATCHES, -1, across).mean(2)
        # For complex Gaussian noise, the variance is 4 / pi times the squared mean magnitude.
        self._noise = ndimage.uniform_filter(levels, 3) ** 2 * (4 / np.pi) + 1e-12

    @classmethod
    def folded(cls, detail: Plane) -> "Spectrum":
        """Transform only the tones of a tile that was neither scaled nor turned, which is far less
        work.
        """
        padded = np.pad(detail, [(0, -length % SIDE) for length in detail.shape])
        tile = padded.reshape(-1, SIDE, padded.shape[1]).sum(0).reshape(SIDE, -1, SIDE).sum(1)
        return cls(fft.rfft2(tile))

    @classmethod
    def fine(cls, detail: Plane) -> "Spectrum":
        """Transform about the image's centre, sampled closely enough to interpolate."""
        sizes = [
            _PATCHES * fft.next_fast_len(math.ceil(_OVERSAMPLING * n / _PATCHES))
            for n in detail.shape
        ]
        height, width = detail.shape
        rows = np.zeros((len(detail), sizes[1]), np.float32)
        rows[:, : width - width // 2] = detail[:, width // 2 :]
        rows[:, sizes[1] - width // 2 :] = detail[:, : width // 2]
        values = np.zeros((sizes[0], sizes[1] // 2 + 1), np.complex64)
        values[np.arange(height) - height // 2] = fft.rfft(rows)
        return cls(fft.fft(values, axis=0, overwrite_x=True))

    def peaks(self) -> NDArray[np.uint8]:
        """Return the power over the noise nearby. Capped, so that no lone peak makes a pose."""
        down, across = self._patch
        ratio = np.square(self._magnitudes).reshape(_PATCHES, down, -1)
        ratio *= (NOISE_LEVEL / self._noise).repeat(across, 1)[:, None]
        np.minimum(ratio, NOISE_LEVEL * _HIGHEST_PEAK, out=ratio)
        ratio += 0.5
        return ratio.astype(np.uint8).reshape(self._magnitudes.shape)

    def at(self, frequencies: Floats) -> tuple[Complexes, Floats]:
        """Return the value at each (down, across) of the last axis, and the variance of
        its noise.
        """
        sides = np.where(frequencies[..., 1] < 0, -1, 1)
        down, across = (frequencies[..., axis] * sides * self.size[axis] for axis in (0, 1))
        down += self.size[0] // 2
        inside = (down >= 0) & (down < self.size[0] - 1) & (across < self.size[1] // 2)
        row = (down * inside).astype(int)
        column = (across * inside).astype(int)
        down = down - row
        across = across - column
        width = self.values.shape[1]
        a, b, c, d = (self.values.take(row * width + column + i) for i in (0, 1, width, width + 1))
        values = (a + (b - a) * across) * (1 - down) + (c + (d - c) * across) * down
        values.imag *= sides
        return values * inside, self._noise[row // self._patch[0], column // self._patch[1]]


class Alignment(NamedTuple):
    """How the tile lies in an image."""

    pose: Floats
    shift: Floats  # in tiles, down and across
    sign: int  # -1 in an inverted image
    match: float  # of the pilots, in standard deviations

    def about_middle(self, shape: tuple[int, ...]) -> "Alignment":
        """Return the alignment as a fine spectrum would give it.

        A folded one measures from the image's corner.
        """
        return self._replace(shift=self.shift - np.floor_divide(shape, 2) @ self.pose)


def _best_shift(tile: PatternTile, pose: Floats, pilots: Complexes) -> Alignment:
    grid = np.zeros((_COARSE_SHIFTS, OUTER + 1), np.complex64)
    grid[tuple(tile.pilots.T)] = pilots
    coarse = fft.irfft(fft.ifft(grid, axis=0), _COARSE_SHIFTS)
    highest = np.maximum(coarse, -_UNUSUAL * coarse).argmax()
    shifts = np.array(divmod(highest, _COARSE_SHIFTS)) / _COARSE_SHIFTS + _FINE_SHIFTS
    matches = (np.exp(2j * np.pi * shifts @ tile.pilots.T) @ pilots).real
    best = np.abs(matches).argmax()
    match = abs(matches[best]) / (np.linalg.norm(pilots) / 2**0.5 + 1e-30)
    return Alignment(pose, shifts[best], 1 if matches[best] > 0 else -1, match)


def aligned(spectrum: Spectrum, tile: PatternTile, pose: Floats) -> Alignment | None:
    """Align the tile at this pose or half a turn from it, if the pilots are there."""
    values, noise = spectrum.at(tile.pilots @ pose.T)
    values /= np.sqrt(noise)
    best = _best_shift(tile, pose, values / tile.phases)
    if best.match < _CERTAIN:
        turned = _best_shift(tile, -pose, values.conj() / tile.phases)
        if best.match < FOUND or _UNUSUAL * turned.match > best.match:
            best = turned
    return best if best.match >= FOUND else None


def read_cells(spectrum: Spectrum, tile: PatternTile, alignment: Alignment) -> Floats:
    """Return the evidence of each cell."""
    pose, shift, sign, _ = alignment
    values, noise = spectrum.at(tile.pilots @ pose.T)
    # Scaling and codecs weaken some bands, and the pilots show by how much.
    gains = sign * (values / tile.phases * np.exp(2j * np.pi * tile.pilots @ shift)).real
    rings = np.arange(SIDE // 2)
    nearness = np.exp(-0.5 * ((rings[:, None] - np.hypot(*tile.pilots.T)) / _RING) ** 2) / noise
    gain = np.interp(np.hypot(*tile.tones.T), rings, (nearness @ gains / nearness.sum(1)).clip(0))
    values, noise = spectrum.at(tile.tones @ pose.T)
    values *= np.exp(2j * np.pi * (tile.tones @ shift)) * (sign * gain / noise)
    return values.view(np.float64)
