"""From a file to its bits on one worker, beside a plain script and the loader alone."""

import itertools
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np
import soundfile
from PIL import Image

import ssfast
from fixtures.covers import generated_clip
from ssfast.core.checks import Bits, Floats
from ssfast.detection.methods.detector import detector_for
from ssfast.detection.model import model_of
from ssfast.detection.noise.estimate import NoiseEstimate
from ssfast.detection.options import checked_options
from ssfast.detection.running.stream import run_detector
from ssfast.media.tables.matrix import write_matrix

from ..peers.plain_script import PlainScript, depth_first, every_point
from ..shared.report import Row, figure, progress, report
from ..shared.settings import Settings
from ..shared.timing import paired_race

DISTORTION_DB = 24
FILES = 24  # in a folder
LARGE = 3264, 2448  # 8 megapixels


class Kind(NamedTuple):
    name: str
    suffix: str
    mode: str
    size: tuple[int, int]


PGM = Kind("grey PGM", ".pgm", "L", (512, 512))
KINDS = [
    PGM,
    Kind("grey PNG", ".png", "L", (512, 512)),
    Kind("grey JPEG", ".jpg", "L", (512, 512)),
    Kind("colour PNG", ".png", "RGB", (768, 512)),
    Kind("colour JPEG", ".jpg", "RGB", (768, 512)),
    Kind("16-bit grey PNG", ".png", "I;16", (512, 512)),
    Kind("colour PNG with alpha", ".png", "RGBA", (768, 512)),
]


@contextmanager
def _ram_disk() -> Iterator[Path]:
    place = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    with tempfile.TemporaryDirectory(dir=place) as folder:
        yield Path(folder)


def _tiled(path: Path, mode: str, size: tuple[int, int]) -> Image.Image:
    """Cut or mirrored to size, since scaling would smooth it."""
    with Image.open(path) as image:
        pixels = np.asarray(image.convert("L" if mode == "I;16" else mode))
    missing = [
        (0, max(want - have, 0)) for want, have in zip(size[::-1], pixels.shape, strict=False)
    ]
    pixels = np.pad(pixels, missing + [(0, 0)] * (pixels.ndim - 2), "symmetric")
    pixels = pixels[: size[1], : size[0]]
    return Image.fromarray(pixels.astype(np.uint16) * 257 if mode == "I;16" else pixels)


def _marked(cover: Image.Image, V: Floats, path: Path, rng: np.random.Generator) -> Bits:
    cover.save(plain := path.parent.parent / "cover.tif")
    X = ssfast.read_blocks(plain, len(V))
    B = rng.choice(np.array([-1, 1], np.int8), (V.shape[1], X.shape[1]))
    ssfast.write_blocks(plain, path, ssfast.embed(X, V, B))
    return B


def _load(path: Path) -> None:
    with open(path, "rb") as file:  # given its name, Pillow would only map a PGM
        Image.open(file).load()


def _decode_folder(folder: Path, V: Floats, out: Path, workers: int = 1) -> None:
    for result in ssfast.decode_files(folder, V, out, workers=workers):
        if result.error:
            raise RuntimeError(result.error)


def _split(paths: list[Path], V: Floats, out: Path) -> Row:
    """The share of each step, as `decode_files` takes them."""
    options = checked_options("sd")
    laps = []
    for number, path in enumerate(3 * paths):
        clock = [perf_counter()]
        Y = ssfast.read_blocks(path, len(V))
        clock.append(perf_counter())
        model = model_of(V)
        noise = NoiseEstimate.sampled(Y, model, 1).fitted(options)
        detector = detector_for(noise.applied_to(model), options)
        clock.append(perf_counter())
        bits = np.empty((V.shape[1], Y.shape[1]), np.int8)
        run_detector(detector, options, Y, bits, 1)
        clock.append(perf_counter())
        write_matrix(out / f"split{number}.npy", bits, "B")
        laps.append(np.diff([*clock, perf_counter()]))
    shares = np.sum(laps, 0) / np.sum(laps)
    percents = ", ".join(f"{100 * share:.0f}" for share in shares)
    return {"Reading, estimating, searching, writing, %": percents}


