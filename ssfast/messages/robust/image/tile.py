"""The tile that an image repeats: pure tones, of which a few are pilots and the rest are cells."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ....core.checks import Floats
from ...key import Key, derive
from ...layout import keyed_order

SIDE = 128
WORKING_SIDE = 640  # on a larger picture the tile grows, since such pictures get shrunk
INNER, OUTER = 16, 40  # cycles in a tile
PILOTS = 64
PILOT_SHARE = 0.17  # of the energy
_NEAR_AN_AXIS = 2  # cycles
_JPEG_CYCLES = SIDE // 8  # of its blocks, in a tile

Complexes = NDArray[np.complex128]


class PatternTile(NamedTuple):
    pilots: NDArray[np.int64]  # one row for each: cycles down, cycles across
    phases: Complexes  # of the pilots
    tones: NDArray[np.int64]  # each has two cells: its real part, then its imaginary part

    @staticmethod
    @functools.lru_cache(maxsize=8)
    def of(key: Key) -> "PatternTile":
        grid = np.mgrid[-OUTER : OUTER + 1, 1 : OUTER + 1].reshape(2, -1).T
        grid = grid[keyed_order(key, "tile order", len(grid))]
        squares = (grid**2).sum(1)
        kept = (squares >= INNER**2) & (squares <= OUTER**2) & (grid[:, 0] != 0)
        tones = grid[kept][np.argsort(squares[kept], kind="stable")]
        # Pilots keep off the axes, where edges are loud, and off the tones of JPEG's blocks.
        free = np.flatnonzero(
            (np.abs(tones).min(1) > _NEAR_AN_AXIS) & (tones % _JPEG_CYCLES).any(1)
        )
        # One comes from each of PILOTS rings, which are thinner towards the middle.
        steps = np.arange(PILOTS + 1)
        edges = len(free) * steps * (steps + 2 * PILOTS) // (3 * PILOTS**2)
        draws = np.frombuffer(derive(key, "tile pilots", PILOTS), np.uint8)
        chosen = free[edges[:-1] + draws % np.diff(edges)]
        turns = np.frombuffer(derive(key, "tile phases", PILOTS), np.uint8) / 256
        return PatternTile(
            tones[chosen], np.exp(2j * np.pi * turns), np.delete(tones, chosen, axis=0)
        )

    @property
    def cells(self) -> int:
        return 2 * len(self.tones)

    def drawn(self, cells: Floats, side: int = SIDE, *, pilot_gain: float = 1.0) -> Floats:
        """Draw the tile. At the usual gain, its mean square is 1 if that of the cells is."""
        spectrum = np.zeros((side, side // 2 + 1), complex)
        spectrum[tuple(self.pilots.T)] = pilot_gain * self.phases * (PILOT_SHARE / PILOTS) ** 0.5
        spectrum[tuple(self.tones.T)] = (
            cells.view(complex) * ((1 - PILOT_SHARE) / self.cells) ** 0.5
        )
        return np.asarray(fft.irfft2(spectrum, norm="forward") / 2**0.5)
