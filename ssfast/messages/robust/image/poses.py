"""Find how an image was scaled, turned, mirrored or stretched, from where its pilots now peak.

On axes of log radius and angle, scaling and turning are shifts, so one correlation tries them all.
On axes of log frequency down and across, the same is true of stretching. Any other linear map is a
skew of the pilots followed by a scaling and a turn, so it takes one correlation for each skew.
"""

import functools
import heapq
import math
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....core.checks import Floats
from ....kernels.media.pixels import sum_shifted
from .spectrum import NOISE_LEVEL, Spectrum
from .tile import SIDE, PatternTile

Peaks = NDArray[np.uint8]

_ANGLES = 640  # in half a turn
_STEP = np.pi / _ANGLES  # of the angle, and of the logarithms
_SHIFTS = range(-190, 230)  # scales from 0.4 to 3
_SKEWED_SHIFTS = range(-145, 145)  # from 0.5 to 2
# Steps below half a cycle a pixel, for every pilot at every shift and skew.
_FIRST, _LAST_RADIUS, _LAST_COMPONENT = -112, 532, 860
_CANDIDATES = 4  # from each correlation
_KEPT = 2  # of all those, once they are sharpened
# Matches in standard deviations, of which chance gives about 5.4 at best. The faintest marks that
# can be read give less than that, so only a search that is made many times asks for more.
FAINT, CLEAR = 4.6, 5.6
_MOST_SKEW = 0.06  # a stretch of 10% is a skew of 0.048
_SKEW_STEP = 0.0075
_SAMPLE_STEP = 197  # among the matches, for their mean; a prime, so that it visits every column
_PEAK_RADIUS = 3  # steps around a match that belong to the same peak
_LOUD_PILOT = (
    4  # times the noise, from which more power counts for little, as it may be the cover's
)
_ROUGH_MOVE = 1 / 3  # in steps
_FINE_CLIMB = 1 / 4, 1 / 10, 1 / 30  # the sizes of its moves, in steps
COARSE_CLIMB = 1, 1 / 2, *_FINE_CLIMB

_GRID = np.mgrid[-2:3, -2:3].reshape(2, -1).T  # the moves of a climb: up to two each way
_SIMILARITIES = np.array([[[1, 0], [0, 1]], [[0, 1], [-1, 0]]])
_SKEWS = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]]])
_SCALE_AND_TURN, _STRETCH_AND_SHEAR = (np.tensordot(_GRID, x, 1) for x in (_SIMILARITIES, _SKEWS))
_MIRRORS = np.array([np.diag([1.0, 1.0]), np.diag([-1.0, 1.0])])


class _ScoredPose(NamedTuple):
    match: float
    pose: Floats


def _bordered_peaks(spectrum: Spectrum) -> Peaks:
    """Return the peaks with a last row and column of noise, for every frequency that is past the
    edge.
    """
    return np.pad(spectrum.peaks(), (0, 1), constant_values=NOISE_LEVEL)


def _places(
    last: int, size: int, origin: int, count: int, shares: Floats | int
) -> NDArray[np.int32]:
    """Return the sample at each step along one axis of the peaks, or `count` if it is past the
    edge.
    """
    frequencies = np.multiply.outer(0.5 * np.exp(-_STEP * np.arange(_FIRST, last)), shares)
    places = np.floor(frequencies * size + (origin + 0.5)).astype(np.int32)
    return np.where((places < 0) | (places >= count), count, places)


