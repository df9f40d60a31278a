"""Find the pictures in a screenshot: the parts that are neither flat nor text."""

import numpy as np
from scipy import ndimage

from ....checks import Flags
from ....media.images.picture import Plane

_CELL = 16  # pixels along the side of a square that is judged as a whole
_ROW_STEP = 4  # one row in so many is looked at
_PICTURE_SHARE = 0.4  # of a square's pixels that vary, and are not the page's colour. Text has less
_PAGE_LEVELS = 4  # how far a codec moves the page's colour
_LEAST_SIDE = 160  # pixels; a smaller picture has lost its mark


def _picture_cells(luma: Plane) -> Flags:
    down, across = len(luma) // _CELL, (luma.shape[1] - 1) // _CELL
    rows = luma[: down * _CELL : _ROW_STEP, : across * _CELL + 1].astype(np.int16)
    colour = np.int16(np.bincount(rows[::3, ::7].ravel()).argmax())
    varying = (rows[:, 1:] != rows[:, :-1]) & (np.abs(rows[:, 1:] - colour) > _PAGE_LEVELS)
    counts = varying.reshape(down, -1, across * _CELL).sum(1, np.uint8)
    shares = counts.reshape(down, across, _CELL).sum(2) * (_ROW_STEP / _CELL**2)
    return np.asarray(ndimage.binary_opening(shares > _PICTURE_SHARE, np.ones((3, 3))))


def pictures_on_page(luma: Plane) -> list[tuple[int, int, int, int]]:
    """The top, left, height and width of each, the largest first."""
    labels, _ = ndimage.label(_picture_cells(luma))
    boxes = []
    for rows, columns in ndimage.find_objects(labels):
        top, left = _CELL * rows.start, _CELL * columns.start
        height, width = _CELL * rows.stop - top, _CELL * columns.stop - left
        if min(height, width) >= _LEAST_SIDE:
            boxes.append((top, left, height, width))
    return sorted(boxes, key=lambda box: -box[2] * box[3])
