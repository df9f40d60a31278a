"""A file, opened once, whose blocks can be sampled under any framing, in bounded memory."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..blind.problem import RUN, SAMPLE_RUNS, head_and_spread
from ..core.checks import Floats
from ..core.integers import ceil_div
from ..media.audio.reader import PIECE, Audio
from ..media.blocks import open_medium
from ..media.framing import USUAL_LENGTH, Framing
from ..media.images.picture import Picture
from ..media.source import Source
from ..media.transform import audio_coefficients

SURVEYED = SAMPLE_RUNS * RUN  # blocks
PIECES_KEPT = SURVEYED * USUAL_LENGTH // PIECE


class Excerpt(Protocol):
    kind: str
    medium: Picture | Audio

    def basis(self, framing: Framing) -> Floats:
        """Return the basis of all the coefficients that can carry a mark."""

    def count(self, framing: Framing) -> int:
        """Count the file's blocks."""

    def sample(self, framing: Framing) -> Floats:
        """Read about SURVEYED blocks: the first ones, which a short payload fills, and
        later runs.
        """

    def spread(self, framing: Framing, blocks: int) -> Floats:
        """Read about so many blocks, from the same places whatever the origin."""


class PictureExcerpt:
    kind = "image"

    def __init__(self, picture: Picture) -> None:
        self.medium: Picture | Audio = picture
        self._picture = picture

    def basis(self, framing: Framing) -> Floats:
        return framing.basis(self.kind, framing.side**2 - 1, 1)  # the DC coefficient is all cover

    def count(self, framing: Framing) -> int:
        down, across = self._picture.grid(framing)
        return down * across

    def _rows_of_blocks(self, framing: Framing, numbers: list[int]) -> Floats:
        (top, left), side = framing.corner, framing.side
        rows = (top + side * np.array(numbers, int)[:, None] + np.arange(side)).ravel()
        strips = replace(self._picture, samples=np.ascontiguousarray(self._picture.samples[rows]))
        return strips.coefficients(self.basis(framing), framing._replace(origin=(0, left)))

    def sample(self, framing: Framing) -> Floats:
        down, across = self._picture.grid(framing)
        return self._rows_of_blocks(framing, head_and_spread(down, ceil_div(SURVEYED, across)))

    def spread(self, framing: Framing, blocks: int) -> Floats:
        down, across = self._picture.grid(framing._replace(origin=(framing.side - 1,) * 2))
        count = min(down, ceil_div(blocks, max(across, 1)))
        middles = (np.arange(count) + 0.5) * down / count  # which keeps clear of any border
        return self._rows_of_blocks(framing, middles.astype(int).tolist())


def _thinned(pieces: Iterator[Floats]) -> tuple[list[Floats], int]:
    """Return the first pieces and evenly spread later ones; and the samples in all."""
    kept: dict[int, Floats] = {}
    stride, length = 1, 0
    for number, piece in enumerate(pieces):
        kept[number] = piece
        length = length + len(piece)
        if len(kept) > 2 * PIECES_KEPT:
            stride *= 2
        kept = {n: held for n, held in kept.items() if n < PIECES_KEPT // 4 or n % stride == 0}
    held = list(kept.values())
    return [held[number] for number in head_and_spread(len(held), PIECES_KEPT)], length


class AudioExcerpt:
    kind = "audio"

    def __init__(self, audio: Audio) -> None:
        self.medium: Picture | Audio = audio
        self._audio = audio
        pieces, self._length = _thinned(audio.pieces())
        # Every frame's length divides a piece's, so only a frame across a join is spoilt.
        self._samples = np.concatenate([np.empty((0, audio.channels)), *pieces])

    def basis(self, framing: Framing) -> Floats:
        return framing.basis(self.kind, framing.length, 0)

    def count(self, framing: Framing) -> int:
        return max(self._length - framing.first_sample, 0) // framing.length

    def _frames(self, framing: Framing, samples: Floats) -> Floats:
        return audio_coefficients(samples, self._audio.weights(framing), self.basis(framing))

    def sample(self, framing: Framing) -> Floats:
        return self._frames(framing, self._samples[framing.first_sample :])

    def spread(self, framing: Framing, blocks: int) -> Floats:
        samples = self._samples[framing.first_sample :]
        length = framing.length
        count = len(self._samples) // length - 1
        frames = samples[: count * length].reshape(count, length, -1)
        return self._frames(
            framing, frames[:: ceil_div(count, blocks)].reshape(-1, samples.shape[1])
        )


def excerpt_of(source: Source) -> Excerpt:
    medium = open_medium(source, "pixels", salvage=True)
    return PictureExcerpt(medium) if isinstance(medium, Picture) else AudioExcerpt(medium)
