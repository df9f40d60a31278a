"""Where in a picture a message lies, judged on a coarse grid by how well its tile matches there."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ....core.checks import Floats
from ....media.images.picture import Plane
from .spectrum import Alignment
from .tile import PILOT_SHARE, SIDE, PatternTile
from .views import Box, PictureView

_CELLS = 40  # along the picture's shorter side
_SMALLEST_CELL = 12  # pixels
_TILE_SAMPLES = 4 * SIDE  # along a side, so that the nearest sample will do
_NO_DETAIL = 1e-4  # what rounding leaves of a flat area
_CHANCE_MATCH = 0.25  # of another message, over a message's own: 4 standard deviations at 4 bytes
_LEAST_RATIO = 0.25  # of match to energy, over the usual one. Heavy texture has half the usual
_REFITS = 3  # of the ratio, to the rectangle that it gave
_SMOOTHED_CELLS = 5  # along a side; one cell's score is too noisy to blank it out by
_DETAIL_STEP = 3  # one pixel in so many, each way, is enough to measure a share
_BLANK_COST = 0.02  # of a typical cell's match, so that a place does not take in empty margins


def template(tile: PatternTile, cells: Floats) -> Plane:
    """Return a tile that matches where this message is, and not where another one is.

    Two messages correlate a little by chance. Both have the pilots, so their match, subtracted,
    cancels that however loud the mark is.
    """
    gain = -_CHANCE_MATCH * (1 - PILOT_SHARE) / PILOT_SHARE
    return tile.drawn(cells, _TILE_SAMPLES, pilot_gain=gain).astype(np.float32)


def _largest_sum(scores: Floats) -> tuple[slice, slice]:
    """Return the rectangle of cells whose scores add up to the most."""
    if scores.shape[0] > scores.shape[1]:
        across, down = _largest_sum(scores.T)
        return down, across
    table = np.pad(scores.cumsum(0).cumsum(1), ((1, 0), (1, 0)))
    best = -np.inf
    rectangle = (slice(0, 0), slice(0, 0))
    for top in range(len(scores)):
        strips = table[top + 1 :] - table[top]
        gains = strips[:, 1:] - np.minimum.accumulate(strips, axis=1)[:, :-1]
        rows, last = divmod(int(gains.argmax()), gains.shape[1])
        if gains[rows, last] > best:
            left = int(strips[rows, : last + 1].argmin())
            best = gains[rows, last]
            rectangle = (slice(top, top + rows + 1), slice(left, last + 1))
    return rectangle


def _pixels(view: PictureView) -> list[Floats]:
    """Return where the view's rows and its columns are in the picture."""
    axes = zip((view.box.top, view.box.left), view.plane.shape, view.pixel, strict=True)
    return [start + (np.arange(count) + 0.5) * step for start, count, step in axes]


def _laid_over(view: PictureView, window: PictureView, alignment: Alignment, tile: Plane) -> Plane:
    """Return the tile as it lies in a window, carried on over the whole view."""
    axes = zip(_pixels(view), _pixels(window), view.pixel, strict=True)
    down, across = ((at - own[len(own) // 2]) / step for at, own, step in axes)
    places = []
    for axis in 0, 1:
        pose, shift = alignment.pose[:, axis], alignment.shift[axis]
        parts = (down * pose[0] - shift) % 1, across * pose[1] % 1
        # The two quarters make the half that rounds their sum to the nearest sample.
        in_samples = ((_TILE_SAMPLES * part + 0.25).astype(np.float32) for part in parts)
        samples = np.add.outer(*in_samples).astype(np.int32)
        places.append(samples & (_TILE_SAMPLES - 1))
    return tile.take(places[0] * _TILE_SAMPLES + places[1]) * alignment.sign


class ExplainedCells:
    """The cells of a picture that the messages found so far explain."""

    def __init__(self, height: int, width: int) -> None:
        cell = max(min(height, width) / _CELLS, _SMALLEST_CELL)
        self._explained = np.zeros((round(height / cell), round(width / cell)), bool)
        self._cell = height / len(self._explained), width / self._explained.shape[1]

    def _cells(self, view: PictureView) -> list[NDArray[np.int64]]:
        return [(at / side).astype(int) for at, side in zip(_pixels(view), self._cell, strict=True)]

    def unexplained(self, view: PictureView, least_share: float) -> PictureView | None:
        """Return the view with what is explained blanked out, if this share of it still
        has detail.
        """
        if not self._explained.any():
            return view
        rows, columns = self._cells(view)
        rest = view.plane * ~self._explained[rows][:, columns]
        has_detail = np.abs(rest[::_DETAIL_STEP, ::_DETAIL_STEP]) > _NO_DETAIL
        return PictureView(rest, view.box) if has_detail.mean() >= least_share else None

    def _sums(self, view: PictureView, values: Floats) -> Floats:
        rows, columns = (np.unique(cells, return_index=True) for cells in self._cells(view))
        sums = np.zeros(self._explained.shape)
        across = np.add.reduceat(values, columns[1], axis=1)
        sums[np.ix_(rows[0], columns[0])] = np.add.reduceat(across, rows[1])
        return sums

    def explain(
        self, view: PictureView, window: PictureView, alignment: Alignment, tile: Plane
    ) -> Box:
        """Note where in `view` the tile lies that was read in `window`. Returns its box.

        Where a message is, its match is about in proportion to the detail's energy.
        """
        match = self._sums(view, view.plane * _laid_over(view, window, alignment, tile))
        energy = self._sums(view, view.plane**2)
        marked = self._sums(window, np.ones_like(window.plane)) > 0
        for _ in range(_REFITS):
            ratio = max(match[marked].sum(), 0) / (energy[marked].sum() + 1e-30)
            typical = np.median(match[marked].clip(0))
            scores = match - _LEAST_RATIO * ratio * energy - _BLANK_COST * typical
            rows, columns = _largest_sum(scores)
            marked[:] = False
            marked[rows, columns] = True
        self._explained |= ndimage.uniform_filter(scores, _SMOOTHED_CELLS) > 0
        down, across = self._cell
        return Box(
            columns.start * across, rows.start * down, columns.stop * across, rows.stop * down
        )
