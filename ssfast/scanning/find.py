"""What blind recovery finds in one view of a file."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..blind.preparation import prepare
from ..blind.problem import RUN, NoteScore, Request, subsample
from ..blind.readout import RecoveredMark
from ..blind.recovery import recover
from ..core.checks import Floats
from ..media.framing import Weights
from .excerpts import Excerpt
from .views import BlockSample, BlockView, sample_in

LOUD = 0.03  # of a sound's energy; the tones of `false-finds` have at least four times that
PREDICTION_ORDER = 32
LEAST_MENDING = 0.95  # the share of the prediction's error that taking out a mark may leave
EXPLAINS_ALL = 0.7  # of the most energy that any of the finds explains; set on `scan-others`
AS_SIMPLE = 1.2  # times the rows: a band's edges are uncertain by a row or two


class MarkInView(NamedTuple):
    seen: BlockSample
    reading: RecoveredMark
    other_channels: tuple[Weights, ...] = ()  # that hold other marks

    @property
    def V(self) -> Floats:
        return self.reading.carriers[self.reading.band]

    @property
    def error_rate(self) -> float:
        return float(self.reading.error_rates.mean())


def _innovation(samples: Floats) -> float:
    """Return the mean square of what linear prediction from the samples before fails to predict."""
    windows = sliding_window_view(samples, PREDICTION_ORDER + 1)
    gram = windows.T @ windows / len(windows)
    ridge = 1e-13 * gram.trace() * np.eye(len(gram))  # pure tones make it singular
    return float(1 / np.linalg.inv(gram + ridge + 1e-300)[-1, -1])


def _is_the_sounds_own(seen: BlockSample, reading: RecoveredMark) -> bool:
    """Say whether a find is the sound's own tones.

    Steady tones pass for carriers, but they run on smoothly from one frame into the next.

    Taking them out frame by frame leaves clicks at the joins. Taking out a mark mends them.
    """
    frames = np.flatnonzero(reading.marked[: min(seen.sample.shape[1], RUN)])
    sound = seen.sample[:, frames]
    mark = np.zeros((len(seen.sample), len(frames)))
    mark[reading.band] = reading.carriers[reading.band] @ reading.bits[:, frames]
    if (mark**2).sum() < LOUD * (sound**2).sum():
        return False
    basis = seen.excerpt.basis(seen.view.framing)
    before, after = (_innovation((Y.T @ basis).ravel()) for Y in (sound, sound - mark))
    return after > LEAST_MENDING * before


def find_in(
    excerpt: Excerpt,
    view: BlockView,
    *,
    wide: bool = True,
    note_score: NoteScore = lambda score: None,
) -> MarkInView | None:
    if (seen := sample_in(excerpt, view)) is None:
        return None
    prepared = prepare(seen.sample, is_picture=excerpt.kind == "image")
    request = Request(np.random.default_rng(0), wide=wide, note_score=note_score)
    reading = recover(prepared, seen.read, request)
    if reading is None or (excerpt.kind == "audio" and _is_the_sounds_own(seen, reading)):
        return None
    return MarkInView(seen, reading)


def _energy(find: MarkInView) -> float:
    """Return the energy that the mark adds to a sample of the file."""
    B = subsample(find.reading.bits, 4096).astype(float)[:, subsample(find.reading.marked, 4096)]
    energy = ((find.V @ (B - B.mean(1, keepdims=True))) ** 2).sum() / max(B.shape[1], 1)
    return float(energy * find.reading.marked.mean() / len(find.seen.sample))


def simplest(finds: list[MarkInView]) -> MarkInView:
    """Choose the simplest of several finds of one mark.

    On the wrong grid it still shows, but takes more carriers or a wider band.

    An earlier find is kept unless a later one is clearly simpler.
    """
    energies = [_energy(find) for find in finds]
    least = EXPLAINS_ALL * max(energies)
    whole = [find for find, energy in zip(finds, energies, strict=True) if energy >= least]
    L, K = min(whole, key=lambda find: find.V.size).V.shape
    return next(find for find in whole if find.V.shape[1] == K and len(find.V) <= AS_SIMPLE * L)