def _folder(covers: list[Path], kind: Kind, L: int, K: int, settings: Settings, home: Path) -> Row:
    rng = np.random.default_rng(settings.seed)
    count = 2 if settings.quick else FILES
    V = ssfast.make_carriers(L, K, distortion_db=DISTORTION_DB, seed=rng)
    folder, out = home / "in", home / "out"
    folder.mkdir()
    paths = [folder / f"{number:02}{kind.suffix}" for number in range(count)]
    truths = [
        _marked(_tiled(cover, kind.mode, kind.size), V, path, rng)
        for cover, path in zip(itertools.cycle(covers), paths, strict=False)
    ]
    outputs = [out / f"{path.name}.npy" for path in paths]

    def afresh() -> None:
        shutil.rmtree(out, ignore_errors=True)
        out.mkdir()

    def error_rate(call: Callable[[], object]) -> float:
        afresh()
        call()
        return float(np.mean([np.load(path) != B for path, B in zip(outputs, truths, strict=True)]))

    def loader() -> None:
        for path, output in zip(paths, outputs, strict=True):
            _load(path)
            np.save(output, truths[0])

    def scripted(script: PlainScript) -> None:
        for path, output in zip(paths, outputs, strict=True):
            script.decode(path, output)

    ours = partial(_decode_folder, folder, V, out)
    searches = [every_point(K), depth_first] if K <= 12 else [depth_first]
    # Pillow's conversion to grey clips 16-bit samples, so the script cannot read those.
    scripts = [partial(scripted, PlainScript(V, s)) for s in searches if kind.mode != "I;16"]
    rounds = 1 if settings.quick else 15 if K <= 8 else 5 if K <= 12 else 2
    race = paired_race(ours, loader, *scripts, before=afresh, rounds=rounds)
    row: Row = {"Files": kind.name, "L x K": f"{L} x {K}", "Files/s": count / race.seconds}
    row |= {"Time over the loader's": 1 / race.ratios[0], "BER": error_rate(ours)}
    if scripts:
        best = int(np.argmin(race.ratios[1:]))
        row |= {"x script": race.ratios[1 + best], "Its BER": error_rate(scripts[best])}
    return row | _split(paths, V, out)


def _two_workers(folder: Path, V: Floats, home: Path, quick: bool) -> Row:
    many = home / "many"
    for copy in range(1 if quick else 80):
        shutil.copytree(folder, many / "ab"[copy % 2] / str(copy), copy_function=os.link)
    (many / "b").mkdir(exist_ok=True)
    with ProcessPoolExecutor(2) as pool:

        def apart() -> None:
            halves = [many / "a", many / "b"]
            list(pool.map(_decode_folder, halves, [V, V], [home / "out/a", home / "out/b"]))

        race = paired_race(
            partial(_decode_folder, many, V, home / "out", 2),
            apart,
            before=partial(shutil.rmtree, home / "out", ignore_errors=True),
            rounds=1 if quick else 9,
        )
    return figure("PGM folder: two workers' rate / two separate runs'", race.ratios[0])


def _single_files(cover: Path, settings: Settings, home: Path) -> list[Row]:
    rounds = 1 if settings.quick else 15
    rows = []
    (home / "in").mkdir()
    photo = home / "in/large.jpg"
    V = ssfast.make_carriers(8, 8, distortion_db=DISTORTION_DB)
    large = _tiled(cover, "RGB", PGM.size if settings.quick else LARGE)
    _marked(large, V, photo, np.random.default_rng(settings.seed))
    for L in 8, 63:
        race = paired_race(
            partial(_load, photo), partial(ssfast.read_blocks, photo, L), rounds=rounds
        )
        rows.append(figure(f"read_blocks / Pillow's load, 8-megapixel JPEG, L = {L}", *race.ratios))
    sound = np.stack([generated_clip(seed, 2 if settings.quick else 60) for seed in (0, 1)], axis=1)
    for name, channels in ("WAV", 2), ("WAV", 1), ("FLAC", 2), ("MP3", 2):
        soundfile.write(path := home / f"clip.{name}", sound[:, :channels], 44_100)
        bare = partial(soundfile.read, path, dtype="int16")
        race = paired_race(bare, partial(ssfast.read_blocks, path, 8), rounds=rounds)
        label = f"read_blocks / reading as integers, {name}, {channels} channels"
        rows.append(figure(label, *race.ratios))
    large.save(plain := home / "plain.jpg", quality=92)

    def resave() -> None:
        with Image.open(plain) as image:
            image.save(home / "copy.jpg", quality=98, subsampling=0)

    for name in "plain", "robust":
        key = ssfast.Key(bytes(32), robust=name == "robust")
        embed = partial(ssfast.embed_file, plain, home / "marked.jpg", key, "Copy 17")
        race = paired_race(resave, embed, rounds=-(-rounds // 3))
        label = f"embed_file / Pillow's load and save, 8-megapixel JPEG, {name} key"
        rows.append(figure(label, *race.ratios))
    return rows


def run(settings: Settings) -> None:
    cases = [*((kind, 8, 8) for kind in KINDS), (PGM, 15, 12), (PGM, 63, 32)]
    rows, figures = [], []
    covers = settings.photographs
    for kind, L, K in progress(cases, "files"):
        with _ram_disk() as home:
            rows.append(_folder(covers.paths, kind, L, K, settings, home))
            if (kind, K) == (PGM, 8):
                V = ssfast.make_carriers(L, K, distortion_db=DISTORTION_DB, seed=settings.seed)
                figures.append(_two_workers(home / "in", V, home, settings.quick))
    with _ram_disk() as home:
        figures += _single_files(covers.paths[-1], settings, home)
    report(settings.out, "files", f"decode_files on one worker, {covers.label}", rows)
    report(settings.out, "single_files", "Workers, and single large files", figures)
