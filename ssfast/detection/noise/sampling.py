"""The blocks that an estimate reads: all of a small Y, and evenly spread runs of a large one."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from ...core.checks import Reals
from ...core.stacks import is_lazy
from ..running.slabs import is_mapped, release_pages

RUN = 16  # blocks. A photograph's neighbours are alike, so longer runs tell less
RUNS_AT_ONCE = 32  # from a file, of which the system maps far more than is read


class Sample(NamedTuple):
    runs: int
    length: int
    step: int

    @classmethod
    def of(cls, M: int, wanted: int) -> "Sample":
        runs = max(wanted // RUN, 2)
        if runs * (RUN + 2) > M:
            return cls(1, M, M)
        # An odd step moves across the columns of a picture.
        return cls(runs, RUN, ((M - RUN) // (runs - 1) - 1) | 1)

    def numbers(self) -> NDArray[np.intp]:
        return np.asarray(
            (self.step * np.arange(self.runs)[:, None] + np.arange(self.length)).ravel()
        )

    def taken(self, array: Reals, axis: int) -> Reals:
        """Take the sample from an array, along the axis of its blocks. A Dask array stays lazy."""
        if self.runs == 1:
            return array
        if is_lazy(array):
            return array[:, self.numbers()] if axis else array[self.numbers()]
        before, after = array.shape[:axis], array.shape[axis + 1 :]
        strides = *array.strides[:axis], self.step * array.strides[axis], *array.strides[axis:]
        runs = as_strided(array, (*before, self.runs, self.length, *after), strides)
        copy = np.empty(runs.shape, array.dtype)
        at_once = RUNS_AT_ONCE if is_mapped(array) else self.runs
        for first in range(0, self.runs, at_once):
            these = (*[slice(None)] * axis, slice(first, first + at_once))
            copy[these] = runs[these]
            release_pages(array)
        return copy.reshape(*before, -1, *after)
