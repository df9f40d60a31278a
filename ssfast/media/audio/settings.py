"""Choose an audio output's sample format and bit rate, or refuse what it could not keep."""

import io
from typing import Any

import numpy as np
import soundfile

from ..containers import ogg
from ..kinds import BadFileError
from ..target import Target
from .reader import Audio
from .speakers import is_usual

Settings = dict[str, Any]  # soundfile's keywords

PCM_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
COMPANDED_BITS = {"ULAW": 8, "ALAW": 8}
_WRITTEN_AS_READ = *PCM_BITS, *COMPANDED_BITS, "FLOAT", "DOUBLE"
LOSSY = {"OGG": "VORBIS", "MP3": "MPEG_LAYER_III"}
_OPUS_RATES = 8000, 12_000, 16_000, 24_000, 48_000
_MOST_CHANNELS = {"MP3": 2, "FLAC": 8, "OGG": 255}
_LAME_HEADER = 200  # bytes; a smaller first frame cannot say how long the sound is


def _sample_format(source: Audio, target: Target) -> Settings:
    name = target.format
    subtype = source.subtype
    endian = "FILE"
    if name in LOSSY:
        subtype = (
            "OPUS"
            if target.suffix == ".opus"
            else subtype
            if source.format == name == "OGG"
            else LOSSY[name]
        )
    elif subtype not in _WRITTEN_AS_READ or (name == "FLAC" and subtype in COMPANDED_BITS):
        subtype = "PCM_16"
    elif PCM_BITS.get(subtype) == 8:
        subtype = "PCM_U8" if name == "WAV" else "PCM_S8"
    if name == "WAV" and source.source.format == "WAV" and source.format != "MP3":
        name, endian = source.format, source.endian
        if endian == "BIG":  # libsndfile reads a big-endian extensible header, but writes none
            name = "WAV"
    elif name == "WAV" and (
        source.channels > 2 or not is_usual(source.layout.speakers, source.channels)
    ):
        name = "WAVEX"
    return {"format": name, "subtype": subtype, "endian": endian}


def _vorbis_level(settings: Settings, bit_rate: float) -> float:
    def nominal(level: float) -> int:
        with soundfile.SoundFile(
            file := io.BytesIO(), "w", compression_level=level, **settings
        ) as stream:
            stream.write(np.zeros((1, settings["channels"])))
        return ogg.nominal_bit_rate(file.getvalue())

    levels = np.linspace(1, 0, 11)
    rates = [nominal(level) for level in levels]
    return float(np.interp(bit_rate, rates, levels)) if all(rates) else 0.5


def _same_bit_rate(source: Audio, settings: Settings, bit_rate: float) -> Settings:
    """Choose settings that keep the source's bit rate.

    libsndfile takes only a level from 0 to 1, which it maps to a bit rate in these ways.
    """
    if settings["subtype"] == "VORBIS":
        return {"compression_level": _vorbis_level(settings, bit_rate)}
    if settings["subtype"] == "OPUS":
        return {
            "compression_level": float(np.interp(bit_rate / source.channels, [6e3, 256e3], [1, 0]))
        }
    span = (
        [32e3, 320e3] if source.rate >= 32_000 else [8e3, 160e3 if source.rate >= 16_000 else 64e3]
    )
    frame = (144 if source.rate >= 32_000 else 72) * bit_rate / source.rate
    constant = source.layout.constant_rate and frame >= _LAME_HEADER
    level = float(np.interp(bit_rate + 500, span, [0.99, 0]))
    return {"compression_level": level, "bitrate_mode": "CONSTANT" if constant else "AVERAGE"}


def keeps_bit_rate(source: Audio, target: Target) -> bool:
    same = source.source.format == target.format and (
        source.subtype == "OPUS" or target.suffix != ".opus"
    )
    return same and target.quality is None and bool(source.layout.bit_rate)


def output_settings(source: Audio, target: Target) -> Settings:
    settings = {
        "samplerate": source.rate,
        "channels": source.channels,
        **_sample_format(source, target),
    }
    name = settings["format"]
    subtype = settings["subtype"]
    lost = None
    if not soundfile.check_format(name, subtype, settings["endian"]):
        lost = f"{subtype} samples"
    elif source.channels > _MOST_CHANNELS.get(name, 1024):
        lost = f"{source.channels} channels"
    elif (subtype == "VORBIS" and source.rate > 200_000) or (
        subtype == "OPUS" and source.rate not in _OPUS_RATES
    ):
        lost = f"a rate of {source.rate} Hz"  # the Vorbis encoder crashes there
    if lost:
        raise BadFileError(target.name, f"a {target.suffix} file cannot keep {lost}; use .wav")
    if target.quality is not None:
        variable = {"bitrate_mode": "VARIABLE"} if name == "MP3" else {}
        return settings | {"compression_level": 1 - target.quality / 100} | variable
    if keeps_bit_rate(source, target):
        return settings | _same_bit_rate(source, settings, source.layout.bit_rate or 0)
    return settings
