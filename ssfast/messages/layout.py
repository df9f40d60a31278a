"""Where the symbols go. Nothing here depends on a file's length, so audio can be streamed.

A medium offers a sequence of slots, each of which can hold one weak +-1. Slot i has a keyed sign
and belongs to cell i % PERIOD. The cells, in a keyed order, are dealt to the symbols in turn.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Floats
from ..core.integers import ceil_div
from .key import Key, derive

PERIOD = 1 << 18
HEADER_SHARE = 8  # one cell in so many carries the message's length


def keyed_order(key: Key, label: str, count: int) -> NDArray[np.int64]:
    """Return a permutation of up to PERIOD numbers."""
    ranks = np.frombuffer(derive(key, label, 4 * count), ">u4").astype(np.int64)
    return np.sort(ranks * PERIOD + np.arange(count)) % PERIOD


def keyed_signs(key: Key, label: str, count: int, data: bytes = b"") -> NDArray[np.int8]:
    stream = derive(key, label, ceil_div(count, 8), data)
    return 1 - 2 * np.unpackbits(np.frombuffer(stream, np.uint8), count=count).view(np.int8)


class Layout(NamedTuple):
    header: NDArray[np.int64]  # cells, in the order in which they are dealt
    body: NDArray[np.int64]

    @staticmethod
    @functools.lru_cache(maxsize=8)
    def of(key: Key, cells: int) -> "Layout":
        order = keyed_order(key, "order", cells)
        return Layout(order[::HEADER_SHARE].copy(), np.delete(order, np.s_[::HEADER_SHARE]))

    def assign(self, header_symbols: int, body_symbols: int) -> NDArray[np.int64]:
        numbers = np.empty(len(self.header) + len(self.body), np.int64)
        numbers[self.header] = np.arange(len(self.header)) % header_symbols
        numbers[self.body] = np.arange(len(self.body)) % body_symbols + header_symbols
        return numbers


def totals(cells: Floats, dealt: NDArray[np.int64], symbols: int) -> Floats:
    """Return each symbol's sum over its cells."""
    rounds = np.zeros((ceil_div(len(dealt), symbols), symbols))
    np.take(cells, dealt, out=rounds.reshape(-1)[: len(dealt)], mode="clip")
    return np.asarray(rounds.sum(0))


@functools.lru_cache(maxsize=8)
def _signs(key: Key, period: int) -> NDArray[np.int8]:
    return keyed_signs(key, "signs", PERIOD, period.to_bytes(8, "big"))


def _spans(key: Key, first: int, count: int) -> Iterator[tuple[slice, slice, NDArray[np.int8]]]:
    """Cut `count` slots from `first` on into (which of them, their cells, their signs)."""
    done = 0
    while done < count:
        period, cell = divmod(first + done, PERIOD)
        size = min(count - done, PERIOD - cell)
        cells = slice(cell, cell + size)
        yield slice(done, done + size), cells, _signs(key, period)[cells]
        done += size


def spread(key: Key, cells: Floats, first: int, count: int) -> Floats:
    """Return the values of `count` slots from `first` on, given the value of each cell."""
    slots = np.empty(count)
    for these, their_cells, signs in _spans(key, first, count):
        slots[these] = cells[their_cells] * signs
    return slots


class Fold:
    """The running sum of each cell's slots, with their signs undone if `signed`."""

    def __init__(self, key: Key, signed: bool = True) -> None:
        self._key = key
        self._signed = signed
        self.slots = 0
        self.cells = np.zeros(0)

    def add(self, values: Floats) -> "Fold":
        """Take the next slots."""
        for these, cells, signs in _spans(self._key, self.slots, len(values)):
            part = values[these] * signs if self._signed else values[these]
            if cells.start < len(self.cells):
                self.cells[cells] += part
            else:
                self.cells = np.concatenate([self.cells, part])
        self.slots += len(values)
        return self

    def means(self) -> Floats:
        """Return each cell's mean over its slots."""
        return np.asarray(
            self.cells / ((self.slots - 1 - np.arange(len(self.cells))) // PERIOD + 1)
        )
