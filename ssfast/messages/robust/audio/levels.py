"""The spectrogram in which a reader looks for the pattern, a stretch at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from ....core.checks import Floats
from ....media.audio.reader import Audio
from ....media.images.picture import Plane
from .pattern import BAND_HZ, BANDS, HOPS_A_SECOND, LOW_HZ, frame_length, framed, sine_window

ROWS_A_HOP = 2
ROWS_A_SECOND = ROWS_A_HOP * HOPS_A_SECOND
SLOWEST, FASTEST = 0.78, 1.28  # of the speeds, and so of the pitches, that can be read
_COLUMN_HZ = 20
_LOWEST_HZ = 385  # just under the lowest band, at the slowest speed
_FREQUENCIES = np.arange(_LOWEST_HZ, FASTEST * (LOW_HZ + BANDS * BAND_HZ), _COLUMN_HZ)
_CENTRES = LOW_HZ + BAND_HZ * (np.arange(BANDS) + 0.5)
_STRETCH = 1120  # rows searched at once, which is whole steps; the last has up to twice as many
_MARGIN = 128  # rows of each neighbour, so that a short piece of a mark at the edge can be followed
_NEIGHBOURS_DOWN, _NEIGHBOURS_ACROSS = 45, 61  # the rows and columns that predict a level
_WINDOW_POWER = 1.6  # of the marker's sine window; a narrower one takes in less of the next hop
_FILLING_COLUMNS = 3  # about one band
_STEADINESS_SPAN = 11  # the rows and columns over which a place's variance is taken
_LEAST_VARIANCE = 0.1  # is added to it, so that a steady tone gets no huge weight


class Stretch(NamedTuple):
    start: float  # in seconds
    residual: Plane  # a row every 10 ms, and a column for each frequency
    own: slice  # the rows that are not margins


def band_columns(pitch: Floats | float) -> NDArray[np.int64]:
    """Return the column of each band's centre, along a last axis."""
    frequencies = np.multiply.outer(pitch, _CENTRES)
    return np.rint((frequencies - _FREQUENCIES[0]) / _COLUMN_HZ).astype(np.int64)


def _levels(audio: Audio) -> Iterator[Plane]:
    """Yield rows of log amplitude at _FREQUENCIES."""
    length = frame_length(audio.rate)
    size = fft.next_fast_len(max(audio.rate // _COLUMN_HZ, length), real=True)
    bins = np.minimum(np.rint(_FREQUENCIES * size / audio.rate).astype(int), size // 2)
    window = (sine_window(length) ** _WINDOW_POWER / length).astype(np.float32)
    mono = (np.einsum("ij->i", piece) for piece in audio.pieces())
    for frames in framed(mono, audio.rate, ROWS_A_SECOND):
        if len(frames.starts):
            cut = sliding_window_view(frames.samples.astype(np.float32), length)[frames.starts]
            magnitudes = np.abs(fft.rfft(cut * window, size)[:, bins])
            # The dips of a spectrum are mostly chance, so its neighbours fill them.
            nearby = ndimage.uniform_filter1d(magnitudes, _FILLING_COLUMNS, axis=1)
            yield np.log(np.hypot(magnitudes, nearby) + 1e-12)


def _stretch(first_row: int, levels: Plane, own: slice) -> Stretch:
    """Return each level less its neighbours', weighted towards the steady places."""
    detail = levels - ndimage.uniform_filter1d(levels, _NEIGHBOURS_DOWN, axis=0)
    detail -= ndimage.uniform_filter1d(detail, _NEIGHBOURS_ACROSS, axis=1)
    detail /= ndimage.uniform_filter(detail * detail, _STEADINESS_SPAN) + _LEAST_VARIANCE
    return Stretch(first_row / ROWS_A_SECOND, detail, own)


def stretches(audio: Audio) -> Iterator[Stretch]:
    rows = np.zeros((0, len(_FREQUENCIES)), np.float32)
    first = 0
    margin = 0
    for more in _levels(audio):
        rows = np.concatenate([rows, more])
        while len(rows) >= margin + 2 * _STRETCH:
            end = margin + _STRETCH
            yield _stretch(first, rows[: end + _MARGIN], slice(margin, end))
            rows = rows[end - _MARGIN :]
            first = first + end - _MARGIN
            margin = _MARGIN
    if len(rows):
        yield _stretch(first, rows, slice(margin, len(rows)))
