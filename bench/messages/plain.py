"""Checked messages with the default settings: fidelity, what they survive, and reading speed."""

import itertools
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from PIL import Image

import ssfast
from fixtures.attacks import AUDIO_ATTACKS, IMAGE_ATTACKS, Attack
from fixtures.covers import hard_covers

from ..shared.covers import pixel_count
from ..shared.report import Row, progress, report
from ..shared.settings import Settings
from ..shared.timing import race


def _survival(
    name: str, covers: list[Path], out: Path, size: int, attacks: dict[str, Attack], seeds: range
) -> Row:
    """How many of the keys' messages came back. A wrong one ends the benchmark."""
    fidelities = []
    counts = dict.fromkeys(["saved", *attacks], 0)
    for cover, seed in progress(itertools.product(covers, seeds), name):
        rng = np.random.default_rng(seed)
        key, other = ssfast.Key(rng.bytes(32)), ssfast.Key(rng.bytes(32))
        message = rng.bytes(size)
        if ssfast.extract_file(cover, key).found:
            raise RuntimeError(f"a false find in {cover}")
        done = ssfast.embed_file(cover, out, key, message)
        fidelities.append(done.psnr_db or done.snr_db or 0.0)
        if ssfast.extract_file(out, other).found:
            raise RuntimeError(f"another key read a message from {cover}")
        for edit in counts:
            found = ssfast.extract_file(attacks[edit](out) if edit in attacks else out, key).message
            if found not in (message, None):
                raise RuntimeError(f"a wrong message from {cover} after {edit}")
            counts[edit] += found == message
    return {"Covers": name, "Least dB": min(fidelities), "Copies": len(fidelities), **counts}


def _load(path: Path) -> None:
    with Image.open(path) as image:
        image.load()


def survival(settings: Settings) -> None:
    seeds = range(settings.seed, settings.seed + (1 if settings.quick else 5))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        groups = {settings.photographs.label: settings.photographs.paths}
        groups |= {path.stem.capitalize(): [path] for path in hard_covers(folder)}
        rows = [
            _survival(name, paths, folder / "m.png", 32, IMAGE_ATTACKS, seeds)
            for name, paths in groups.items()
        ]
        report(settings.out, "messages_image", "32 bytes under a plain key", rows)

        clips = [folder / f"{number}.flac" for number in range(len(settings.clips.paths))]
        for path, clip in zip(settings.clips.paths, clips, strict=True):
            rate = soundfile.info(path).samplerate
            soundfile.write(clip, soundfile.read(path, 10 * rate)[0], rate)
        row = _survival(settings.clips.label, clips, folder / "m.wav", 16, AUDIO_ATTACKS, seeds)
        report(settings.out, "messages_audio", "16 bytes in the first 10 s", [row])


def speed(settings: Settings) -> None:
    cover = max(settings.large.paths, key=pixel_count)
    key = ssfast.Key.generate()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for out in Path(scratch, "speed.jpg"), Path(scratch, "speed.png"):
            ssfast.embed_file(cover, out, key, bytes(32))
            ours, pillow = race(partial(ssfast.extract_file, out, key), partial(_load, out))
            with Image.open(out) as image:
                name = f"{image.width} x {image.height}, {image.format}"
            rows.append({"File": name, "Seconds": ours, "Time over Pillow's load": ours / pillow})
    report(settings.out, "messages_speed", "Reading with a plain key", rows)
