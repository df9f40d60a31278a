"""The ways to look at a file. Each gives a Y for the same blind recovery."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.checks import Flags, Floats
from ..media.framing import Framing, Origin, Weights
from .excerpts import Excerpt
from .grid import likeliest_origin, own_origin

FEWEST_BLOCKS = 256
MOST_AUDIO_CHANNELS = 8  # that are searched one by one
OTHER_SIZES = {"image": (4, 16), "audio": (128, 256)}
# Colours are so alike that a difference cancels most of the cover, and keeps a mark in either.
_COLOUR_DIFFERENCES = (0.0, -1.0, 1.0), (1.0, -1.0, 0.0), (1.0, 0.0, -1.0)
QUIETEST = 0.25  # of a typical block's deviation: what is added to each, before it divides


class BlockView(NamedTuple):
    framing: Framing
    equalised: bool = False  # each block is divided by its deviation, for a gain that follows it

    def reframed(self, **changes: Weights | Origin | None) -> "BlockView":
        return self._replace(framing=self.framing._replace(**changes))  # type: ignore[arg-type]


class BlockSample(NamedTuple):
    view: BlockView
    excerpt: Excerpt
    sample: Floats
    typical: float  # a block's deviation

    def read(self, rows: Flags) -> Floats:
        """Read these rows of all the blocks."""
        medium = self.excerpt.medium
        framing = self.view.framing
        basis = self.excerpt.basis(framing)
        if not self.view.equalised:
            return medium.coefficients(basis[rows], framing)
        pieces = medium.coefficient_pieces(basis, framing)
        return np.hstack([_equalised(piece, self.typical)[rows] for piece in pieces])

    def gains(self) -> Floats:
        """Return what each block of the file is divided by, in an equalised view."""
        framing = self.view.framing
        pieces = self.excerpt.medium.coefficient_pieces(self.excerpt.basis(framing), framing)
        return np.concatenate([_gains(piece, self.typical) for piece in pieces])


def _deviations(Y: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("lm,lm->m", Y, Y) / len(Y)))


def _gains(Y: Floats, typical: float) -> Floats:
    """Return each block's gain, which is 1 for a typical block."""
    return (_deviations(Y) / typical + QUIETEST) / (1 + QUIETEST)


def _equalised(Y: Floats, typical: float) -> Floats:
    return np.asarray(Y / _gains(Y, typical))


def sample_in(excerpt: Excerpt, view: BlockView) -> BlockSample | None:
    """Sample the blocks of a view, or return None if there is too little to see."""
    if excerpt.count(view.framing) < FEWEST_BLOCKS:
        return None
    Y = excerpt.sample(view.framing)
    deviations = _deviations(Y)
    if np.count_nonzero(deviations) < FEWEST_BLOCKS // 2:
        return None
    typical = float(np.median(deviations[deviations > 0]))
    return BlockSample(view, excerpt, _equalised(Y, typical) if view.equalised else Y, typical)


def single_channels(excerpt: Excerpt) -> list[Weights]:
    count = excerpt.medium.channels
    return [tuple(row) for row in np.eye(count)[:MOST_AUDIO_CHANNELS].tolist() if count > 1]


def _differences(excerpt: Excerpt) -> tuple[Weights, ...]:
    if excerpt.kind == "image":
        return _COLOUR_DIFFERENCES if excerpt.medium.channels == 3 else ()
    return ((1.0, -1.0),) if excerpt.medium.channels == 2 else ()


def every_mix(excerpt: Excerpt) -> list[Weights | None]:
    """List the mixes of channels in which a mark that has been found may be read."""
    return [None, *_differences(excerpt), *single_channels(excerpt)]


def _searched_mixes(excerpt: Excerpt) -> list[Weights | None]:
    """List enough mixes of channels to find a mark in any."""
    return every_mix(excerpt)[:3] if excerpt.kind == "image" else every_mix(excerpt)


def sizes_with_enough_blocks(excerpt: Excerpt, *, thorough: bool) -> list[int | None]:
    sizes = [None, *OTHER_SIZES[excerpt.kind]] if thorough else [None]
    return [size for size in sizes if excerpt.count(Framing(size=size)) >= FEWEST_BLOCKS]


def views(excerpt: Excerpt, size: int | None) -> Iterator[BlockView]:
    """Yield the views to search, the likeliest first, and each only when it is asked for."""
    first = None
    for channels in _searched_mixes(excerpt):
        framing = Framing(channels, None, size)
        for origin in dict.fromkeys([likeliest_origin(excerpt, framing), own_origin(excerpt)]):
            view = BlockView(framing._replace(origin=origin))
            first = first or view
            yield view
    if first is not None:
        yield first._replace(equalised=True)
