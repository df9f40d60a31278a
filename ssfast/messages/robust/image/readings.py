"""Read one spectrum at each of some poses."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ....core.checks import Floats
from ...key import Key
from ..payload import PayloadReader
from .poses import is_near
from .spectrum import Alignment, Spectrum, aligned, read_cells
from .tile import PatternTile

_CLEARLY_BETTER = 1.0  # in standard deviations of the match


class PoseReading(NamedTuple):
    alignment: Alignment
    message: bytes | None


def adds_to(earlier: list[Alignment], new: Alignment) -> bool:
    """Say whether this reading has another pose than the others, or matches clearly better."""
    return all(
        new.match > old.match + _CLEARLY_BETTER for old in earlier if is_near(new.pose, old.pose)
    )


def readings(
    spectrum: Spectrum, poses: Iterable[Floats], key: Key, payloads: PayloadReader
) -> Iterator[PoseReading]:
    """Give a reading for each pose at which the pilots are there, unless a pose beside it matched
    better.
    """
    tile = PatternTile.of(key)
    earlier = list[Alignment]()
    for pose in poses:
        new = aligned(spectrum, tile, pose)
        if new is not None and adds_to(earlier, new):
            earlier.append(new)
            yield PoseReading(new, payloads.read(read_cells(spectrum, tile, new)))
