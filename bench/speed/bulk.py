"""Many files, a huge array, long audio, and Dask against the local pool."""

import importlib.util
import os
import shutil
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import soundfile
from PIL import Image

import ssfast
from fixtures.covers import generated_clip
from fixtures.processes import python_cost
from ssfast.media.samples import generated_cover

from ..shared.problems import draw
from ..shared.report import Row, figure, report
from ..shared.settings import Settings
from ..shared.timing import race

# Dask's own setting makes its workers hand memory back to the system after every file.
TUNED_MALLOC = {"MALLOC_TRIM_THRESHOLD_": "67108864", "MALLOC_MMAP_THRESHOLD_": "33554432"}

command_cost = partial(python_cost, "-m", "ssfast")


def _copies(folder: Path, key: ssfast.Key, count: int) -> list[Path]:
    """A tenth of them in few/, and the rest beside it."""
    Image.fromarray(generated_cover()).save(folder / "cover.pgm")
    ssfast.embed_file(folder / "cover.pgm", folder / "marked.pgm", key, bytes(32))
    (folder / "all" / "few").mkdir(parents=True)
    paths = [folder / "all" / ("" if i % 10 else "few") / f"{i:06}.pgm" for i in range(count)]
    return [shutil.copy(folder / "marked.pgm", path) for path in paths]  # type: ignore[misc]


def _extract_all(paths: list[Path], key: ssfast.Key, **options: Any) -> None:
    if not all(result.found for result in ssfast.extract_files(paths, key, **options)):
        raise RuntimeError("a message was lost")


def _files(folder: Path, paths: list[Path], key: ssfast.Key, rounds: int) -> list[Row]:
    def pillow() -> None:
        for path in paths:
            with Image.open(path) as image:
                image.tobytes()  # load() alone only maps a PGM

    count = len(paths)
    extract = partial(command_cost, "extract", "--json", "--key", folder / "key")
    calls = [partial(_extract_all, paths, key, workers=workers) for workers in (1, 2)]
    commands = [partial(extract, folder / "all", "--workers", workers) for workers in (1, 2)]
    one, two, loading, command_one, command_two = race(*calls, pillow, *commands, rounds=rounds)
    return [
        figure(f"files/s, extract_files on {count:,} PGMs, two workers", count / two),
        figure("two workers / one", one / two),
        figure("files/s, the command, start-up included", count / command_two),
        figure("two workers / one, the command", command_one / command_two),
        figure("files/s, Pillow alone, one thread", count / loading),
        figure(f"peak MB at {count // 10:,} files", extract(folder / "all" / "few").megabytes),
        figure(f"peak MB at {count:,} files", extract(folder / "all").megabytes),
    ]


def _huge_array(folder: Path, repeats: int) -> list[Row]:
    Y, V, _ = draw(8, 8, 1 << 16, 0.01, seed=0)
    stored = np.lib.format.open_memmap(folder / "Y.npy", "w+", np.float64, (8, repeats << 16))
    stored.reshape(8, repeats, -1)[:] = Y[:, None]
    stored.flush()
    np.save(folder / "V.npy", V)
    cost = command_cost(
        "decode", folder / "Y.npy", "--carriers", folder / "V.npy", "-o", folder / "B.npy"
    )
    name = f"ssfast decode on a {stored.nbytes / 1e9:.2f} GB .npy"
    return [figure(f"peak MB, {name}", cost.megabytes), figure(f"seconds, {name}", cost.seconds)]


def _long_audio(folder: Path, minutes: int) -> list[Row]:
    clip = np.stack([generated_clip(seed, 60) for seed in (0, 1)], axis=1)
    with soundfile.SoundFile(folder / "long.wav", "w", 44_100, 2) as file:
        for _ in range(minutes):
            file.write(clip)
    key = ("--key", folder / "key")
    out = folder / "marked.wav"
    embed = command_cost("embed", folder / "long.wav", out, *key, "--message", "long")
    extract = command_cost("extract", out, *key)
    return [
        figure(f"{unit}, {name} {minutes} min of stereo", value)
        for name, cost in (("marking", embed), ("reading", extract))
        for unit, value in (("peak MB", cost.megabytes), ("seconds", cost.seconds))
    ]


def _dask(paths: list[Path], key: ssfast.Key, rounds: int, tuned: bool) -> list[Row]:
    from distributed import Client, LocalCluster

    began = time.perf_counter()
    name = "Dask, malloc tuned" if tuned else "Dask"
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        mock.patch.dict(os.environ, TUNED_MALLOC if tuned else {}),
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        _extract_all(paths[:50], key, executor=client)
        rows = [figure(f"{name}: seconds to start two workers", time.perf_counter() - began)]
        for count in (len(paths) // 100, len(paths) // 10, len(paths)):
            extract = partial(_extract_all, paths[:count], key)
            calls = partial(extract, workers=2), partial(extract, executor=client)
            local, dask = race(*calls, rounds=rounds)
            rows.append(figure(f"{name}: time / the local pool's, {count:,} files", dask / local))
    return rows


def run(settings: Settings) -> None:
    quick = settings.quick
    key = ssfast.Key.generate()
    rounds = 1 if settings.quick else 3
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        key.save(folder / "key")
        paths = _copies(folder, key, 100 if quick else 10_000)
        rows = _files(folder, paths, key, rounds)
        if importlib.util.find_spec("distributed"):
            for tuned in (True,) if quick else (False, True):
                rows += _dask(paths, key, rounds, tuned)
        else:
            print('Dask is skipped; to add it: pip install ".[dask]"', file=sys.stderr)
        rows += _huge_array(folder, 2 if quick else 512) + _long_audio(folder, 1 if quick else 60)
    report(settings.out, "bulk", "Bulk extraction", rows)
