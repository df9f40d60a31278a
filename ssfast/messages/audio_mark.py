"""A message in audio: one slot for each DCT coefficient of the speech band, in short frames.

The mark follows the sound: in each frame it stays below the spectrum around it, and within a fixed
share of the frame's energy. Silence therefore gets nothing.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from ..core.checks import Floats
from ..media.audio.reader import Audio, frames_of
from ..media.kinds import BadFileError
from .envelope import hold_under_envelope
from .frame import capacity, read_message, require_room, slots_needed
from .informed import Symbols
from .key import Key
from .layout import Fold, spread
from .results import Mark

LOW_HZ, HIGH_HZ = 300, 8000
REPEATS = 32  # the fewest slots that a symbol may have
SNR_DB = 26.0  # in every frame, at strength 1
LOCAL_SHARE = 0.35  # of the amplitude of the spectrum nearby
FLOOR = 0.01  # of the frame's amplitude: the least that the spectrum counts as, between pure tones
NEIGHBOURS = 9
NO_SOUND = "silent, or its channels cancel: there is no sound to mark"


class _Band:
    """How audio of one sample rate is cut into frames, and which coefficients are slots."""

    def __init__(self, rate: int) -> None:
        self.frame = min(max(1 << (rate // 240).bit_length(), 16), 8192)
        low = min(2 * self.frame * LOW_HZ // rate, self.frame // 4)
        high = min(2 * self.frame * HIGH_HZ // rate, self.frame * 4 // 5)
        self.bins = slice(low, max(high, low + 1))
        self.width = max(high - low, 1)

    def measure(self, piece: Floats) -> tuple[Floats, Floats, Floats]:
        """Return for each frame and slot the coefficient, and the level of the spectrum around it.

        Also each frame's amplitude.
        """
        spectrum = fft.dct(frames_of(piece, self.frame), norm="ortho")
        energies = spectrum**2
        nearby = ndimage.uniform_filter1d(energies, NEIGHBOURS, mode="mirror")[:, self.bins]
        loudness = np.sqrt(energies.mean(1, keepdims=True))
        return spectrum[:, self.bins], np.sqrt(np.abs(nearby)) + FLOOR * loudness, loudness

    def allowance(self, level: Floats, loudness: Floats) -> Floats:
        """Return the amplitude that each slot may have, at strength 1."""
        even_share = loudness * (self.frame / self.width) ** 0.5 / 10 ** (SNR_DB / 20)
        return np.minimum(LOCAL_SHARE * level, even_share)


def _relative(values: Floats, level: Floats) -> Floats:
    return (values / (level + 1e-300)).ravel()


def find(audio: Audio, key: Key) -> list[Mark]:
    band = _Band(audio.rate)
    evidence = Fold(key)
    samples = 0
    for piece in audio.pieces():
        coefficients, level, _ = band.measure(piece)
        evidence.add(_relative(coefficients, level))
        samples += len(piece)
    message = read_message(key, evidence.cells)
    return [] if message is None else [Mark(message, seconds=(0.0, round(samples / audio.rate, 2)))]


def with_mark(audio: Audio, sound: Floats, mark: Floats, rng: np.random.Generator) -> Floats:
    if audio.subtype in ("PCM_S8", "PCM_U8"):  # dither, or rounding would wipe out a small mark
        mark = mark + rng.uniform(-0.499, 0.499, mark.shape) / 128
    return np.asarray(sound + mark * (sound != 0))  # digital silence stays, in every channel


def _marked_pieces(audio: Audio, key: Key, cells: Floats, strength: float) -> Iterator[Floats]:
    band = _Band(audio.rate)
    first = 0
    rng = np.random.default_rng(0)
    for piece in audio.pieces():
        _, level, loudness = band.measure(piece)
        spectrum = np.zeros((len(level), band.frame))
        slots = spread(key, cells, first, level.size).reshape(level.shape)
        spectrum[:, band.bins] = slots * band.allowance(level, loudness)
        first += level.size
        sound = piece[: spectrum.size]
        frames = sound.reshape(len(spectrum), band.frame, audio.channels)
        # Each channel takes its share by its loudness, and their mean gets the whole mark.
        channels = np.sqrt(np.einsum("fsc,fsc->fc", frames, frames))[:, None]
        mark = fft.idct(spectrum, norm="ortho")[..., None] * (
            channels / (channels.mean(2, keepdims=True) + 1e-300)
        )
        mark = mark.reshape(sound.shape)
        hold_under_envelope(sound, mark, audio.rate)
        sound[...] = with_mark(audio, sound, strength * mark, rng)
        yield piece


class Marker:
    def __init__(self, audio: Audio, key: Key, strength: float) -> None:
        self._audio = audio
        self._key = key
        self._strength = strength
        band = _Band(audio.rate)
        host = Fold(key)
        response = Fold(key, signed=False)
        samples = 0
        for piece in audio.pieces():
            coefficients, level, loudness = band.measure(piece)
            host.add(_relative(coefficients, level))
            response.add(_relative(strength * band.allowance(level, loudness), level))
            samples += len(piece)
        self._host = host.cells
        self._response = response.cells
        self._seconds = samples / audio.rate
        self.capacity = capacity(host.slots, REPEATS)

    def marked(self, message: bytes) -> Iterator[Floats]:
        audio = self._audio
        band = _Band(self._audio.rate)
        frames = math.ceil(slots_needed(len(message), REPEATS) / band.width)
        needed = math.ceil(100 * frames * band.frame / audio.rate) / 100
        cover = audio.source.name
        require_room(cover, message, self.capacity, f"{self._seconds:.2f} s", f"{needed:.2f} s")
        if not self._response.any():
            raise BadFileError(cover, NO_SOUND)
        symbols = Symbols(self._key, message, len(self._host))
        cells = symbols.lifting_amplitudes(self._host, self._response)
        return _marked_pieces(audio, self._key, cells, self._strength)
