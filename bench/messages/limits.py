"""What a robust label costs, and what it cannot bear."""

import io
from collections import Counter
from pathlib import Path

import numpy as np
from PIL import Image

import ssfast
from fixtures.covers import flat_art, pre_echo_db
from fixtures.edits import IMAGE_EDITS, Rng, jpeg, scaled
from fixtures.labels import load_picture, picture_copies

from ..shared.report import Row, progress, report
from ..shared.settings import Settings

_ART_EDITS = {
    "JPEG 75": lambda image, rng: jpeg(image, 75),
    **{name: IMAGE_EDITS[name] for name in ("JPEG 50", "scale 0.5", "any rotation")},
    "crop, scale and JPEG 75": IMAGE_EDITS["crop 0.5 to 0.9, scale 0.7 to 1.3, JPEG 75"],
}


def _png_size(image: Image.Image) -> int:
    image.save(file := io.BytesIO(), "PNG")
    return file.tell()


def _flat_row(strength: float, seeds: range) -> Row:
    growths = []
    read = Counter[str]()
    for seed in seeds:
        rng = np.random.default_rng(seed)
        cover = flat_art(seed)
        key = ssfast.Key(rng.bytes(32), robust=True)
        marked = ssfast.embed_image(cover, key, rng.bytes(16), strength=strength)
        growths.append(_png_size(marked) / _png_size(cover))
        for name, edit in _ART_EDITS.items():
            read[name] += ssfast.extract_image(edit(marked, rng), key).found
    return {"Strength": strength, "The PNG grows by, median": float(np.median(growths)), **read}


def _losses(path: Path, rng: Rng) -> dict[str, bool]:
    """Whether any label is read, thoroughly, after each."""
    copies = picture_copies(load_picture(path), 16, rng)
    first = copies.marked[0]
    arrays = [np.asarray(image) for image in copies.marked]
    means = {n: Image.fromarray(np.mean(arrays[:n], 0).round().astype("u1")) for n in (2, 3)}
    edited = {
        **{f"the mean of {n} copies": image for n, image in means.items()},
        "the mean of 2 copies, JPEG 80": jpeg(means[2], 80),
        **{
            f"a thumbnail of {side} px, JPEG 80": jpeg(scaled(first, side / max(first.size)), 80)
            for side in (500, 400, 300, 200)
        },
    }
    return {
        name: ssfast.extract_image(image, copies.key, thorough=True).found
        for name, image in edited.items()
    }


def run(settings: Settings) -> None:
    rng = np.random.default_rng(settings.seed)
    seeds = range(1 if settings.quick else 32)
    rows = [_flat_row(strength, seeds) for strength in (1.0, 0.85, 0.7, 0.5)]
    report(settings.out, "flat_art", f"16 bytes in {len(seeds)} logos", rows)

    covers = settings.large
    paths = covers.paths[:1] if settings.quick else covers.paths
    results = [_losses(path, rng) for path in progress(paths, "losses")]
    rows = [
        {"Edit": name, "Read": f"{sum(result[name] for result in results)} of {len(results)}"}
        for name in results[0]
    ]
    report(settings.out, "label_losses", f"What erases 16 bytes in {covers.label}", rows)

    keys = {"robust": ssfast.Key(bytes(32), robust=True), "plain": ssfast.Key(bytes(32))}
    rows = [
        {
            "Key": kind,
            "Most rise before an attack, dB": max(
                pre_echo_db(key, rate, rng) for rate in (16_000, 44_100, 48_000)
            ),
        }
        for kind, key in keys.items()
    ]
    report(settings.out, "pre_echo", "The worst rise in level before an attack", rows)
