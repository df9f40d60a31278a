"""Marks made of long patterns, at the strength where the best fixed filter gets a tenth wrong."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from PIL import Image

import ssfast
from fixtures.patterns import STYLES, as_pixels, as_samples, fixed_filter_bits
from ssfast.core.checks import Floats, Reals
from ssfast.core.llr import error_chances

from ..shared.report import Row, progress, report
from ..shared.settings import Settings

SIDE, PICTURE_K = 256, 32
FRAME, FRAMES, SOUND_K = 8192, 48, 8


class Marking(NamedTuple):
    patterns: Floats
    bits: Reals
    at: Callable[[float], Reals]  # the saved file's samples, for a strength

    def fixed_errors(self, samples: Reals) -> list[int]:
        blocks = samples.reshape(-1, *self.patterns.shape[1:])
        return [int((bits != self.bits).sum()) for bits in fixed_filter_bits(blocks, self.patterns)]


def picture(path: Path, style: str, quality: int | None, rng: np.random.Generator) -> Marking:
    whole = np.asarray(Image.open(path).convert("L"))
    top, left = (rng.integers(side - SIDE + 1) for side in whole.shape)
    cover = whole[top : top + SIDE, left : left + SIDE]
    patterns = STYLES[style](rng, PICTURE_K, cover.shape)
    bits = rng.choice([-1, 1], (PICTURE_K, 1))
    mark = np.tensordot(bits[:, 0], patterns, 1)
    dither = rng.uniform(-0.5, 0.5, cover.shape)
    return Marking(patterns, bits, lambda gain: as_pixels(cover + gain * mark, dither, quality))


def sound(path: Path, style: str, rng: np.random.Generator, *, mp3: bool) -> Marking:
    samples, rate = soundfile.read(path, always_2d=True, frames=FRAME * FRAMES)
    cover = samples[: len(samples) // FRAME * FRAME].mean(1)
    patterns = STYLES[style](rng, SOUND_K, (FRAME,))
    bits = rng.choice([-1, 1], (SOUND_K, len(cover) // FRAME))
    mark = (bits.T @ patterns).ravel() / 2**15
    return Marking(patterns, bits, lambda gain: as_samples(cover + gain * mark, rate, mp3=mp3))


def compared(markings: list[Marking], steps: int = 8) -> Row:
    """Find the one strength for all covers by bisection, and count the errors there."""
    bits = sum(marking.bits.size for marking in markings)
    low, high = 1e-3, 100.0
    for _ in range(steps):
        gain = (low * high) ** 0.5
        files = [marking.at(gain) for marking in markings]
        fixed = np.sum(list(map(Marking.fixed_errors, markings, files)), 0).min()
        low, high = (gain, high) if fixed > bits / 10 else (low, gain)
    errors = promised = found = 0.0
    for marking, samples in zip(markings, files, strict=True):
        result = ssfast.decode_patterns(samples, marking.patterns, soft=True)
        assert result.llr is not None
        errors += np.count_nonzero(result.bits != marking.bits)
        promised += error_chances(result.llr).sum()
        found += bool(result.found)
    return {
        "Bits": bits,
        "Errors, best fixed filter": fixed,
        "Ours": int(errors),
        "That our ratios promise": promised,
        "Found": f"{found:.0f} of {len(files)}",
    }


def run(settings: Settings) -> None:
    rng = np.random.default_rng(settings.seed)
    steps, repeats = (1, 1) if settings.quick else (8, 4)
    photographs, clips = settings.photographs.paths * repeats, settings.clips.paths
    rows = []
    for style in progress(STYLES, "patterns"):
        for quality in None, 75:
            markings = [picture(path, style, quality, rng) for path in photographs]
            name = f"Pictures, {style}" + (", JPEG 75" if quality else "")
            rows.append({"Mark": name} | compared(markings, steps))
    for style, name in ("pixels", "Sound, white"), ("DCT", "Sound, narrow band"):
        for mp3 in False, True:
            markings = [sound(path, style, rng, mp3=mp3) for path in clips]
            rows.append({"Mark": name + ", MP3" * mp3} | compared(markings, steps))
    report(settings.out, "patterns", "Long patterns", rows)


def presence(settings: Settings) -> None:
    """Count `found` with no mark or other patterns, and with marks near the edge of being read."""
    rng = np.random.default_rng(settings.seed)
    photographs, clips = settings.photographs.paths, settings.clips.paths
    false, readable = [], []
    for number in progress(range(4 if settings.quick else 1000), "presence"):
        style = list(STYLES)[number % 3]
        if number % 20:
            path = photographs[number // 6 % len(photographs)]
            marking = picture(path, style, 75 if number % 2 else None, rng)
            gain = 10 ** rng.uniform(-2.3, -0.5)
        else:
            path, style = clips[number // 20 % len(clips)], style.replace("wavelets", "pixels")
            marking = sound(path, style, rng, mp3=number % 40 > 0)
            gain = 10 ** rng.uniform(-1, 0.7)
        samples = marking.at(gain)
        result = ssfast.decode_patterns(samples, marking.patterns)
        if np.mean(result.bits != marking.bits) < 0.05:
            readable.append(bool(result.found))
        others = STYLES[style](rng, rng.choice([1, 8, 32]), marking.patterns.shape[1:])
        unmarked = samples if rng.random() < 0.5 else marking.at(0)
        false.append(bool(ssfast.decode_patterns(unmarked, others).found))
    cases = {"No mark, or other patterns": false, "A mark with a BER under 0.05": readable}
    rows = [{"Case": name, "Found": sum(own), "Of": len(own)} for name, own in cases.items()]
    report(settings.out, "patterns_found", "Whether a mark of long patterns is found", rows)
