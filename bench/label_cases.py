"""Marked files that were cut up, joined or heavily edited, with the marks that each should give."""

import itertools
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from PIL import Image, ImageOps

import ssfast
from ssfast.checks import Floats

from .edits import HARD_IMAGE_EDITS, TRACED_IMAGE_EDITS, Edit, Rng, cropped, jpeg, scaled


class Sound(NamedTuple):
    samples: Floats  # N x channels
    rate: int

    def part(self, start: float, seconds: float) -> Floats:
        return self.samples[int(start * self.rate) :][: int(seconds * self.rate)]

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate


Medium = TypeVar("Medium", Image.Image, Sound)


class Copies(NamedTuple, Generic[Medium]):
    """One cover, as four buyers have it."""

    cover: Medium
    key: ssfast.Key
    messages: list[bytes]
    marked: list[Medium]


class Edited(NamedTuple, Generic[Medium]):
    medium: Medium
    marks: list[ssfast.Mark]  # with no place where the edit leaves it in doubt


class Case(NamedTuple, Generic[Medium]):
    make: Callable[[Copies[Medium], Rng], Edited[Medium] | None]  # None: the cover is too small
    thorough: bool


def _one_picture(edit: Edit, copies: Copies[Image.Image], rng: Rng) -> Edited[Image.Image]:
    return Edited(edit(copies.marked[0], rng), [ssfast.Mark(copies.messages[0])])


def _small_crop(copies: Copies[Image.Image], rng: Rng) -> Edited[Image.Image] | None:
    width, height = copies.marked[0].size
    if width * height < 7e6:
        return None
    left, top = rng.integers([width - 1000, height - 750]).tolist()
    part = copies.marked[0].crop((left, top, left + 1000, top + 750))
    return Edited(part, [ssfast.Mark(copies.messages[0])])


def _shown_and_others(copies: Copies[Image.Image], rng: Rng) -> Iterator[Image.Image]:
    """The marked picture at a web page's size, then the cover, varied without end."""
    zoom = rng.uniform(500, 800) / max(copies.cover.size)
    yield scaled(copies.marked[0], zoom)
    while True:
        other = cropped(copies.cover, rng.uniform(0.5, 1), rng)
        yield other.transpose(Image.Transpose(int(rng.integers(7))))


