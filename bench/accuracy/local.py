"""`thorough` against the default, on saved files."""

import io
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ssfast
from ssfast.core.checks import Bits, Floats
from ssfast.core.llr import error_chances

from ..shared.covers import is_colour
from ..shared.report import Row, progress, report
from ..shared.settings import Settings

AUDIO_BER = 0.03  # of the default, at which each clip's level is set


class Case(NamedTuple):
    name: str
    L: int
    K: int
    start: int | None
    levels: tuple[int, ...] = ()  # in dB; none for audio
    quality: int | None = None  # of a JPEG
    channels: tuple[int, ...] | None = None


PICTURES = [
    Case("Top band, 8 x 8, 18 to 22 dB", 8, 8, None, (18, 20, 22)),
    Case("The same at 30 dB", 8, 8, None, (30,)),
    Case("Middle (start 20), 8 x 8, 24 dB", 8, 8, 20, (24,)),
    Case("Low (start 3), 12 x 4, 26 dB", 12, 4, 3, (26,)),
    Case("The same after JPEG 75", 12, 4, 3, (26,), quality=75),
    Case("63 x 32, 24 dB", 63, 32, None, (24,)),
    Case("Blue alone, top band, 8 x 8, 20 dB", 8, 8, None, (20,), channels=(0, 0, 1)),
]
SOUNDS = [
    Case("Audio, top band, 8 x 8", 8, 8, None),
    Case("Audio, low band (start 2), 8 x 4", 8, 4, 2),
    Case("Audio, all of the band, 64 x 16", 64, 16, None),
]


def _audio_level(X: Floats, V: Floats, B: Bits) -> int:
    """The least even one that the default reads, with rounding to 16 bits."""
    X = X + np.random.default_rng(0).normal(0, 2**-15 / 12**0.5, X.shape)
    for level in range(-110, 0, 2):
        scaled = 10 ** (level / 20) * V
        found = ssfast.decode(X + scaled @ B, scaled, method="sic", regularize=True)
        if (found.bits != B).mean() < AUDIO_BER:
            break
    return level


def _counts(case: Case, cover: Path, level: int | None, rng: np.random.Generator) -> list[float]:
    """The default's errors, the local model's, and those that its ratios promise."""
    band = {"start": case.start, "channels": case.channels}
    X = ssfast.read_blocks(cover, case.L, **band)  # type: ignore[arg-type]
    V = ssfast.make_carriers(case.L, case.K, distortion_db=0, seed=rng)
    B = rng.choice(np.array([-1, 1], np.int8), (case.K, X.shape[1]))
    V *= 10 ** ((_audio_level(X, V, B) if level is None else level) / 20)
    format = "wav" if level is None else "jpeg" if case.quality else "png"
    saving = {"format": format, "quality": case.quality}
    ssfast.write_blocks(cover, file := io.BytesIO(), X + V @ B, **band, **saving)  # type: ignore[arg-type]
    decode = partial(ssfast.decode_file, file, V, **band)  # type: ignore[arg-type]
    found = decode(thorough=True, soft=True)
    assert found.llr is not None
    promised = error_chances(found.llr).sum()
    return [(decode().bits != B).sum(), (found.bits != B).sum(), promised]


def _row(case: Case, covers: list[Path], rng: np.random.Generator) -> Row:
    levels = case.levels or (None,)
    counts = np.array([_counts(case, cover, level, rng) for cover in covers for level in levels])
    default, local, promised = counts.sum(0)
    return {
        "Mark": case.name,
        "Files": len(counts),
        "The default's errors": float(default),
        "Share left": float(local / max(default, 1)),
        "Errors over those promised": float(local / promised),
        "Files made clearly worse": int((counts[:, 1] > 1.1 * counts[:, 0] + 5).sum()),
    }


def run(settings: Settings) -> None:
    rng = np.random.default_rng(settings.seed)
    rows = []
    pictures = settings.photographs
    colour = list(filter(is_colour, pictures.paths))
    for case in progress(PICTURES[2:3] if settings.quick else PICTURES, "local"):
        if covers := colour if case.channels else pictures.paths:
            rows.append(_row(case, covers, rng))
    clips = settings.clips
    rows += [_row(case, clips.paths, rng) for case in (SOUNDS[1:2] if settings.quick else SOUNDS)]
    report(settings.out, "local", f"`thorough` on {pictures.label} and {clips.label}", rows)
