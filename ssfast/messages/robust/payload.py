"""A short message over the cells of one period. Its length is not stored: a reader tries each."""

import functools

import numpy as np
from numpy.typing import NDArray

from ...core.checks import Floats
from ...media.kinds import BadFileError
from ..frame import body_symbols, opened, sealed
from ..key import Key
from ..layout import keyed_signs
from ..results import Mark

MAX_BYTES = 32
LISTED = 128  # guesses at a body whose likeliest one fails; they read fainter marks
MOST_GUESSES = 1 << 23  # in one file. Times 2^-64, a false find stays under 2^-40
# In standard deviations of the agreement between a symbol's cells. Chance gives about this at the
# best length, and the faintest messages that can be read give 3.5.
_LEAST_AGREEMENT = 2.0
_NEARLY_BEST = 0.5  # of the best length's agreement, which a second length needs to be tried
_LENGTHS_TRIED = 2
_STRIDE = 167  # prime to every count of symbols; it parts the symbols of neighbouring cells


@functools.lru_cache(maxsize=128)
def symbol_numbers(cells: int, size: int) -> NDArray[np.int64]:
    """Return the symbol that each cell carries.

    Cells come in order of frequency, so every symbol gets its share of each band.
    """
    return np.arange(cells) * _STRIDE % body_symbols(size)


@functools.lru_cache(maxsize=8)
def cell_signs(key: Key, cells: int) -> NDArray[np.int8]:
    return keyed_signs(key, "robust signs", cells)


def cells_of(key: Key, message: bytes, cells: int) -> Floats:
    """Return +1 or -1 for each cell."""
    return sealed(key, message)[symbol_numbers(cells, len(message))] * cell_signs(key, cells)


def require_unmarked(cover: str, held: list[Mark], message: bytes) -> None:
    """Refuse a cover that already holds another message.

    With two messages in one place, an edit could bring either one out.
    """
    if any(mark.message != message for mark in held):
        raise BadFileError(
            cover, "already holds another message under this robust key; mark the original instead"
        )


class PayloadReader:
    """A reader of one file's cells, which guesses as often as the bound on a false find allows."""

    def __init__(self, key: Key) -> None:
        self._key = key
        self._guesses = 0

    def _likely_evidence(self, cells: Floats) -> list[Floats]:
        """Return the symbols' sums at the lengths where their cells agree, the best first."""
        plain = cells * cell_signs(self._key, len(cells))
        energy = cells @ cells + 1e-300
        sums = [np.bincount(symbol_numbers(len(cells), n), plain) for n in range(MAX_BYTES + 1)]
        agreement = np.array([(s @ s / energy - 1) * (len(s) / 2) ** 0.5 for s in sums])
        least = max(_LEAST_AGREEMENT, _NEARLY_BEST * agreement.max())
        return [np.asarray(sums[n], float) for n in np.argsort(-agreement) if agreement[n] >= least]

    def read(self, cells: Floats) -> bytes | None:
        for evidence in self._likely_evidence(cells)[:_LENGTHS_TRIED]:
            for guesses in 1, LISTED:
                self._guesses += guesses
                if self._guesses > MOST_GUESSES:
                    return None
                if (message := opened(self._key, evidence, guesses)) is not None:
                    return message
        return None
