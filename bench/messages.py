"""Checked messages with the default settings: fidelity, what they survive, and reading speed."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from PIL import Image, ImageDraw

import ssfast

from .covers import covers_of
from .report import Row, progress, report
from .settings import Settings
from .timing import race

Attack = Callable[
    [Path], Path
]  # from a marked file to a copy of it that has been through something


def _jpeg(quality: int, path: Path) -> Path:
    Image.open(path).convert("RGB").save(path.with_name("copy.jpg"), quality=quality)
    return path.with_name("copy.jpg")


def _noisy(sigma: float, path: Path) -> Path:
    pixels = np.asarray(Image.open(path).convert("L"))
    noise = np.random.default_rng(0).normal(0, sigma, pixels.shape)
    Image.fromarray((pixels + noise).round().clip(0, 255).astype(np.uint8)).save(
        path.with_name("copy.pgm")
    )
    return path.with_name("copy.pgm")


def _encoded(suffix: str, path: Path) -> Path:
    samples, rate = soundfile.read(path, always_2d=True)
    with soundfile.SoundFile(path.with_suffix(suffix), "w", rate, samples.shape[1]) as file:
        for start in range(0, len(samples), 16_384):
            file.write(samples[start : start + 16_384])
    return path.with_suffix(suffix)


IMAGE_ATTACKS: dict[str, Attack] = {
    **{f"JPEG {quality}": partial(_jpeg, quality) for quality in (75, 50, 30)},
    **{f"noise {sigma}": partial(_noisy, sigma) for sigma in (5, 10, 20, 40)},
}
AUDIO_ATTACKS: dict[str, Attack] = {
    "MP3": partial(_encoded, ".mp3"),
    "Ogg": partial(_encoded, ".ogg"),
}


def hard_covers(folder: Path) -> list[Path]:
    page = Image.new("L", (512, 512), 255)
    for top in range(0, 512, 12):
        ImageDraw.Draw(page).text(
            (2, top), f"Line {top // 12} of a densely printed page. " * 4, fill=0
        )
    images = {
        "white": Image.new("L", page.size, 255),
        "black": Image.new("L", page.size),
        "text": page,
    }
    for name, image in images.items():
        image.save(folder / f"{name}.png")
    return [folder / f"{name}.png" for name in images]


def _survival(cover: Path, out: Path, size: int, attacks: dict[str, Attack], seeds: range) -> Row:
    """How many of the keys' messages came back. A wrong one ends the benchmark."""
    fidelities, counts = [], dict.fromkeys(["saved", *attacks], 0)
    for rng in map(np.random.default_rng, seeds):
        key, other, message = ssfast.Key(rng.bytes(32)), ssfast.Key(rng.bytes(32)), rng.bytes(size)
        if ssfast.extract_file(cover, key).found:
            raise RuntimeError(f"a false find in {cover}")
        done = ssfast.embed_file(cover, out, key, message)
        fidelities.append(done.psnr_db or done.snr_db or 0.0)
        for name in counts:
            found = ssfast.extract_file(attacks[name](out) if name in attacks else out, key).message
            if found not in (message, None) or ssfast.extract_file(out, other).found:
                raise RuntimeError(f"a wrong message from {cover} after {name}")
            counts[name] += found == message
    return {"cover": cover.name, "least dB": min(fidelities), "keys": len(seeds), **counts}


def _load(path: Path) -> None:
    with Image.open(path) as image:
        image.load()


def _reading_speed(cover: Path, folder: Path) -> list[Row]:
    key, rows = ssfast.Key.generate(), []
    for out in (folder / "speed.jpg", folder / "speed.png"):
        ssfast.embed_file(cover, out, key, bytes(32))
        ours, pillow = race(partial(ssfast.extract_file, out, key), partial(_load, out))
        size = "{} x {}".format(*Image.open(out).size)
        rows.append(
            {"file": f"{size} {out.suffix}", "seconds": ours, "x Pillow's decode": ours / pillow}
        )
    return rows


def run(settings: Settings) -> None:
    seeds = range(settings.seed, settings.seed + (1 if settings.quick else 5))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with covers_of("image", settings.covers, settings.quick) as covers:
            paths = progress(covers.paths + hard_covers(folder), "images")
            rows = [_survival(path, folder / "m.png", 32, IMAGE_ATTACKS, seeds) for path in paths]
            report(
                settings.out, "messages_image", f"32 bytes in {covers.label}, and hard ones", rows
            )
            largest = max(covers.paths, key=lambda path: np.prod(Image.open(path).size))
            report(
                settings.out, "messages_speed", "Reading a message", _reading_speed(largest, folder)
            )
        with covers_of("audio", settings.audio, settings.quick) as covers:
            rows = []
            for path in progress(covers.paths, "audio"):
                rate, clip = soundfile.info(path).samplerate, folder / f"{path.stem}.flac"
                soundfile.write(clip, soundfile.read(path, 10 * rate)[0], rate)
                rows.append(_survival(clip, folder / "m.wav", 16, AUDIO_ATTACKS, seeds))
            report(
                settings.out,
                "messages_audio",
                f"16 bytes in the first 10 s of {covers.label}",
                rows,
            )
