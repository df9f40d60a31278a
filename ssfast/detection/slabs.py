"""Walk an array of any size, dtype and layout in slabs that the kernels can read."""

import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

IN_PLACE = 1 << 23  # elements in a slab that is read where it lies
COPIED = 1 << 19  # elements in a slab that needs a copy or temporaries
_KERNEL_DTYPES = np.dtype(np.float64), np.dtype(np.float32)


def has_contiguous_rows(array: NDArray[Any]) -> bool:
    return array.strides[1] == array.itemsize and array.flags.aligned


def release_pages(array: NDArray[Any]) -> None:
    """If `array` is a view of a mapped file, hand its pages back to the system's file cache."""
    owner: Any = array.base
    while isinstance(owner, np.ndarray):
        # A copy-on-write mapping would lose its changes.
        shared = isinstance(owner, np.memmap) and owner.mode != "c"
        if shared and isinstance(owner.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            owner.base.madvise(mmap.MADV_DONTNEED)
        owner = owner.base


def slabs(Y: NDArray[Any], K: int, small: bool) -> Iterator[tuple[slice, NDArray[Any]]]:
    """Yield (blocks, Y[:, blocks]) as float32 or float64 with contiguous rows."""
    L, M = Y.shape
    dtype = Y.dtype if Y.dtype in _KERNEL_DTYPES else _KERNEL_DTYPES[0]
    in_place = Y.dtype == dtype and has_contiguous_rows(Y)
    elements = IN_PLACE if in_place and not small else COPIED
    # A whole number of the kernels' tiles, so that slabs never change how blocks are grouped.
    step = max(1, elements // max(L, K, 8) // 1024) * 1024
    for start in range(0, M, step):
        blocks = slice(start, start + step)
        yield blocks, Y[:, blocks] if in_place else np.array(Y[:, blocks], dtype, order="C")
        if step < M:
            release_pages(Y)
