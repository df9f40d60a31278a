"""How a file is cut into blocks: which mix of its channels, from where, and how large."""

import functools
from typing import NamedTuple

import numpy as np

from ..core.basis import dct_matrix, zigzag_basis
from ..core.checks import MAX_L, Floats, one_or_many, real_number, whole_number
from .kinds import BadFileError, FilePath

Weights = tuple[float, ...]  # one for each channel
Origin = tuple[int, int] | int

USUAL_SIDE, USUAL_LENGTH = 8, 64
LARGEST_SIDE, LONGEST_FRAME = 32, MAX_L

_frame_basis = functools.lru_cache(maxsize=4)(dct_matrix)


class Framing(NamedTuple):
    """How a file is cut into blocks.

    None stands for the usual: luma or the mean of the channels, the very start, and 8 or 64.
    """

    channels: Weights | None = None
    origin: Origin | None = None
    size: int | None = None

    @classmethod
    def checked(
        cls, channels: object = None, origin: object = None, size: object = None
    ) -> "Framing":
        """Check a framing, as far as that can be done without the file."""
        weights = None
        if channels is not None:
            listed = one_or_many(channels)
            weights = tuple(real_number("each of channels", w, -1e6, 1e6) for w in listed)
            if not any(weights):
                raise ValueError("channels needs a weight that is not zero")
        place: Origin | None = None
        if origin is not None:
            listed = one_or_many(origin)
            numbers = [whole_number("origin", number, least=0) for number in listed]
            if len(numbers) not in (1, 2):
                raise ValueError(f"origin is a row and a column, or a sample, not {origin!r}")
            place = numbers[0] if len(numbers) == 1 else (numbers[0], numbers[1])
        return cls(
            weights, place, None if size is None else whole_number("size", size, 2, LONGEST_FRAME)
        )

    @property
    def side(self) -> int:
        return self.size or USUAL_SIDE

    @property
    def length(self) -> int:
        return self.size or USUAL_LENGTH

    @property
    def corner(self) -> tuple[int, int]:
        return self.origin if isinstance(self.origin, tuple) else (0, 0)

    @property
    def first_sample(self) -> int:
        return self.origin if isinstance(self.origin, int) else 0

    def block_size(self, kind: str) -> int:
        """Return the samples in an "image" block or an "audio" frame."""
        return self.length if kind == "audio" else self.side**2

    def require_fit(self, path: FilePath, kind: str, channels: int) -> None:
        """Refuse a framing that does not suit the file.

        `channels` counts the file's colours or its audio channels.
        """
        if self.channels is not None and len(self.channels) != channels:
            given = len(self.channels)
            raise BadFileError(
                path, f"channels needs {channels} weight(s) for this file, not {given}"
            )
        if self.origin and isinstance(self.origin, tuple) != (kind == "image"):
            needed = "a row and a column" if kind == "image" else "one sample's number"
            raise BadFileError(path, f"origin must be {needed} for this file")

    def basis(self, kind: str, L: int, start: int | None) -> Floats:
        """Return the L x N basis of the DCT coefficients start..start+L-1 of an "image" block or an
        "audio" frame.
        """
        if kind == "audio":
            whole = _frame_basis(self.length)
        else:
            whole = zigzag_basis(whole_number("an image's size", self.side, most=LARGEST_SIDE))
        L = whole_number("L", L, most=len(whole))
        last = len(whole) - L
        first = last if start is None else whole_number("start", start, least=0, most=last)
        return whole[first : first + L]


USUAL = Framing()


def shares_of(weights: Weights) -> Weights:
    """Return how much each channel moves, at least cost, when their mix is to move by 1."""
    return tuple((np.array(weights) / np.dot(weights, weights)).tolist())
