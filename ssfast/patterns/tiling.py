"""Where the patterns and the blocks lie in a file. A sound is a picture with one row."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.checks import Floats, Reals
from ..core.integers import ceil_div

PIECE_VALUES = 1 << 18  # of all patterns in one piece, which then stays in the cache
LEAST_PIECE = 8192  # samples
# Orthonormal axes of colour, along which a photograph's planes are far less correlated.
_AXES = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]], np.float32)
COLOUR_AXES = _AXES / np.linalg.norm(_AXES, axis=1, keepdims=True)


class Size(NamedTuple):
    height: int
    width: int


class Piece(NamedTuple):
    """A rectangle of one plane. It is a part of one block, or of several side by side."""

    plane: int
    rows: range
    columns: range
    blocks: slice

    @property
    def place(self) -> tuple[int, slice, slice]:
        rows, columns = self.rows, self.columns
        return self.plane, slice(rows.start, rows.stop), slice(columns.start, columns.stop)

    @property
    def length(self) -> int:
        """The number of its blocks."""
        return int(self.blocks.stop - self.blocks.start)

    def by_block(self, values: Floats) -> Floats:
        """Turn N x rows x columns into blocks x N x samples."""
        split = values.reshape(len(values), len(self.rows), self.length, -1)
        return split.transpose(2, 0, 1, 3).reshape(self.length, len(values), -1)


def runs_of(whole: range, step: int) -> Iterator[range]:
    return (whole[start : start + step] for start in range(0, len(whole), step))


def _repeats(places: range, period: int) -> Iterator[tuple[slice, slice]]:
    """Yield where each unbroken run of a repeated axis lies in `places`, and in the pattern."""
    done = 0
    while done < len(places):
        start = places[done] % period
        length = min(period - start, len(places) - done)
        yield slice(done, done + length), slice(start, start + length)
        done += length


class Tiling:
    """Patterns that repeat over a file, and its whole blocks, which are counted row by row."""

    def __init__(self, patterns: Reals, block: Size, file: Size) -> None:
        """Lay the patterns over a file.

        `patterns` is K x h x w, or K x h x w x 3. It is read a piece at a time.
        """
        self.patterns = patterns
        self.K = len(patterns)
        self.block = block
        self.across = file.width // block.width
        self.down = file.height // block.height
        self.M = self.down * self.across
        self.shape = (3 if patterns.ndim == 4 else 1), *file
        self._area = max(PIECE_VALUES // self.K, LEAST_PIECE)

    def pieces(self, widest: int) -> Iterator[Piece]:
        """Yield pieces that cover the blocks, and are at most so wide unless they are one row."""
        height, width = self.block
        widest = min(max(widest, self._area // height), self._area)
        spans = list(runs_of(range(self.across * width), max(widest // width, 1) * width))
        spans = [part for span in spans for part in runs_of(span, widest)]
        for plane, down in itertools.product(range(self.shape[0]), range(self.down)):
            strips = runs_of(range(down * height, (down + 1) * height), self._area // len(spans[0]))
            first = down * self.across
            for rows, columns in itertools.product(strips, spans):
                blocks = slice(first + columns[0] // width, first + columns[-1] // width + 1)
                yield Piece(plane, rows, columns, blocks)

    def read(self, plane: int, rows: range, columns: range, out: Floats) -> Floats:
        """Fill `out`, which is K x rows x columns, with the repeated patterns."""
        _, height, width = self.patterns.shape[:3]
        parts = itertools.product(_repeats(rows, height), _repeats(columns, width))
        for (to_y, y), (to_x, x) in parts:
            part = self.patterns[:, y, x]
            out[:, to_y, to_x] = part if part.ndim == 3 else part @ COLOUR_AXES[plane]
        return out

    def _pieces_with_patterns(self) -> Iterator[tuple[Piece, Floats]]:
        room = np.empty(self.K * self._area, np.float32)
        for piece in self.pieces(self._area):
            shape = self.K, len(piece.rows), len(piece.columns)
            part = self.patterns[:, *piece.place[1:]]
            if part.shape != shape or part.dtype != np.float32:
                out = room[: math.prod(shape)].reshape(shape)
                part = self.read(piece.plane, piece.rows, piece.columns, out)
            yield piece, piece.by_block(part)

    def with_decoys(self, signal: Floats, count: int, distance: int) -> list[Floats]:
        """Return a signal, and up to `count` copies that are shifted round within each block.

        Each is planes x down x block height x across x block width. Any two shifts differ by
        `distance` samples, where the block has room for that.
        """
        height, width = self.block
        down = min(math.isqrt(count) + 1, height)
        across = min(ceil_div(count + 1, down), width)
        ys = np.arange(down) * min(distance, height // down)
        xs = np.arange(across) * min(distance, width // across)
        blocks = signal[:, : self.down * height, : self.across * width]
        blocks = blocks.reshape(-1, self.down, height, self.across, width)
        wrapped = np.pad(blocks, [(0, 0), (0, 0), (0, ys[-1]), (0, 0), (0, xs[-1])], "wrap")
        shifts = itertools.islice(itertools.product(ys, xs), count + 1)
        return [wrapped[:, :, y : y + height, :, x : x + width] for y, x in shifts]

    def correlations(self, signals: list[Floats]) -> Floats:
        """Return N x M x K: each pattern's correlation with each of N signals `with_decoys`."""
        sums = np.zeros((self.M, len(signals), self.K))
        for piece, patterns in self._pieces_with_patterns():
            down, top = divmod(piece.rows.start, self.block.height)
            across, left = divmod(piece.columns.start, self.block.width)
            rows, blocks = slice(top, top + len(piece.rows)), slice(across, across + piece.length)
            place = piece.plane, down, rows, blocks, slice(left, left + len(piece.columns))
            parts = piece.by_block(np.array([signal[place] for signal in signals]))
            sums[piece.blocks] += (patterns @ parts.swapaxes(1, 2)).swapaxes(1, 2)
        return sums.swapaxes(0, 1)

    def mark_of(self, bits: Floats) -> Floats:
        """Return the planes of the mark that has these M x K bits."""
        mark = np.zeros(self.shape, np.float32)
        for piece, patterns in self._pieces_with_patterns():
            parts = bits[piece.blocks, None].astype(np.float32) @ patterns
            parts = parts.reshape(piece.length, len(piece.rows), -1).swapaxes(0, 1)
            mark[piece.place] = parts.reshape(len(piece.rows), -1)
        return mark
