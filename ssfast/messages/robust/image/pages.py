"""Find the pictures in a screenshot: the parts that are neither flat nor text."""

import numpy as np
from scipy import ndimage

from ....core.checks import Flags
from ....media.images.picture import Plane

_CELL = 16  # pixels along the side of a square that is judged as a whole
_ROW_STEP = 4  # one row in so many is looked at
_PICTURE_SHARE = 0.4  # of a square's pixels that vary, and are not the page's colour. Text has less
_COLOUR_SAMPLE = np.s_[::3, ::7]  # odd steps, which a page's layout will not keep time with
_PAGE_LEVELS = 4  # how far a codec moves the page's colour
_LEAST_SIDE = 160  # pixels; a smaller picture has lost its mark
# Pixels. A larger area may be many pictures, so it is cut at straight edges. Cutting a smaller one,
# such as a photograph of a window, could triple the time of a reading.
_MOST_UNCUT = 3_000_000
# For a straight edge. Set by the gapless pages of `bench labels`.
_STEP_LEVELS = 4  # by which its step stands out
_EDGE_CELLS = 15  # along it, that are judged together
_EDGE_SHARE = 0.5  # of those, that must have the step
_OVERSHOOT = 4  # cells by which an edge is extended, to close the corners

Area = tuple[slice, slice]  # rows and columns


def _picture_cells(luma: Plane) -> Flags:
    down, across = len(luma) // _CELL, (luma.shape[1] - 1) // _CELL
    rows = luma[: down * _CELL : _ROW_STEP, : across * _CELL + 1].astype(np.int16)
    colour = np.int16(np.bincount(rows[_COLOUR_SAMPLE].ravel()).argmax())
    varying = (rows[:, 1:] != rows[:, :-1]) & (np.abs(rows[:, 1:] - colour) > _PAGE_LEVELS)
    counts = varying.reshape(down, -1, across * _CELL).sum(1, np.uint8)
    shares = counts.reshape(down, across, _CELL).sum(2) * (_ROW_STEP / _CELL**2)
    return np.asarray(shares > _PICTURE_SHARE)


def _cells_on_horizontal_edges(luma: Plane) -> Flags:
    """Flag the cells that lie on a horizontal edge. `luma` is of whole cells."""
    steps = np.abs(np.diff(luma[:, _CELL // 2 :: _CELL].astype(np.int16), axis=0))
    # Against the steps two rows away, since a resampled edge is two rows wide.
    stands_out = np.pad(steps[2:-2] > steps[:-4] + steps[4:] + _STEP_LEVELS, ((2, 3), (0, 0)))
    shares = ndimage.uniform_filter1d(stands_out, _EDGE_CELLS, output=np.float32)
    cells = (shares > _EDGE_SHARE).reshape(-1, _CELL, shares.shape[1]).any(1)
    return np.asarray(ndimage.maximum_filter1d(cells, 2 * _OVERSHOOT + 1))


def _connected_areas(cells: Flags) -> list[Area]:
    solid = ndimage.binary_opening(cells, np.ones((3, 3)))  # a line of text joins no two pictures
    labels, _ = ndimage.label(solid)
    return list(ndimage.find_objects(labels))


def _in_pixels(area: Area) -> Area:
    rows, columns = (slice(_CELL * cells.start, _CELL * cells.stop) for cells in area)
    return rows, columns


def pictures_on_page(luma: Plane) -> list[tuple[int, int, int, int]]:
    """Find the top, left, height and width of each picture on a page, the largest first."""
    cells = _picture_cells(luma)
    for area in _connected_areas(cells):
        part = luma[_in_pixels(area)]
        if part.size > _MOST_UNCUT:
            cells[area] &= ~_cells_on_horizontal_edges(part) & ~_cells_on_horizontal_edges(part.T).T
    boxes = []
    for rows, columns in map(_in_pixels, _connected_areas(cells)):
        height, width = luma[rows, columns].shape
        if min(height, width) >= _LEAST_SIDE:
            boxes.append((rows.start, columns.start, height, width))
    return sorted(boxes, key=lambda box: -box[2] * box[3])
