"""What the rounds need from a picture or a sound."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Flags, Floats, Reals

Numbers = NDArray[np.int64]  # of blocks, counted from a section's first

ROUNDS = 3  # a fourth removes under 2% of the errors that are left


class Section(Protocol):
    """Consecutive blocks, and the samples around them."""

    blocks: range
    kept: range  # the others are there as neighbours
    neighbours: tuple[int, ...]  # how far on the blocks are that touch one
    modelled: Flags  # for each block: whether the model holds there

    def saturated_ratios(self, V: Reals) -> Floats:
        """Return the ratios of the blocks that are flat and clipped, and zeros for the others."""

    def take_out(self, blocks: Numbers, coefficients: Floats) -> None:
        """Subtract L coefficients, as a column for each block, from the host."""

    def grams(self, blocks: Numbers, V: Reals, soft: Floats) -> Floats:
        """Return these blocks' G and c, as float32 groups.

        V and `soft`, which has been taken out, are the whole section's.
        """


class Host(Protocol):
    def sections(self, M: int) -> Iterator[Section]:
        """Yield the sections of the first M blocks, in order."""
