"""The slabs that kernels read, and how to cut an array of any size or layout into them."""

import mmap
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.checks import Bits, Floats, Reals, require_finite
from ...core.stacks import require_usable_prior

IN_PLACE = 1 << 24  # elements in a slab that is read where it lies
MAPPED = 1 << 22  # the same from a file, where a slab counts as resident memory
COPIED = 1 << 19  # elements in a slab that needs a copy or temporaries
PART = 1 << 18  # elements of Y that are copied out together for another kernel
INTERVAL = 0.25  # seconds between two reports of progress
_KERNEL_DTYPES = np.dtype(np.float64), np.dtype(np.float32)
_NO_PRIOR = np.empty((0, 0))
RATIOS_UNFINISHED = 3  # the status of an exact answer whose soft search ran out


class Slab(NamedTuple):
    """Some consecutive blocks, float32 or float64 with contiguous rows, and their results."""

    Y: Floats
    bits: Bits
    status: NDArray[np.uint8]  # in the end 1 for an exact answer, and otherwise 0
    first: int = 0  # the first block's number, for error messages
    nodes: NDArray[np.int64] | None = None
    llr: Floats | None = None
    prior: Floats | None = None  # float64 with contiguous rows: K x M, or K x 1 for all blocks

    @classmethod
    def of(cls, Y: Floats, K: int) -> "Slab":
        return cls(Y, np.empty((K, Y.shape[1]), np.int8), np.empty(Y.shape[1], np.uint8))

    def cut(self, start: int, stop: int) -> "Slab":
        """Return a view of these blocks, which are counted from the slab's first."""
        own = slice(start, stop)
        return Slab(
            self.Y[:, own],
            self.bits[:, own],
            self.status[own],
            self.first + start,
            None if self.nodes is None else self.nodes[own],
            None if self.llr is None else self.llr[:, own],
            prior_of(self.prior, own),
        )

    def copy_of(self, blocks: NDArray[np.intp], *, whole: bool = False) -> "Slab":
        """Return a checked float64 copy of these blocks: their bits and status, or `whole`."""
        Y = _columns(self.Y, blocks).astype(np.float64, copy=False)
        require_finite("Y", Y, blocks + self.first)
        copy = Slab(Y, _columns(self.bits, blocks), self.status[blocks])
        if not whole:
            return copy
        prior = self.prior
        if prior is not None and prior.shape[1] > 1:
            prior = _columns(prior, blocks)
        if prior is not None:
            require_usable_prior(prior, blocks + self.first)
        return copy._replace(
            nodes=None if self.nodes is None else self.nodes[blocks],
            llr=None if self.llr is None else _columns(self.llr, blocks),
            prior=prior,
        )

    def prior_or_none(self) -> Floats:
        """Return the prior as the kernels take it, which is empty if there is none."""
        return _NO_PRIOR if self.prior is None else self.prior

    def pieces_to_copy(self) -> Iterator["Slab"]:
        """Yield the slab in pieces that are small enough for temporary copies."""
        step = _whole_tiles(COPIED, len(self.Y), len(self.bits))
        return (self.cut(start, start + step) for start in range(0, len(self.status), step))

    def require_finite(self) -> None:
        require_finite("Y", self.Y, range(self.first, self.first + self.Y.shape[1]))


def prior_of(prior: Reals | None, blocks: slice) -> Reals | None:
    """Return the prior of these blocks. One with a single column is that of all blocks."""
    return prior if prior is None or prior.shape[1] == 1 else prior[:, blocks]


def _whole_tiles(elements: int, L: int, K: int) -> int:
    """Count blocks in whole tiles of the kernels, so that no cut changes how they are grouped."""
    return max(1, elements // max(L, K, 8) // 1024) * 1024


def _columns(array: Reals, blocks: NDArray[np.intp]) -> Reals:
    # `take` is the quicker, but would first copy the whole of an array that is not contiguous.
    return array.take(blocks, 1) if array.flags.c_contiguous else array[:, blocks].copy("C")


def parts_of(
    slab: Slab, chosen: NDArray[np.bool_], *, whole: bool = False
) -> Iterator[tuple[NDArray[np.intp], Slab]]:
    """Yield the chosen blocks' numbers and `copy_of` them, and copy each part's results back."""
    blocks = chosen.nonzero()[0]
    step = PART // max(len(slab.Y), len(slab.bits))
    for start in range(0, len(blocks), step):
        these = blocks[start : start + step]
        part = slab.copy_of(these, whole=whole)
        yield these, part
        slab.bits[:, these], slab.status[these] = part.bits, part.status
        if slab.nodes is not None and part.nodes is not None:
            slab.nodes[these] = part.nodes
        if slab.llr is not None and part.llr is not None:
            slab.llr[:, these] = part.llr


def has_contiguous_rows(array: Reals) -> bool:
    return array.strides[1] == array.itemsize and array.flags.aligned


def is_one_slab(Y: Reals, bits: Bits) -> bool:
    """Say whether the kernels can take these arrays as they are, all at once."""
    if not (0 < Y.size + bits.size <= COPIED and Y.dtype in _KERNEL_DTYPES):
        return False
    return Y.flags.carray and bits.flags.c_contiguous and type(bits) is np.ndarray


def _shared_mapping(array: Reals) -> mmap.mmap | None:
    owner = array
    while isinstance(owner.base, np.ndarray):
        owner = owner.base
    # A copy-on-write mapping would lose its changes with its pages.
    shared = isinstance(owner, np.memmap) and owner.mode != "c"
    return owner.base if shared and isinstance(owner.base, mmap.mmap) else None


def is_mapped(array: Reals) -> bool:
    return _shared_mapping(array) is not None


def release_pages(array: Reals) -> None:
    """If `array` is a view of a mapped file, hand its pages back to the system's file cache."""
    if (mapping := _shared_mapping(array)) is not None and hasattr(mmap, "MADV_DONTNEED"):
        mapping.madvise(mmap.MADV_DONTNEED)


def slabs(Y: Reals, K: int, *, small: bool, paced: bool) -> Iterator[tuple[slice, Reals]]:
    """Yield (blocks, Y[:, blocks]) as float32 or float64 with contiguous rows.

    If `paced`, each slab is sized to take the caller about INTERVAL seconds.
    """
    L, M = Y.shape
    native = Y.dtype in _KERNEL_DTYPES
    dtype = Y.dtype if native else np.float64
    in_place = native and has_contiguous_rows(Y)
    elements = COPIED if small or not in_place else IN_PLACE
    if Y.size > MAPPED and is_mapped(Y):
        elements = min(elements, MAPPED)
    most = _whole_tiles(elements, L, K)
    least = 1024 if K <= 16 else 256
    start = 0
    step = least if paced else most
    while start < M:
        blocks = slice(start, start + step)
        began = time.perf_counter()
        yield blocks, Y[:, blocks] if in_place else np.array(Y[:, blocks], dtype, order="C")
        if step < M:
            release_pages(Y)
        start += step
        if paced:
            wanted = min(step * INTERVAL / (time.perf_counter() - began + 1e-9), 8 * step, most)
            step = max(1, int(wanted) // least) * least
