"""Write audio in pieces, keeping the source's rate, channels, length and sample format."""

import contextlib
import math
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from ..checks import Floats
from .audio_reader import Audio, open_stream
from .kinds import AUDIO_FORMATS, BadFileError, FilePath, require_extension

_PCM_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_FLOATS = "FLOAT", "DOUBLE"
_LOSSY = {"OGG": "VORBIS", "MP3": "MPEG_LAYER_III"}
_WRITE = 1 << 14  # the Vorbis encoder overflows its stack on long writes


def output_layout(source: Audio, out: FilePath) -> dict[str, Any]:
    """soundfile's settings for `out`. Refuses what the format cannot keep."""
    suffix = require_extension(out, "audio")
    name, subtype, endian = AUDIO_FORMATS[suffix], source.subtype, "FILE"
    if name in _LOSSY:
        subtype = subtype if source.format == name == "OGG" else _LOSSY[name]
    elif source.format in _LOSSY:
        subtype = "PCM_16"
    elif _PCM_BITS.get(subtype) == 8:
        subtype = "PCM_U8" if name == "WAV" else "PCM_S8"
    if name == "WAV" and source.format in ("WAV", "WAVEX", "RF64"):
        name, endian = source.format, source.endian
        if endian == "BIG":  # libsndfile reads a big-endian extensible header, but writes none
            name = "WAV"
    lost = None
    if not soundfile.check_format(name, subtype, endian):
        lost = f"{subtype} samples"
    elif source.channels > {"MP3": 2, "FLAC": 8}.get(name, 255 if name == "OGG" else 1024):
        lost = f"{source.channels} channels"
    elif name == "OGG" and source.rate > 200_000:  # the encoder crashes there
        lost = f"a rate of {source.rate} Hz"
    if lost:
        raise BadFileError(out, f"a {suffix} file cannot keep {lost}; use .wav")
    layout = {"format": name, "subtype": subtype, "endian": endian}
    return {"samplerate": source.rate, "channels": source.channels, **layout}


def _quantised(piece: Floats, subtype: str) -> NDArray[Any]:
    """Rounded here, so that a sample that was not changed is written back exactly."""
    if subtype in _FLOATS or subtype in (*_LOSSY.values(), "OPUS"):
        return piece
    bits = _PCM_BITS.get(subtype, 16)
    scale = 2.0 ** (bits - 1)
    # One step short of the most negative value for the companders, whose tables wrap there.
    lowest = -scale if subtype in _PCM_BITS else 1 - scale
    return np.rint(piece * scale).clip(lowest, scale - 1).astype(np.int32) << (32 - bits)


def write_audio(source: Audio, pieces: Iterable[Floats], out: FilePath, temporary: Path) -> float:
    """Write to `temporary` what `out` is to hold. Returns its SNR against the source, in dB."""
    layout = output_layout(source, out)
    try:
        with open_stream(temporary, "w", **layout) as file:
            for name, text in source.tags.items():
                with contextlib.suppress(soundfile.LibsndfileError):  # not every format has each
                    setattr(file, name, text)
            for piece in pieces:
                for start in range(0, len(piece), _WRITE):
                    file.write(_quantised(piece[start : start + _WRITE], layout["subtype"]))
        snr = _snr(source, Audio.open(temporary), out)
    except (soundfile.LibsndfileError, AssertionError) as error:  # soundfile asserts a whole write
        cause = getattr(error, "error_string", "") or "the disk may be full"
        raise BadFileError(out, f"cannot be written ({cause.rstrip('.')})") from error
    bits = _PCM_BITS.get(layout["subtype"])
    if bits and source.header.bits and source.header.bits < bits:
        warnings.warn(f"{out}: {source.header.bits}-bit samples become {bits}-bit", stacklevel=2)
    return snr


def _snr(source: Audio, written: Audio, out: FilePath) -> float:
    signal = error = 0.0
    after = written.pieces()
    for piece in source.pieces():
        copy = next(after, piece[:0])
        if len(copy) != len(piece):
            raise BadFileError(out, f"{written.subtype} would change the length; use 16-bit PCM")
        signal += float(np.square(piece).sum())
        error += float(np.square(copy - piece).sum())
    if not signal * error:
        return -math.inf if error else math.inf
    return 10 * math.log10(signal / error)
