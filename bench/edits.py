"""Ordinary edits of a marked file, each drawn at random from its range."""

import io
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

Rng = np.random.Generator
Filter = Image.Resampling


def jpeg(image: Image.Image, quality: int) -> Image.Image:
    image.save(file := io.BytesIO(), "JPEG", quality=quality)
    return Image.open(file)


def scaled(image: Image.Image, across: float, down: float | None = None) -> Image.Image:
    size = round(image.width * across), round(image.height * (down or across))
    return image.resize(size, Filter.BICUBIC)


def cropped(image: Image.Image, share: float, rng: Rng) -> Image.Image:
    width, height = (int(np.ceil(share * side)) for side in image.size)
    left, top = rng.integers([image.width - width + 1, image.height - height + 1]).tolist()
    return image.crop((left, top, left + width, top + height))


def screenshot(image: Image.Image, rng: Rng) -> Image.Image:
    """Somewhere in a window with a title and a list beside it."""
    screen = Image.new("RGB", (1920, 1080), (240, 240, 244))
    pen = ImageDraw.Draw(screen)
    pen.rectangle((0, 0, 1920, 40), (40, 44, 52))
    for top in range(60, 1060, 20):
        pen.text((10, top), f"Holiday photograph {top}.jpg", (0, 0, 0))
    shown = scaled(image, rng.uniform(400, 900) / max(image.height, image.width / 1.6))
    left, top = rng.integers([200, 50], [1920 - shown.width, 1080 - shown.height]).tolist()
    screen.paste(shown, (left, top))
    return screen


def tilted(image: Image.Image, share: float) -> Image.Image:
    """In perspective: the top edge is drawn in by `share` of the width."""
    width, slope = image.width, share / (1 - share) / image.height
    terms = np.array([1, width * slope / 2, -width * slope * image.height / 2, 0, 1, 0, 0, slope])
    terms[[0, 4]] = 1 + slope * image.height
    return image.transform(image.size, Image.Transform.PERSPECTIVE, list(terms), Filter.BICUBIC)


IMAGE_EDITS: dict[str, Callable[[Image.Image, Rng], Image.Image]] = {
    "none": lambda image, rng: image,
    "JPEG 50": lambda image, rng: jpeg(image, 50),
    "scale 0.5": lambda image, rng: scaled(image, 0.5),
    "scale 0.5 to 2": lambda image, rng: scaled(image, 2 ** rng.uniform(-1, 1)),
    "crop to half of each side": lambda image, rng: cropped(image, 0.5, rng),
    "any rotation": lambda image, rng: image.rotate(
        rng.uniform(0, 360), Filter.BILINEAR, expand=bool(rng.integers(2))
    ),
    "mirror": lambda image, rng: image.transpose(Image.Transpose(int(rng.integers(2)))),
    "screenshot": screenshot,
    "crop 0.5 to 0.9, scale 0.7 to 1.3, JPEG 75": lambda image, rng: jpeg(
        scaled(cropped(image, rng.uniform(0.5, 0.9), rng), rng.uniform(0.7, 1.3)), 75
    ),
    "at most 1080 px, JPEG 80": lambda image, rng: jpeg(
        scaled(image, min(1080 / max(image.size), 1)), 80
    ),
    "each axis by 0.7 to 1.4": lambda image, rng: scaled(image, *rng.uniform(0.7, 1.4, 2)),
    "perspective of 1%": lambda image, rng: tilted(image, 0.01),
    "perspective of 3%": lambda image, rng: tilted(image, 0.03),
}


class Recipe(NamedTuple):
    suffix: str
    options: str  # FFmpeg's


def audio_edits(seconds: float, rng: Rng) -> dict[str, Recipe]:
    """Each is made from an excerpt of 10 s that starts anywhere."""
    speed = rng.uniform(0.95, 1.05)
    recipes = {
        "excerpt alone": Recipe("wav", ""),
        "padding": Recipe("wav", f",adelay={rng.integers(1, 9000)}:all=1,apad=pad_dur=9"),
        "16 kHz": Recipe("wav", " -ar 16000"),
        "48 kHz": Recipe("wav", " -ar 48000"),
        "gain of -20 dB": Recipe("wav", ",volume=0.1"),
        "mono": Recipe("wav", " -ac 1"),
        "MP3 128k": Recipe("mp3", " -b:a 128k"),
        "MP3 128k, no gapless header": Recipe("mp3", " -b:a 128k -write_xing 0"),
        "Ogg, quality 3": Recipe("ogg", " -q:a 3"),
        "AAC 128k in M4A": Recipe("m4a", " -b:a 128k -aac_coder fast"),
        "AAC 128k, raw": Recipe("aac", " -b:a 128k -aac_coder fast"),
        "speed within 5%": Recipe(
            "wav", f",aresample=48000,asetrate={48000 * speed:.0f} -ar 44100"
        ),
        "tempo within 5%": Recipe("wav", f",atempo={speed}"),
    }
    starts = rng.uniform(0, max(seconds - 10, 0.1), len(recipes))
    return {
        name: Recipe(suffix, f"-vn -af atrim={start:.6f}:duration=10,asetpts=N/SR/TB{options}")
        for start, (name, (suffix, options)) in zip(starts, recipes.items(), strict=True)
    }


def edited_audio(path: Path, recipes: dict[str, Recipe]) -> dict[str, Path]:
    outs = {name: path.with_name(f"{i}.{recipes[name].suffix}") for i, name in enumerate(recipes)}
    words = [word for name in outs for word in (*recipes[name].options.split(), str(outs[name]))]
    subprocess.run(["ffmpeg", "-v", "error", "-nostdin", "-y", "-i", str(path), *words], check=True)
    return outs
