"""The pattern that audio repeats: a sign for each band and hop, fixed in hertz and seconds."""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....core.checks import Floats
from ...key import Key
from ...layout import keyed_order, keyed_signs

HOPS_A_SECOND, HOPS = 50, 64  # a frame is two hops long; the pattern repeats after HOPS

LOW_HZ, BAND_HZ, BANDS = 500, 50, 140
LOWEST_RATE = 4000  # hertz
PILOTS = 8  # of the hops of each band


class AudioPattern(NamedTuple):
    pilots: Floats  # HOPS x BANDS: a sign where there is a pilot, and 0 elsewhere
    hops: NDArray[np.int64]  # of each cell
    bands: NDArray[np.int64]

    @staticmethod
    @functools.lru_cache(maxsize=8)
    def of(key: Key) -> "AudioPattern":
        # The labels are part of the format.
        order = keyed_order(key, "score order", BANDS * HOPS)
        bands, hops = np.divmod(order[np.argsort(order // HOPS, kind="stable")], HOPS)
        pilot = np.arange(len(order)) % HOPS < PILOTS
        pilots = np.zeros((HOPS, BANDS))
        pilots[hops[pilot], bands[pilot]] = keyed_signs(key, "score pilots", BANDS * PILOTS)
        return AudioPattern(pilots, hops[~pilot], bands[~pilot])

    @property
    def cells(self) -> int:
        return len(self.hops)

    def with_cells(self, cells: Floats) -> Floats:
        pattern = self.pilots.copy()
        pattern[self.hops, self.bands] = cells
        return pattern


def frame_length(rate: int) -> int:
    return max((2 * rate + HOPS_A_SECOND // 2) // HOPS_A_SECOND, 2)


def sine_window(length: int) -> Floats:
    return np.asarray(np.sin(np.pi * (np.arange(length) + 0.5) / length))


class Frames(NamedTuple):
    first: int  # the number of the first
    starts: NDArray[np.int64]  # in `samples`
    samples: Floats
    done: int  # how many of the samples no later frame needs


def framed(pieces: Iterable[Floats], rate: int, a_second: int) -> Iterator[Frames]:
    """Cut sound into frames, of which frame n starts at n / `a_second` seconds.

    The last samples come without frames.
    """
    length = frame_length(rate)
    first = 0
    origin = 0
    samples: Floats | None = None
    for piece in pieces:
        samples = piece if samples is None else np.concatenate([samples, piece])
        enough = len(samples) * a_second // rate + 3  # to include one that does not fit
        starts = (first + np.arange(enough)) * rate // a_second - origin
        count = int((starts + length <= len(samples)).sum())
        done = int(starts[count])
        yield Frames(first, starts[:count], samples, done)
        samples = samples[done:]
        first = first + count
        origin = origin + done
    if samples is not None:
        yield Frames(first, np.zeros(0, np.int64), samples, len(samples))
