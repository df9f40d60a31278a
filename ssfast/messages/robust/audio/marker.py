"""Put a message in audio. The mark is the sound itself, filtered, so silence gets nothing."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from ....checks import Floats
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
SHORTEST = 2  # seconds


def _depths(energies: Floats, inside: Floats) -> Floats:
    """Frames x bins. Loud bins move least, since they cost most and tell no more."""
    allowed = energies.sum(1, keepdims=True) / 10 ** (FRAME_DB / 10)
    nearby = ndimage.maximum_filter1d(energies, 5) + 1e-300
    energies, share = energies * inside, allowed / max(inside.sum(), 1)
    for _ in range(8):  # what quiet bins cannot use goes to the others
        used = (energies * np.minimum(share / nearby, DEPTH) ** 2).sum(1, keepdims=True)
        share = share * (4 * allowed / (np.maximum(4 * used, allowed) + 1e-300))
    return np.asarray(inside * np.minimum(share / nearby, DEPTH))


def _with_marks(audio: Audio, pattern: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Each piece of the sound, and the mark for it."""
    length = frame_length(audio.rate)
    size, window = fft.next_fast_len(length, real=True), sine_window(length)[:, None]
    bands = (np.arange(size // 2 + 1) * audio.rate / size - LOW_HZ) / BAND_HZ - 0.5
    signs = np.array([np.interp(bands, np.arange(BANDS), hop, 0, 0) for hop in pattern])
    inside, carried = signs.any(0).astype(float), np.zeros((0, audio.channels))
    for first, starts, samples, done in framed(audio.pieces(), audio.rate, HOPS_A_SECOND):
        spectra = fft.rfft(samples[starts[:, None] + np.arange(length)] * window, size, axis=1)
        depths = _depths((np.abs(spectra) ** 2).sum(2), inside)
        gains = np.expm1(depths * signs[(first + np.arange(len(starts))) % HOPS])
        changes = fft.irfft(spectra * gains[..., None], size, axis=1)[:, :length] * window
        mark = np.pad(carried, ((0, len(samples) - len(carried)), (0, 0)))
        for start, change in zip(starts, changes, strict=True):
            mark[start : start + length] += change
        carried = mark[done:]
        hold_under_envelope(samples[:done], mark[:done], audio.rate)
        yield samples[:done], mark[:done]


class Marker:
    capacity = MAX_BYTES

    def __init__(self, audio: Audio, key: Key, strength: float) -> None:
        cover = audio.source.name
        if audio.rate < LOWEST_RATE:
            raise BadFileError(cover, f"{audio.rate} Hz, and a robust key needs {LOWEST_RATE} Hz")
        self._audio, self._key, self._held = audio, key, find(audio, key)
        self._strength = strength

    def marked(self, message: bytes) -> Iterator[Floats]:
        audio, cover, layout = self._audio, self._audio.source.name, AudioPattern.of(self._key)
        require_unmarked(cover, self._held, message)
        pattern = layout.with_cells(cells_of(self._key, message, layout.cells))
        count, signal, change, heard = 0, 0.0, 0.0, False
        for sound, mark in _with_marks(audio, pattern):
            count, heard = count + len(sound), heard or bool(sound.sum(1).any())
            signal += float(np.vdot(sound, sound))
            change += float(np.vdot(mark, mark))
        if count < SHORTEST * audio.rate:
            seconds = count * 100 // audio.rate / 100
            raise BadFileError(
                cover, f"too small: {seconds} s, and a robust key needs {SHORTEST} s"
            )
        if not (heard and change):
            raise BadFileError(cover, NO_SOUND)
        gain = self._strength * min((signal / change / 10 ** (SNR_DB / 10)) ** 0.5, 1)
        rng, marks = np.random.default_rng(0), _with_marks(audio, pattern)
        return (with_mark(audio, sound, gain * mark, rng) for sound, mark in marks)
