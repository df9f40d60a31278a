"""Put a message in audio. The mark is the sound itself, filtered, so silence gets nothing."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from ....core.checks import Floats
from ....media.audio.reader import Audio
from ....media.kinds import BadFileError
from ...audio_mark import NO_SOUND, with_mark
from ...envelope import hold_under_envelope
from ...key import Key
from ..payload import MAX_BYTES, cells_of, require_unmarked
from .pattern import (
    BAND_HZ,
    BANDS,
    HOPS,
    HOPS_A_SECOND,
    LOW_HZ,
    LOWEST_RATE,
    AudioPattern,
    frame_length,
    framed,
    sine_window,
)
from .reader import find

SNR_DB = 25.5  # the least for a whole file, at strength 1
FRAME_DB = 22.0  # each frame's allowance. Overlapping frames cancel about half of it
DEPTH = 0.35  # the most by which a band's log amplitude moves, at strength 1
_PEAK_BINS = 5  # a bin moves no more than the loudest of so many around it, which leaks into it
_SHARING_ROUNDS = 8
_MOST_GROWTH = 4  # of a bin's share in one round, so that the rounds do not overshoot
SHORTEST = 2  # seconds


def _depths(energies: Floats, band: slice) -> Floats:
    """Return the depth of the mark, as frames x the band's bins.

    Loud bins move least, since they cost most and tell no more.
    """
    allowed = energies.sum(1, keepdims=True) / 10 ** (FRAME_DB / 10)
    nearby = ndimage.maximum_filter1d(energies, _PEAK_BINS)[:, band] + 1e-300
    energies = energies[:, band]
    share = allowed / nearby.shape[1]
    for _ in range(_SHARING_ROUNDS):  # what quiet bins cannot use goes to the others
        used = np.vecdot(energies, np.minimum(share / nearby, DEPTH) ** 2)[:, None]
        growth = _MOST_GROWTH * allowed / (np.maximum(_MOST_GROWTH * used, allowed) + 1e-300)
        share = share * growth
    return np.asarray(np.minimum(share / nearby, DEPTH))


def _with_marks(audio: Audio, pattern: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield each piece of the sound, and the mark for it."""
    length = frame_length(audio.rate)
    size = fft.next_fast_len(length, real=True)
    window = sine_window(length)
    places = (np.arange(size // 2 + 1) * audio.rate / size - LOW_HZ) / BAND_HZ - 0.5
    band = slice(np.searchsorted(places, 0), np.searchsorted(places, BANDS - 1, "right"))
    signs = np.array([np.interp(places[band], np.arange(BANDS), hop) for hop in pattern])

    def changes(channels: Floats, first: int, starts: NDArray[np.int64]) -> Floats:
        """Return what the mark adds, as frames x channels x length."""
        frames = sliding_window_view(channels, length, axis=1).swapaxes(0, 1)[starts]
        spectra = fft.rfft(frames * window, size)
        depths = _depths((spectra.real**2 + spectra.imag**2).sum(1), band)
        gains = np.expm1(depths * signs[(first + np.arange(len(starts))) % HOPS])
        spectra[..., band] *= gains[:, None]
        spectra[..., : band.start] = spectra[..., band.stop :] = 0
        return np.asarray(fft.irfft(spectra, size)[..., :length] * window)

    carried = np.zeros((audio.channels, 0))
    for first, starts, samples, done in framed(audio.pieces(), audio.rate, HOPS_A_SECOND):
        channels = np.pad(carried, ((0, 0), (0, len(samples) - carried.shape[1])))
        if len(starts):
            for start, change in zip(starts, changes(samples.T.copy(), first, starts), strict=True):
                channels[:, start : start + length] += change
        mark = channels[:, :done].T.copy()
        carried = channels[:, done:]
        hold_under_envelope(samples[:done], mark, audio.rate)
        yield samples[:done], mark


class Marker:
    capacity = MAX_BYTES

    def __init__(self, audio: Audio, key: Key, strength: float) -> None:
        cover = audio.source.name
        if audio.rate < LOWEST_RATE:
            raise BadFileError(cover, f"{audio.rate} Hz, and a robust key needs {LOWEST_RATE} Hz")
        self._audio = audio
        self._key = key
        self._held = find(audio, key)
        self._strength = strength

    def marked(self, message: bytes) -> Iterator[Floats]:
        audio = self._audio
        cover = self._audio.source.name
        layout = AudioPattern.of(self._key)
        require_unmarked(cover, self._held, message)
        pattern = layout.with_cells(cells_of(self._key, message, layout.cells))
        count, signal, change, heard = 0, 0.0, 0.0, False
        for sound, mark in _with_marks(audio, pattern):
            count = count + len(sound)
            heard = heard or bool(sound.sum(1).any())
            signal += float(np.vdot(sound, sound))
            change += float(np.vdot(mark, mark))
        if count < SHORTEST * audio.rate:
            seconds = count * 100 // audio.rate / 100  # rounded down, so never to SHORTEST
            raise BadFileError(
                cover, f"too small: {seconds} s, and a robust key needs {SHORTEST} s"
            )
        if not (heard and change):
            raise BadFileError(cover, NO_SOUND)
        gain = self._strength * min((signal / change / 10 ** (SNR_DB / 10)) ** 0.5, 1)
        rng = np.random.default_rng(0)
        marks = _with_marks(audio, pattern)
        return (with_mark(audio, sound, gain * mark, rng) for sound, mark in marks)