def _in_gallery(copies: Copies[Image.Image], rng: Rng) -> Edited[Image.Image]:
    """One of 3 x 8 pictures, with gaps of up to 8 pixels."""
    pictures = _shown_and_others(copies, rng)
    size = (shown := next(pictures)).size
    step = np.add(size, rng.integers(9))
    page = Image.new("RGB", (step * (3, 8)).tolist(), "white")
    others = (ImageOps.fit(other, size) for other in pictures)
    for place, picture in zip(rng.permutation(24), itertools.chain([shown], others), strict=False):
        page.paste(picture, (step * (place % 3, place // 3)).tolist())
    return Edited(jpeg(page, 85), [ssfast.Mark(copies.messages[0])])


def _over_photographs(copies: Copies[Image.Image], rng: Rng) -> Edited[Image.Image]:
    """Anywhere on a long page that other photographs fill."""
    pictures, page = _shown_and_others(copies, rng), Image.new("RGB", (1920, 7200))
    shown = next(pictures)
    for top, other in zip(range(0, page.height, 1200), pictures, strict=False):
        page.paste(ImageOps.fit(other, (page.width, 1200)), (0, top))
    page.paste(shown, rng.integers(np.subtract(page.size, shown.size)).tolist())
    return Edited(jpeg(page, 85), [ssfast.Mark(copies.messages[0])])


def joined_pictures(copies: Copies[Image.Image], across: int, down: int) -> Edited[Image.Image]:
    joined, marks = copies.marked[0].copy(), []
    xs = [joined.width * n // across for n in range(across + 1)]
    ys = [joined.height * n // down for n in range(down + 1)]
    cells = itertools.product(itertools.pairwise(ys), itertools.pairwise(xs))
    for ((top, bottom), (left, right)), copy, message in zip(
        cells, copies.marked, copies.messages, strict=False
    ):
        joined.paste(copy.crop(box := (left, top, right, bottom)), box)
        marks.append(ssfast.Mark(message, box=box))
    return Edited(joined, marks)


def _quarters_as_jpeg(copies: Copies[Image.Image], rng: Rng) -> Edited[Image.Image]:
    joined, marks = joined_pictures(copies, 2, 2)
    return Edited(jpeg(joined, 85), marks)


PICTURE_CASES: dict[str, Case[Image.Image]] = {
    **{
        name: Case(partial(_one_picture, edit), thorough=False)
        for name, edit in TRACED_IMAGE_EDITS.items()
    },
    "in a gallery, JPEG 85": Case(_in_gallery, thorough=False),
    "over other photographs, JPEG 85": Case(_over_photographs, thorough=False),
    "1000 x 750 of 8 megapixels": Case(_small_crop, thorough=False),
    **{
        name: Case(partial(_one_picture, edit), thorough=True)
        for name, edit in HARD_IMAGE_EDITS.items()
    },
    "halves": Case(lambda c, rng: joined_pictures(c, *rng.permutation([1, 2])), thorough=True),
    "quarters": Case(lambda copies, rng: joined_pictures(copies, 2, 2), thorough=True),
    "quarters, JPEG 85": Case(_quarters_as_jpeg, thorough=True),
}


def _one_sound(copies: Copies[Sound], samples: Floats) -> Edited[Sound]:
    return Edited(Sound(samples, copies.cover.rate), [ssfast.Mark(copies.messages[0])])


def _marked(copies: Copies[Sound], samples: Floats) -> Floats:
    return ssfast.embed_audio(samples, copies.cover.rate, copies.key, copies.messages[0])


def with_cuts(copies: Copies[Sound], rng: Rng) -> Edited[Sound]:
    sound, starts = copies.marked[0], np.arange(0, copies.cover.seconds, 4)
    parts = [sound.part(start, 4 - rng.uniform(0.01, 0.3)) for start in starts]
    return _one_sound(copies, np.concatenate(parts))


def without_silences(copies: Copies[Sound], rng: Rng) -> Edited[Sound]:
    """The cover is given a pause after every 0.5 to 2.5 s, and is marked with them."""
    cover = copies.cover
    ends = np.cumsum(rng.uniform(0.5, 2.5, int(2 * cover.seconds)) * cover.rate).astype(int)
    ends = ends[ends < len(cover.samples)]
    pauses = np.repeat(ends, (rng.uniform(0.2, 0.9, len(ends)) * cover.rate).astype(int))
    kept = np.insert(np.ones(len(cover.samples), np.bool_), pauses, False)
    return _one_sound(copies, _marked(copies, np.insert(cover.samples, pauses, 0, axis=0))[kept])


def marked_in_pieces(copies: Copies[Sound], rng: Rng) -> Edited[Sound]:
    parts = [copies.cover.part(4 * n, 4) for n in range(int(copies.cover.seconds / 4))]
    return _one_sound(copies, np.concatenate([_marked(copies, part) for part in parts]))


def quoted(copies: Copies[Sound], rng: Rng) -> Edited[Sound]:
    """The other sound is the cover, backwards and repeated to last a minute."""
    cover, start = copies.cover, rng.uniform(0, 56)
    other = np.resize(cover.samples[::-1], (60 * cover.rate, cover.samples.shape[1]))
    quote = copies.marked[0].part(rng.uniform(0, cover.seconds - 4), 4)
    other[int(start * cover.rate) :][: len(quote)] = quote
    mark = ssfast.Mark(copies.messages[0], seconds=(start, start + 4))
    return Edited(Sound(other, cover.rate), [mark])


def joined_sounds(copies: Copies[Sound], rng: Rng, *, in_step: bool) -> Edited[Sound] | None:
    """Pieces of 5 s from up to four copies: each where it was, or each from anywhere."""
    cover, count = copies.cover, min(int(copies.cover.seconds / 5), len(copies.marked))
    if count < 2:
        return None
    starts = 5.0 * np.arange(count) if in_step else rng.uniform(0, cover.seconds - 5, count)
    parts = [copy.part(start, 5) for copy, start in zip(copies.marked, starts, strict=False)]
    marks = [ssfast.Mark(copies.messages[n], seconds=(5.0 * n, 5.0 * n + 5)) for n in range(count)]
    return Edited(Sound(np.concatenate(parts), cover.rate), marks)


def _retimed(copies: Copies[Sound], speed: float, pitch: float) -> Edited[Sound]:
    """The first 15 s, by FFmpeg."""
    rate, samples = copies.cover.rate, copies.marked[0].part(0, 15)
    raw = ["-f", "f64le", "-ar", str(rate), "-ac", str(samples.shape[1])]
    filters = f"asetrate={rate * pitch:.0f},aresample={rate},atempo={speed / pitch}"
    command = ["ffmpeg", "-v", "error", *raw, "-i", "-", "-af", filters, *raw, "-"]
    done = subprocess.run(command, input=samples.tobytes(), capture_output=True, check=True)
    return _one_sound(copies, np.frombuffer(done.stdout).reshape(-1, samples.shape[1]))


def _far_speed(rng: Rng) -> float:
    """Past what the usual reading covers, and half of the time at an end of the range."""
    return float(min(rng.uniform(1.07, 1.43), 1.25) ** rng.choice([-1, 1]))


SOUND_CASES: dict[str, Case[Sound]] = {
    "a cut of 10 to 300 ms every 4 s": Case(with_cuts, thorough=False),
    "silences removed": Case(without_silences, thorough=False),
    "marked in pieces of 4 s": Case(marked_in_pieces, thorough=False),
    "a quote of 4 s in a minute": Case(quoted, thorough=False),
    "pieces of 5 s, in step": Case(partial(joined_sounds, in_step=True), thorough=True),
    "pieces of 5 s, from anywhere": Case(partial(joined_sounds, in_step=False), thorough=True),
}
RETIMED_CASES: dict[str, Case[Sound]] = {
    "speed of 0.8 to 1.25": Case(lambda c, rng: _retimed(c, *[_far_speed(rng)] * 2), thorough=True),
    "tempo of 0.8 to 1.25": Case(lambda c, rng: _retimed(c, _far_speed(rng), 1), thorough=True),
    "pitch within a semitone": Case(
        lambda c, rng: _retimed(c, 1, 2 ** (np.clip(rng.uniform(-1.5, 1.5), -1, 1) / 12)),
        thorough=True,
    ),
}
