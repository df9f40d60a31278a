"""`thorough` against the default, on saved files; and what estimating the noise costs."""

import io
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

import ssfast
from ssfast.checks import Bits, Floats

from .covers import covers_of
from .problems import draw
from .report import Row, figure, progress, report
from .settings import Settings
from .timing import python_cost, race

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
    promised = (1 / (1 + np.exp(np.abs(found.llr)))).sum()
    return [(decode().bits != B).sum(), (found.bits != B).sum(), promised]


def _row(case: Case, covers: list[Path], rng: np.random.Generator) -> Row:
    levels = case.levels or (None,)
    counts = np.array([_counts(case, cover, level, rng) for cover in covers for level in levels])
    default, local, promised = counts.sum(0)
    return {
        "mark": case.name,
        "files": len(counts),
        "default's errors": float(default),
        "share left": float(local / max(default, 1)),
        "errors / promised": float(local / promised),
        "files over 1.1 times + 5": int((counts[:, 1] > 1.1 * counts[:, 0] + 5).sum()),
    }


def errors(settings: Settings) -> None:
    rng, rows = np.random.default_rng(settings.seed), []
    with covers_of("image", settings.covers, settings.quick) as pictures:
        colour = [path for path in pictures.paths if Image.open(path).mode == "RGB"]
        for case in progress(PICTURES[2:3] if settings.quick else PICTURES, "local"):
            if covers := colour if case.channels else pictures.paths:
                rows.append(_row(case, covers, rng))
    with covers_of("audio", settings.audio, settings.quick) as clips:
        rows += [
            _row(case, clips.paths, rng) for case in (SOUNDS[1:2] if settings.quick else SOUNDS)
        ]
    report(settings.out, "local", f"`thorough` on {pictures.label} and {clips.label}", rows)


def _marked(cover: Path, side: int, level: int, out: Path) -> Floats:
    """The cover in grey, mirrored or cut to a square."""
    pixels = np.asarray(Image.open(cover).convert("L"))
    Image.fromarray(np.pad(pixels, (0, side), "symmetric")[:side, :side]).save(out)
    X, V = ssfast.read_blocks(out, 8), ssfast.make_carriers(8, 8, distortion_db=level)
    B = np.random.default_rng(0).choice([-1, 1], (8, X.shape[1]))
    ssfast.write_blocks(out, out, X + V @ B, overwrite=True)
    return V


def speed(settings: Settings) -> None:
    rows, rounds = [], 1 if settings.quick else 5
    with (
        covers_of("image", settings.covers, settings.quick) as covers,
        tempfile.TemporaryDirectory() as folder,
    ):
        out = Path(folder, "marked.png")
        for level in 18, 24:
            ratios = []
            for cover in progress(covers.paths, "local speed"):
                decode = partial(
                    ssfast.decode_file, out, _marked(cover, 512, level, out), workers=1
                )
                default, thorough = race(decode, partial(decode, thorough=True), rounds=rounds)
                ratios.append(thorough / default)
            name = f"512 x 512 PNG, 8 x 8, {level} dB: time over the default's"
            rows += [
                figure(f"{name}, median", np.median(ratios)),
                figure("The same, worst", max(ratios)),
            ]
        for side in (256,) if settings.quick else (1024, 2832):
            np.save(carriers := Path(folder, "V.npy"), _marked(covers.paths[0], side, 20, out))
            decode = partial(ssfast.decode_file, out, carriers, thorough=True, workers=1)
            seconds = race(decode, rounds=1)[0]
            rows.append(figure(f"{side} x {side}, 20 dB: ms a megapixel", 1e9 * seconds / side**2))
        words = "decode", out, "--carriers", carriers, "--thorough", "-o", Path(folder, "B.npy")
        rows.append(
            figure("The same: the command's peak MB", python_cost("-m", "ssfast", *words).megabytes)
        )
    report(settings.out, "local_speed", f"The time of `thorough`, on {covers.label}", rows)


def estimate(settings: Settings) -> None:
    rows = []
    for L, K in (8, 8), (15, 12):
        for M in (1 << 10,) if settings.quick else (1 << 12, 1 << 16, 1 << 20):
            ratios = []
            for number in range(1 if settings.quick else 5):
                problem = draw(L, K, M, 0.01, settings.seed + number)
                default = partial(ssfast.decode, problem.Y, problem.V, workers=1)
                given, estimated = race(problem.decode, default)
                ratios.append(estimated / given)
            rows.append({"L x K": f"{L} x {K}", "M": M, "x noise given": float(np.median(ratios))})
    report(settings.out, "estimate", "The default call's time, in white noise", rows)
