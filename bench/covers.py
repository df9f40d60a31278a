"""The covers that an experiment runs on: the user's folders, or packaged and generated ones."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from PIL import Image

from ssfast.bulk.inputs import Walk
from ssfast.media.kinds import READABLE, Kind
from ssfast.media.samples import generated_cover, packaged_photograph


class Covers(NamedTuple):
    paths: list[Path]
    label: str


def generated_clip(seed: int, seconds: float = 10.0, rate: int = 44_100) -> np.ndarray:
    """Plucked notes with overtones, over faint noise."""
    rng, time = np.random.default_rng(seed), np.arange(rate // 4) / rate
    overtones = np.arange(1, 16)[:, None]
    pitches = 110 * 2 ** (rng.integers(0, 24, int(4 * seconds) + 1) / 12)
    notes = [(np.sin(2 * np.pi * pitch * overtones * time) / overtones).sum(0) for pitch in pitches]
    music = (0.2 * np.array(notes) * np.exp(-9 * time)).ravel()[: int(seconds * rate)]
    return np.asarray(music + 0.002 * rng.standard_normal(len(music)))


def _stand_ins(kind: Kind, folder: Path) -> Covers:
    paths = [folder / f"generated_{i}{'.png' if kind == 'image' else '.wav'}" for i in range(4)]
    for seed, path in enumerate(paths):
        if kind == "image":
            Image.fromarray(generated_cover(seed)).save(path)
        else:
            soundfile.write(path, generated_clip(seed), 44_100)
    if kind == "image" and (photograph := packaged_photograph()):
        return Covers([photograph, *paths], "packaged and generated covers")
    return Covers(paths, "generated covers")


@contextmanager
def covers_of(kind: Kind, folders: list[Path], quick: bool) -> Iterator[Covers]:
    with tempfile.TemporaryDirectory() as scratch:
        paths, label = [Path(found.path) for found in Walk(folders, READABLE[kind])], ""
        if folders and not paths:
            raise SystemExit(f"no {kind} files in {', '.join(map(str, folders))}")
        if not folders:
            paths, label = _stand_ins(kind, Path(scratch))
        paths = paths[:2] if quick else paths
        names = ", ".join(folder.resolve().name for folder in folders)
        yield Covers(paths, f"{len(paths)} {label or 'covers from ' + names}")
