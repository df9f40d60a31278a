"""Read the messages in audio, and say when each is heard."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ....core.checks import Floats
from ....media.audio.reader import Audio
from ...key import Key
from ...results import Mark
from ..payload import PayloadReader, cells_of
from .levels import Stretch, stretches
from .pattern import BANDS, HOPS, LOWEST_RATE, AudioPattern
from .timing import UNCHANGED, likeliest_timing
from .tracking import NOWHERE, Steps, best_path, tracked

# Where a stretch holds several messages, one of these windows lies mostly inside one of them.
_WINDOWS = 30, 18, 48  # in steps of 0.16 s
_CARRIED_SECONDS = 8.0  # of the steps that no message explains, to be read with the next stretch
_LEAST_EXPECTED = 1.6  # a step's match with its message, in standard deviations; most give over 4
# A message has 7 cells for each pilot, and so 7 times the match. This leaves room for noise.
_MATCH_OVER_PILOTS = 5.0
_PILOT_STEPS = 9  # over which the pilots' match is averaged
_GAIN_BANDS = 8  # the deviation of the smoothing of the pilots' gain; a band has too few pilots
_NOISE_BANDS = 2  # the same for the noise, which every cell measures
_LEAST_NOISE = 0.05  # of the mean, so that a band that a codec has emptied gets no huge weight
_WINDOW_SHIFTS = 4  # in a window's length
_CHANGE = 8.0  # in nats: the cost of another message starting
_BREAK = 0.4  # seconds without pilots, after which a message must prove itself anew
_LONGEST_GAP = 3.0  # seconds without a mark that are not yet the end of its place


def _steps_of(stretch: Stretch, layout: AudioPattern, *, thorough: bool) -> Steps:
    timings = [
        UNCHANGED,
        likeliest_timing(stretch.residual[stretch.own], layout, thorough=thorough),
    ]
    tracks = [tracked(stretch, layout, timing) for timing in timings if timing is not None]
    return max(tracks, key=lambda track: track[0])[1]


def _cells(folded: Floats, layout: AudioPattern) -> Floats:
    """Weigh the evidence of each cell.

    Codecs and filters weaken some bands, and the pilots show by how much.
    """
    gains = ndimage.gaussian_filter1d((folded * layout.pilots).sum(0), _GAIN_BANDS).clip(0)
    noise = ndimage.gaussian_filter1d((folded**2).sum(0), _NOISE_BANDS)
    weighted = folded * gains / (noise + _LEAST_NOISE * noise.mean() + 1e-300)
    return np.asarray(weighted[layout.hops, layout.bands])


def _matches(steps: Steps, pattern: Floats) -> Floats:
    """Return each step's correlation with a pattern, in standard deviations of one that has every
    cell.
    """
    spread = np.sqrt(np.einsum("shb,shb->s", steps.levels, steps.levels)) + 1e-20
    return np.asarray(np.einsum("shb,shb->s", steps.levels, pattern[steps.hops]) / spread)


def _folds(steps: Steps, earlier: Floats) -> Iterator[Floats]:
    """Yield the sums that may hold one message, the likeliest first."""
    count = len(steps.hops)
    if not count:
        return
    whole = steps.folded()
    yield whole
    if earlier.any():
        yield earlier + whole
    numbers = np.arange(count)
    for length in (length for length in _WINDOWS if length < count):
        windows = _WINDOW_SHIFTS * (count - length) // length + 2
        for first in np.linspace(0, count - length, windows).round():
            yield steps.only((first <= numbers) & (numbers < first + length)).folded()


class _Heard(NamedTuple):
    number: int  # of the message
    start: float
    end: float


class _Labels:
    """The messages that have been read, and the runs of steps that hold each."""

    def __init__(self, key: Key) -> None:
        self._key = key
        self._layout = AudioPattern.of(key)
        self._payloads = PayloadReader(key)
        self.messages: list[bytes] = []
        self._patterns: list[Floats] = []
        self._read_in: list[tuple[float, float]] = []  # the seconds in hand as each was read
        self._runs: list[_Heard] = []
        self._unread = np.zeros((HOPS, BANDS))  # the sum of earlier steps that no message explains

    def _assigned(self, steps: Steps) -> NDArray[np.int64]:
        """Return each step's message, by its number, or NOWHERE.

        Two messages' patterns correlate a little by chance, so the louder the pilots are, the
        better a message must match.
        """
        if not self.messages:
            return np.full(len(steps.hops), NOWHERE)
        pilots = ndimage.uniform_filter1d(_matches(steps, self._layout.pilots), _PILOT_STEPS)
        expected = np.maximum(_MATCH_OVER_PILOTS * pilots, _LEAST_EXPECTED)
        matches = np.array([_matches(steps, pattern) for pattern in self._patterns])
        scores = _LEAST_EXPECTED * (matches - expected / 2)
        gaps = np.flatnonzero(steps.seconds[1:, 0] > steps.seconds[:-1, 1] + _BREAK) + 1
        return np.concatenate([best_path(part, _CHANGE)[1] for part in np.split(scores.T, gaps)])

    def _read_another(self, steps: Steps) -> bool:
        for folded in _folds(steps.only(self._assigned(steps) == NOWHERE), self._unread):
            message = self._payloads.read(_cells(folded, self._layout))
            if message is not None and message not in self.messages:
                cells = cells_of(self._key, message, self._layout.cells)
                self.messages.append(message)
                self._patterns.append(self._layout.with_cells(cells) - self._layout.pilots)
                self._read_in.append((steps.seconds.item(0), steps.seconds.item(-1)))
                self._unread[:] = 0
                return True
        return False

    def _extend_runs(self, step: _Heard) -> None:
        last = self._runs[-1] if self._runs else None
        if last and last.number == step.number and step.start < last.end + _LONGEST_GAP:
            self._runs[-1] = last._replace(end=step.end)
        else:
            self._runs.append(step)

    def add(self, steps: Steps, *, every: bool) -> Steps:
        """Read them. Returns the last ones that no message explains, to be given again."""
        while self._read_another(steps) and every:
            pass
        numbers = self._assigned(steps)
        for number, (start, end) in zip(numbers.tolist(), steps.seconds.tolist(), strict=True):
            if number != NOWHERE:
                self._extend_runs(_Heard(number, start, end))
        recent = steps.seconds[:, 0] > steps.seconds[-1, 1] - _CARRIED_SECONDS
        self._unread += steps.only((numbers == NOWHERE) & ~recent).folded()
        return steps.only((numbers == NOWHERE) & recent)

    def marks(self) -> list[Mark]:
        marks = []
        for number, message in enumerate(self.messages):
            spans = [(run.start, run.end) for run in self._runs if run.number == number]
            spans = spans or [self._read_in[number]]  # too faint to be told step by step
            longest = max(end - start for start, end in spans)
            start, end = next(span for span in spans if span[1] - span[0] >= longest / 2)
            marks.append(Mark(message, seconds=(round(start, 2), round(end, 2))))
        return marks


def find(audio: Audio, key: Key, *, thorough: bool = False) -> list[Mark]:
    """Find the marks in a sound.

    Unless it is thorough, it stops after the stretch in which it reads a message.
    """
    if audio.rate < LOWEST_RATE:
        return []
    labels = _Labels(key)
    carried = Steps.none()
    for stretch in stretches(audio):
        steps = _steps_of(stretch, AudioPattern.of(key), thorough=thorough)
        if len(steps.hops):
            carried = labels.add(carried.followed_by(steps), every=thorough)
        if labels.messages and not thorough:
            break
    return labels.marks()
