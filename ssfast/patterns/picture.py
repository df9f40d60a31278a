"""The local model of a picture, applied to whole planes."""

import itertools

import numpy as np

from ..core.checks import Floats
from ..kernels.local.responses import MARGIN, WINDOW_SUM
from ..kernels.local.stencil import SLACK, apply_half_model, apply_model
from ..local.picture import FILTER_WEIGHTS, FILTERS, LEAST_DEVIATION
from .tiling import Piece, Tiling, runs_of

STRIP_ROWS, STRIP_COLUMNS = 56, 512  # that are whitened at once


def _models(floor: float) -> Floats:
    """Return the filters and their weights, as the kernels take them."""
    floors = floor * np.linalg.norm(FILTERS, axis=(1, 2))
    weights = WINDOW_SUM**2 * np.array([np.sqrt(FILTER_WEIGHTS), floors]).T
    return np.hstack([FILTERS.reshape(-1, 9), weights], dtype=np.float32)


def _widened(places: range) -> Floats:
    return np.arange(places.start - MARGIN, places.stop + MARGIN, dtype=np.float32)


class _Canvas:
    """Flat planes that hold a piece and its margins, as the kernels take them."""

    def __init__(self, piece: Piece, count: int) -> None:
        self._piece = piece
        self.pitch = len(piece.columns) + 2 * MARGIN
        self.flat = np.zeros((count, (len(piece.rows) + 2 * MARGIN) * self.pitch + SLACK), "f4")
        self.planes = self.flat[:, :-SLACK].reshape(count, -1, self.pitch)
        self.inner = self.planes[:, MARGIN:-MARGIN, MARGIN:-MARGIN]

    def fill(self, number: int, signal: Floats) -> None:
        """Copy the piece from a signal. Past the picture's edge, its pixels are mirrored."""
        plane, rows, columns, _ = self._piece
        _, height, width = signal.shape
        top, left = max(rows.start - MARGIN, 0), max(columns.start - MARGIN, 0)
        part = signal[plane, top : rows.stop + MARGIN, left : columns.stop + MARGIN]
        down = top - (rows.start - MARGIN), max(rows.stop + MARGIN - height, 0)
        across = left - (columns.start - MARGIN), max(columns.stop + MARGIN - width, 0)
        if any(down + across):
            part = np.pad(part, (down, across), "reflect")
        self.planes[number] = part

    def fill_with_host(self, host: Floats) -> None:
        self.fill(0, host)
        y, x = _widened(self._piece.rows), _widened(self._piece.columns)
        _, height, width = host.shape
        self.planes[1] = np.outer((y > 0) & (y < height - 1), (x > 0) & (x < width - 1))


class PictureModel:
    """Each response to a small filter is as large as those beside it, and no less than a floor."""

    # Deviations in grey levels: for rounding to 8 bits, and for light and heavy JPEG.
    floors: tuple[float, ...] = LEAST_DEVIATION, 1.5, 6.0
    decoy_shift = 11  # pixels: a prime, and past a JPEG's block

    def __init__(self, tiling: Tiling) -> None:
        self._tiling = tiling

    def apply(self, floor: float, signals: list[Floats], results: list[Floats]) -> None:
        count, height, width = signals[0].shape
        models = _models(floor)
        strips = runs_of(range(height), STRIP_ROWS), runs_of(range(width), STRIP_COLUMNS)
        for plane, rows, columns in itertools.product(range(count), *strips):
            piece = Piece(plane, rows, columns, slice(0))
            given, found = _Canvas(piece, len(signals) + 1), _Canvas(piece, len(signals))
            given.fill_with_host(signals[0])
            for number, signal in enumerate(signals[1:], 2):
                given.fill(number, signal)
            apply_model(given.flat, given.pitch, models, found.flat)
            for result, part in zip(results, found.inner, strict=True):
                result[piece.place] = part

    def grams(self, floor: float, host: Floats) -> Floats:
        tiling = self._tiling
        K = tiling.K
        models = _models(floor)
        half = np.zeros((tiling.M, K, K))
        room = np.empty((2, K, 0), np.float32)
        for piece in tiling.pieces(STRIP_COLUMNS):
            _, rows, columns, blocks = piece
            canvas = _Canvas(piece, 4)
            canvas.fill_with_host(host)
            down = _widened(rows) // tiling.block.height
            across = _widened(columns) // tiling.block.width
            # Pixels that are close have the same number only if they are in one block.
            canvas.planes[2] = np.add.outer(8 * (down - down[0]), across - across[0])
            canvas.inner[3] = 1
            pitch = canvas.pitch
            size = (len(rows) + 2) * pitch
            if room.shape[2] != size + SLACK:
                room = np.zeros((2, K, size + SLACK), np.float32)
            patterns, weighted = room[:, :, :size].reshape(2, K, -1, pitch)
            wider = range(columns.start - MARGIN, columns.stop + MARGIN)
            tiling.read(piece.plane, range(rows.start, rows.stop + 2), wider, patterns)
            apply_half_model(canvas.flat, pitch, models, room[0], room[1])
            if piece.length == 1:  # `weighted` is zero in the margins
                first, second = room[:, None, :, : len(rows) * pitch]
            else:
                first, second = (
                    piece.by_block(each[:, :-2, MARGIN:-MARGIN]) for each in (patterns, weighted)
                )
            half[blocks] += first @ second.swapaxes(1, 2)
        return np.asarray(half + half.swapaxes(1, 2))
