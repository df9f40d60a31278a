"""Ordinary edits of a marked file, each drawn at random from its range."""

import io
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageOps

from ssfast.media.samples import generated_cover

Rng = np.random.Generator
Edit = Callable[[Image.Image, Rng], Image.Image]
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


def long_screenshot(image: Image.Image, rng: Rng) -> Image.Image:
    """Anywhere on a page of text, with three other pictures."""
    width, height = int(rng.choice([1080, 1440, 1920])), int(rng.integers(6000, 10_000))
    page = Image.new("RGB", (width, height), (250, 250, 250))
    lines = Image.new("RGB", (width, 200), (250, 250, 250))
    for top in range(0, 160, 20):
        words = f"Line {top} of an article that goes on and on. " * 9
        ImageDraw.Draw(lines).text((60, top), words, (30, 30, 30), font_size=15)
    for top in range(0, height, lines.height):
        page.paste(lines, (0, top))
    others = [Image.fromarray(generated_cover(seed)) for seed in range(3)]
    for shown in *others, scaled(image, rng.uniform(500, 1000) / max(image.size)):
        left, top = rng.integers([width - shown.width, height - shown.height]).tolist()
        page.paste(shown, (left, top))
    return page


def mapped(image: Image.Image, matrix: np.ndarray) -> Image.Image:
    """By a linear map about its middle, on a canvas that holds it all."""
    size = np.ceil(np.abs(matrix) @ image.size).astype(int)
    inverse = np.linalg.inv(matrix)
    terms = np.c_[inverse, np.divide(image.size, 2) - inverse @ size / 2].ravel().tolist()
    return image.transform(tuple(size.tolist()), Image.Transform.AFFINE, terms, Filter.BICUBIC)


def _turn(rng: Rng) -> np.ndarray:
    angle = rng.uniform(0, 2 * np.pi)
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def corners_moved(image: Image.Image, share: float, rng: Rng) -> Image.Image:
    """In perspective: each corner moves inwards by up to `share` of each side."""
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    moved = (corners + (1 - 2 * corners) * rng.uniform(0, share, (4, 2))) * image.size
    equations = [
        row
        for (x, y), (u, v) in zip(moved, corners * image.size, strict=True)
        for row in ([x, y, 1, 0, 0, 0, -u * x, -u * y], [0, 0, 0, x, y, 1, -v * x, -v * y])
    ]
    terms = np.linalg.solve(equations, (corners * image.size).ravel()).tolist()
    return image.transform(image.size, Image.Transform.PERSPECTIVE, terms, Filter.BICUBIC)


def _tilted_any_way(image: Image.Image, share: float, rng: Rng) -> Image.Image:
    angle = 90 * int(rng.integers(4))
    return tilted(image.rotate(angle, expand=True), share).rotate(-angle, expand=True)


def _cropped_and_enlarged(image: Image.Image, rng: Rng) -> Image.Image:
    """To at most 4,000 pixels."""
    part = cropped(image, rng.uniform(0.5, 0.7), rng)
    return scaled(part, min(rng.uniform(2, 4), 4000 / max(part.size)))


IMAGE_EDITS: dict[str, Edit] = {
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


TRACED_IMAGE_EDITS: dict[str, Edit] = {
    "long screenshot": long_screenshot,
    "inverted": lambda image, rng: ImageOps.invert(image),
    "crop 0.5 to 0.7, enlarged 2 to 4 times": _cropped_and_enlarged,
}
# Only a thorough reading is meant to undo these.
HARD_IMAGE_EDITS: dict[str, Edit] = {
    "any turn, with a stretch of 10%": lambda image, rng: mapped(
        image, _turn(rng) @ np.diag([1, rng.choice([0.9, 1.1])]) @ _turn(rng)
    ),
    "any turn, with a shear of 3 degrees": lambda image, rng: mapped(
        image, _turn(rng) @ [[1, np.tan(np.radians(rng.choice([-3, 3])))], [0, 1]]
    ),
    "perspective of 10%, on any edge": lambda image, rng: _tilted_any_way(image, 0.1, rng),
    "each corner moved by up to 10%": lambda image, rng: corners_moved(image, 0.1, rng),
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
