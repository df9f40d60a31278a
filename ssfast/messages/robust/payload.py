"""A short message over the cells of one period. Its length is not stored: a reader tries each."""

import functools
import itertools
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ...checks import Floats
from ...media.kinds import BadFileError
from ..frame import body_symbols, opened, sealed
from ..key import Key
from ..layout import keyed_signs

MAX_BYTES = 32
MOST_READINGS = 1024  # of one file. Times 33 lengths, times 2^-64, false finds stay under 2^-48
_STRIDE = 167  # prime to every count of symbols; it parts the symbols of neighbouring cells


@functools.lru_cache(maxsize=128)
def symbol_numbers(cells: int, size: int) -> NDArray[np.int64]:
    """Cells come in order of frequency, so every symbol gets its share of each band."""
    return np.arange(cells) * _STRIDE % body_symbols(size)


def cell_signs(key: Key, cells: int) -> NDArray[np.int8]:
    return keyed_signs(key, "robust signs", cells)


def cells_of(key: Key, message: bytes, cells: int) -> Floats:
    """+1 or -1 for each cell."""
    return sealed(key, message)[symbol_numbers(cells, len(message))] * cell_signs(key, cells)


def require_unmarked(cover: str, held: bytes | None, message: bytes) -> None:
    """With two messages in one file, an edit could bring either one out."""
    if held not in (None, message):
        raise BadFileError(
            cover, "already holds another message under this robust key; mark the original instead"
        )


def first_message(key: Key, readings: Iterable[Floats]) -> bytes | None:
    """From the first reading of the cells whose check holds at some length."""
    for cells in itertools.islice(readings, MOST_READINGS):
        plain = cells * cell_signs(key, len(cells))
        sums = [np.bincount(symbol_numbers(len(cells), n), plain) for n in range(MAX_BYTES + 1)]
        # A symbol's cells agree at the right length, which therefore tends to come first.
        for evidence in sorted(sums, key=lambda evidence: -(evidence @ evidence)):
            if (message := opened(key, np.asarray(evidence, float))) is not None:
                return message
    return None
