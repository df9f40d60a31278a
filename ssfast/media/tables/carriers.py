"""Carriers and covariances as users keep them, where a stack's blocks may be first or last."""

import functools
import os
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import MAX_K, MAX_L, Reals, carrier_matrix, real_array
from ...core.stacks import shape_text
from ..kinds import FilePath, extension
from ..source import Source
from .matrix import read_matrix

MOST_OVERLOAD = 4  # K over L: a layout with more is not worth a warning


def _is_matlab(path: FilePath) -> bool:
    return Source.of(path).format == "MAT" or extension(path) == ".mat"


def _has_one_length(V: Reals) -> bool:
    lengths = np.linalg.norm(V[:4].astype(np.float64), axis=1)
    return bool(np.ptp(lengths) <= 1e-6 * lengths.max())


def _looks_drawn_by_us(first: Reals, last: Reals) -> bool:
    """Say whether a stack has the layout that `make_carriers` gives.

    `make_carriers` gives every carrier one length. Chips of +-1 have that in both layouts.
    """
    if not first.size or first.shape[2] > MAX_K or not _has_one_length(first):
        return False
    return not _has_one_length(last) or len(first) >= len(last)


class Carriers:
    """Carriers of L x K, or a stack, whose layout may only show beside the data."""

    def __init__(self, V: ArrayLike | FilePath) -> None:
        self._file: tuple[str, int] | None = None
        self.pages_last = False  # where both layouts fit
        if isinstance(V, str | os.PathLike):
            self._file = os.path.abspath(V), os.stat(V).st_mtime_ns
            self.pages_last = _is_matlab(V)
            V = read_matrix(V, "V")
        array = real_array("V", V)
        self.array = array if array.ndim == 3 else carrier_matrix(array)
        if self.is_stack and not self._layouts(MAX_L):
            raise self._refusal(f"from 1 to {MAX_L}")

    @property
    def is_stack(self) -> bool:
        return self.array.ndim == 3

    def __reduce__(self) -> tuple[Callable[..., "Carriers"], tuple[object, ...]]:
        """Pickle a stack by its path. A stack is large, so a worker opens its file for itself."""
        if self._file is not None and self.is_stack:
            return _reopened, self._file
        return Carriers, (self.array,)

    def _layouts(self, most_rows: int) -> list[Reals]:
        """Return the layouts that are within the limits, as M x L x K, the likelier first."""
        first = self.array
        last = np.moveaxis(self.array, 2, 0)
        is_overloaded = first.shape[2] > first.shape[1] and last.shape[2] <= last.shape[1]
        is_last = self.pages_last or (is_overloaded and not _looks_drawn_by_us(first, last))
        layouts = [last, first] if is_last else [first, last]
        return [V for V in layouts if V.size and V.shape[1] <= most_rows and V.shape[2] <= MAX_K]

    def _refusal(self, rows: str) -> ValueError:
        return ValueError(
            f"V is {shape_text(self.array.shape)}, but a stack must be M x L x K or L x K x M, "
            f"with L {rows} and K from 1 to {MAX_K}"
        )

    def for_band(self, block_size: int) -> Reals:
        """Return the carriers for an image or audio file whose blocks have so many values."""
        if not self.is_stack:
            return self.array
        if not (layouts := self._layouts(block_size)):
            raise self._refusal(f"from 1 to {block_size}")
        return self._first_of(layouts)

    def for_matrix(self, shape: tuple[int, ...]) -> Reals:
        """Return the carriers for a Y of this shape."""
        if not self.is_stack:
            return self.array
        L, M = shape
        if not (layouts := [V for V in self._layouts(MAX_L) if V.shape[1] == L]):
            raise self._refusal(f"= {L}, as Y has,")
        return self._first_of([V for V in layouts if len(V) == M] or layouts)

    def for_study(self) -> Reals:
        """Return the carriers where there is no data to tell a stack's layout by."""
        return self._first_of(self._layouts(MAX_L)) if self.is_stack else self.array

    def _first_of(self, layouts: list[Reals]) -> Reals:
        V = layouts[0]
        _, other_L, other_K = layouts[-1].shape
        is_plainly_matlabs = self.pages_last and other_K > MOST_OVERLOAD * other_L
        if len(layouts) > 1 and V.size > 1 and not is_plainly_matlabs:
            M, L, K = V.shape
            way = "M x L x K" if V is self.array else "L x K x M"
            warnings.warn(
                f"V is {shape_text(self.array.shape)}, which fits both ways; it is read as {way}, "
                f"with M = {M}, L = {L} and K = {K}",
                stacklevel=2,
            )
        return V


@functools.lru_cache(maxsize=1)
def _reopened(path: str, changed: int) -> Carriers:
    if os.stat(path).st_mtime_ns != changed:
        raise ValueError(f"{path} has changed since the run began")
    return Carriers(path)


def read_noise_cov(path: FilePath) -> Reals:
    """Read a variance, a vector of them, a matrix, or a stack with its blocks first."""
    stored = read_matrix(path, "Rz")
    if stored.ndim < 3:
        return stored.squeeze() if 1 in stored.shape else stored
    rows, middle, columns = stored.shape
    is_last = rows == middle and (middle != columns or _is_matlab(path))
    return np.moveaxis(stored, 2, 0) if is_last else stored
