"""Find by how much the speed and the pitch of a stretch were changed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from ....core.checks import Floats
from ....media.images.picture import Plane
from .levels import FASTEST, ROWS_A_HOP, SLOWEST, band_columns
from .pattern import HOPS, AudioPattern

FOUND = 5.0  # a match of the pilots, in standard deviations; chance gives about 4.3
USUAL_CHANGE = 0.06  # of the speed, either way, that every reading covers
MOST_PITCH_ALONE = 0.07  # a little over a semitone
_PITCH_STEP = 0.002  # which moves the highest band by less than a column
_DRIFT_ROWS = 1.6  # by which one step of the speed moves the end of a stretch: under a hop
_FEWEST_ROWS = 400  # a shorter stretch takes the steps of one this long, to bound their size
_FINE_STEPS = np.linspace(-0.75, 0.75, 7)  # quarter steps around the best whole one
_OVERSAMPLING = 4  # of the spectrum, so that its nearest sample will do
_HARMONICS = np.arange(1, HOPS // 2 + 1)
_OFFSETS = 8 * HOPS  # in a period, at which the pilots are matched
_PERIOD = ROWS_A_HOP * HOPS  # in rows


class Timing(NamedTuple):
    speed: float
    pitch: float


UNCHANGED = Timing(1.0, 1.0)


class _ModulationSpectrum:
    """Each column's spectrum over time, in which the pattern is the harmonics of its period."""

    def __init__(self, residual: Plane, layout: AudioPattern) -> None:
        self._size = fft.next_fast_len(_OVERSAMPLING * max(len(residual), _PERIOD), real=True)
        centred = np.zeros((self._size, residual.shape[1]), np.float32)
        centred[np.arange(len(residual)) - len(residual) // 2] = residual
        self._values = fft.rfft(centred, axis=0)
        self._pilots = fft.rfft(layout.pilots, axis=0)[_HARMONICS].conj().astype(np.complex64)

    def best(self, timings: Floats) -> tuple[float, Floats]:
        """Return the best match of the pilots among rows of (speed, pitch), and that row."""
        speeds, pitches = timings.T
        rows = np.rint(np.outer(speeds, _HARMONICS) * (self._size / _PERIOD)).astype(int)
        products = self._values[rows[:, :, None], band_columns(pitches)[:, None]] * self._pilots
        spread = np.linalg.norm(products[len(timings) // 2]) * 2**0.5 + 1e-20
        sums = np.pad(products.sum(2), ((0, 0), (1, 0)))
        matches = fft.irfft(sums, _OFFSETS, norm="forward").max(1) / spread
        return float(matches.max()), timings[matches.argmax()]


class _Line(NamedTuple):
    """Timings, as changes along one direction from no change."""

    step: tuple[float, float]  # of the speed, and of the pitch
    least: float
    most: float


def _lines(step: float, *, thorough: bool) -> Iterator[_Line]:
    reach = (SLOWEST - 1, FASTEST - 1) if thorough else (-USUAL_CHANGE - step, USUAL_CHANGE + step)
    yield _Line((step, step), *reach)  # some players change the pitch with the speed
    yield _Line((step, 0), *reach)  # and some keep it
    if thorough:
        yield _Line((0, _PITCH_STEP), -MOST_PITCH_ALONE, MOST_PITCH_ALONE)


def likeliest_timing(residual: Plane, layout: AudioPattern, *, thorough: bool) -> Timing | None:
    """Find the timing at which the pilots run through the stretch, or None if there is none."""
    modulation = _ModulationSpectrum(residual, layout)
    step = _DRIFT_ROWS / max(len(residual), _FEWEST_ROWS)
    best, least = None, FOUND
    for line in _lines(step, thorough=thorough):
        size = max(line.step)
        counts = np.arange(int(line.least / size) + 1, int(line.most / size))
        _, nearest = modulation.best(1 + np.outer(counts, line.step))
        match, timing = modulation.best(nearest + np.outer(_FINE_STEPS, line.step))
        if match > least:
            best = Timing(*timing.tolist())
            least = match
    return best
