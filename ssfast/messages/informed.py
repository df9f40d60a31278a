"""Choose each symbol's amplitude knowing the host, which only the embedder has."""

import numpy as np

from ..core.checks import Floats
from .frame import symbol_numbers, symbols_of
from .key import Key

LEAST, MOST = 0.3, 3.0  # relative amplitudes; the least still has to outlast a lossy codec


class Symbols:
    """A message's symbols, and the cells that carry each."""

    def __init__(self, key: Key, message: bytes, cells: int) -> None:
        self.values = symbols_of(key, message)
        self.numbers = symbol_numbers(key, cells, len(self.values))
        self._counts = np.bincount(self.numbers)

    def means(self, cells: Floats) -> Floats:
        return np.asarray(np.bincount(self.numbers, cells) / self._counts)

    def margin(self, cells: Floats) -> float:
        """Return how far the evidence stands on the right side, in units of its own spread."""
        agreement = self.values * self.means(cells)
        return float(agreement.mean() / (agreement.std() + 1e-300))

    def lifting_amplitudes(self, host: Floats, response: Floats) -> Floats:
        """Return a signed amplitude for each cell, of mean square 1.

        This is improved spread spectrum (Malvar and Florencio): a symbol that the cover already
        favours gets little, and one that it opposes gets more. `host` is the cover's folded
        evidence, and `response` what amplitude 1 would add to it.
        """
        reach = self.means(response)
        given = self.values * self.means(host) / np.where(reach > 0, reach, np.inf)
        # Bisect for the level to which the energy can lift every symbol.
        low, high = float(given.min()), float(given.max()) + MOST
        shares = self._counts / self._counts.sum()
        for _ in range(40):
            level = (low + high) / 2
            amplitudes = np.clip(level - given, LEAST, MOST)
            too_loud = amplitudes**2 @ shares > 1
            low, high = (low, level) if too_loud else (level, high)
        return np.asarray((self.values * amplitudes)[self.numbers])

    def lattice_points(self, host: Floats, step: float) -> Floats:
        """Return for each symbol the nearest mean that reads as its value under this `step`."""
        offset = self.values * step / 4
        return np.asarray(np.rint((self.means(host) - offset) / step) * step + offset)