@functools.lru_cache(maxsize=16)
def _polar_places(height: int, width: int) -> NDArray[np.int32]:
    angles = np.arange(_ANGLES) * _STEP - np.pi / 2
    rows = _places(_LAST_RADIUS, height, height // 2, height, np.sin(angles))
    columns = _places(_LAST_RADIUS, 2 * width, 0, width, np.cos(angles))
    return np.asarray(rows * (width + 1) + columns, np.int32)


def _steps_down(cycles: Floats) -> NDArray[np.int64]:
    """Return where a map on log axes has these tones, unscaled."""
    return np.rint(np.log(0.5 * SIDE / cycles) / _STEP).astype(np.int64) - _FIRST


def _highest(
    plane: Peaks,
    rows: NDArray[np.int64],
    columns: NDArray[np.int64],
    shape: tuple[int, int],
    count: int,
) -> Iterator[tuple[float, int, int]]:
    """Yield the best matches of the pilots at these places, with their shifts down and across."""
    sums = np.empty(shape, np.uint16)
    sum_shifted(plane, np.stack([rows, columns], 1), sums)
    sample = sums.ravel()[::_SAMPLE_STEP].astype(np.float32)
    mean = sample.mean()
    spread = sample.std() + 1e-9
    for _ in range(count):
        row, column = divmod(int(sums.argmax()), shape[1])
        yield (sums[row, column] - mean) / spread, row, column
        top, left = max(row - _PEAK_RADIUS, 0), max(column - _PEAK_RADIUS, 0)
        sums[top : row + _PEAK_RADIUS + 1, left : column + _PEAK_RADIUS + 1] = 0


def _turned(
    peaks: Peaks, tile: PatternTile, skews: Iterable[Floats], shifts: range, count: int
) -> Iterator[_ScoredPose]:
    polar = np.tile(peaks.take(_polar_places(peaks.shape[0] - 1, peaks.shape[1] - 1)), 2)
    for skew in skews:
        down, across = skew @ tile.pilots.T
        angles = (np.rint(np.arctan2(down, across) / _STEP).astype(int) + _ANGLES // 2) % _ANGLES
        radii = _steps_down(np.hypot(down, across)) + shifts[0]
        for match, row, column in _highest(polar, radii, angles, (len(shifts), _ANGLES), count):
            cos, sin = math.cos(column * _STEP), math.sin(column * _STEP)
            turn = np.array([[cos, sin], [-sin, cos]])
            yield _ScoredPose(match, turn @ skew * (math.exp(-_STEP * shifts[row]) / SIDE))


def _stretched(peaks: Peaks, tile: PatternTile) -> Iterator[_ScoredPose]:
    height, width = peaks.shape[0] - 1, peaks.shape[1] - 1
    rows = _places(_LAST_COMPONENT, height, height // 2, height, np.array([1, -1]))
    plane = peaks.take(_places(_LAST_COMPONENT, 2 * width, 0, width, 1), axis=1)[rows.T.ravel()]
    for mirror in _MIRRORS:
        down, across = mirror @ tile.pilots.T
        half = np.where(down < 0, len(rows), 0)  # the plane has the upward frequencies second
        rows_at = _steps_down(np.abs(down)) + half + _SHIFTS[0]
        columns_at = _steps_down(across) + _SHIFTS[0]
        shape = (len(_SHIFTS), len(_SHIFTS))
        for match, *place in _highest(plane, rows_at, columns_at, shape, _CANDIDATES):
            yield _ScoredPose(match, np.exp(-_STEP * np.add(place, _SHIFTS[0])) * mirror / SIDE)


def _climbed(
    spectrum: Spectrum, tile: PatternTile, pose: Floats, moves: list[Floats]
) -> _ScoredPose:
    """Return the pose nearby at which the pilots are strongest."""
    for nudges in moves:
        poses = pose + nudges @ pose
        values, noise = spectrum.at(tile.pilots @ poses.transpose(0, 2, 1))
        strengths = np.log1p(np.abs(values) ** 2 / (_LOUD_PILOT * noise)).sum(1)
        pose = poses[strengths.argmax()]
    return _ScoredPose(strengths.max(), pose)


def sharpened(
    spectrum: Spectrum, tile: PatternTile, pose: Floats, climb: Iterable[float] = _FINE_CLIMB
) -> Floats:
    kinds = _STRETCH_AND_SHEAR, _SCALE_AND_TURN
    moves = [kind * (_STEP * size) for size in climb for kind in kinds]
    return _climbed(spectrum, tile, pose, moves).pose


def is_near(pose: Floats, other: Floats) -> bool:
    """Say whether two poses are within a step, up to a half turn."""
    gap = min(np.linalg.norm(pose - other), np.linalg.norm(pose + other))
    return bool(gap < _STEP * np.linalg.norm(pose))


def _best(
    spectrum: Spectrum, tile: PatternTile, candidates: Iterable[_ScoredPose], least: float
) -> Iterator[Floats]:
    likely = (candidate for candidate in candidates if candidate.match > least)
    rough = [
        _climbed(spectrum, tile, pose, [_SCALE_AND_TURN * _STEP * _ROUGH_MOVE])
        for _, pose in heapq.nlargest(2 * _CANDIDATES, likely, key=attrgetter("match"))
    ]
    for _, pose in heapq.nlargest(_KEPT, rough, key=attrgetter("match")):
        yield sharpened(spectrum, tile, pose)


def likely_poses(spectrum: Spectrum, tile: PatternTile, least: float = FAINT) -> Iterator[Floats]:
    """Yield the likely poses, the likeliest first, each only when it is asked for, and each up to a
    half turn.
    """
    peaks = _bordered_peaks(spectrum)
    yield from _best(spectrum, tile, _turned(peaks, tile, _MIRRORS, _SHIFTS, _CANDIDATES), least)
    yield from _best(spectrum, tile, _stretched(peaks, tile), least)


def clear_poses(spectrum: Spectrum, tile: PatternTile) -> Iterator[Floats]:
    """Give only the poses that are neither faint nor stretched, which is less work."""
    candidates = _turned(_bordered_peaks(spectrum), tile, _MIRRORS, _SHIFTS, _CANDIDATES)
    return _best(spectrum, tile, candidates, CLEAR)


def skewed_poses(spectrum: Spectrum, tile: PatternTile) -> Iterator[Floats]:
    """Search the poses that have a turn together with a stretch or a shear, which is
    far more work.
    """
    reach = round(_MOST_SKEW / _SKEW_STEP)
    grid = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
    skews = np.eye(2) + np.tensordot(grid[np.hypot(*grid.T) <= reach] * _SKEW_STEP, _SKEWS, 1)
    peaks = _bordered_peaks(spectrum)
    every = (skew @ mirror for mirror in _MIRRORS for skew in skews)
    return _best(spectrum, tile, _turned(peaks, tile, every, _SKEWED_SHIFTS, 1), CLEAR)
