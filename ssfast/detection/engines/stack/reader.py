"""Each block's carriers and noise, read a piece at a time."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....core.checks import Floats, Reals, real_array
from ....core.stacks import DaskArray, is_lazy, require_finite_stack, require_same_blocks
from ....kernels.per_block.whitening import find_whiteners, whiten_blocks
from ...running.slabs import release_pages
from ...whitening import Whitener, checked_whitener

Blocks = slice | NDArray[np.intp]
PIECE_VALUES = 1 << 23  # after which the pages of a mapped stack are handed back
_IN_PLACE = np.dtype(np.float64), np.dtype(np.float32)


class White(NamedTuple):
    """Some blocks in white noise, as the Gram kernel reads them."""

    Y: Floats  # L x M
    V: Floats  # M x (L K)
    variances: Floats  # M


def _as_rows(stack: Reals, dtypes: tuple[np.dtype[np.generic], ...]) -> Floats:
    """Each block's matrix as one contiguous row. It is a view where that can be."""
    rows = stack.reshape(len(stack), -1)
    is_contiguous = rows.shape[1] == 1 or rows.strides[1] == rows.itemsize
    if rows.dtype in dtypes and is_contiguous and rows.flags.aligned:
        return rows
    return np.ascontiguousarray(rows, rows.dtype if rows.dtype in dtypes else np.float64)


class BlockModel(NamedTuple):
    """Either of V and the noise may still be one for all blocks."""

    V: Reals  # L x K, or M x L x K
    noise: Whitener | None  # or covariances, as M x L x L or M x 1 x 1; None until it is estimated
    first: int = 0  # the number of its first block

    @property
    def stacks(self) -> dict[str, Reals]:
        named = {"V": self.V, "noise_cov": self.noise}
        return {name: part for name, part in named.items() if getattr(part, "ndim", 0) == 3}  # type: ignore[misc,arg-type]

    @property
    def block_size(self) -> int:
        """The values in the larger of a block's V and its own covariance."""
        return max(math.prod(part.shape[-2:]) for part in (self.V, *self.stacks.values()))

    def require_fit(self, shape: tuple[int, ...]) -> None:
        for name, stack in self.stacks.items():
            require_same_blocks("Y", shape, name, stack.shape)

    def cut(self, start: int, stop: int) -> "BlockModel":
        """For these blocks, which are counted from its own first."""
        parts = {name: stack[start:stop] for name, stack in self.stacks.items()}
        V, noise = parts.get("V", self.V), parts.get("noise_cov", self.noise)
        return BlockModel(V, noise, self.first + start)

    def pieces(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Ranges of blocks that may be in memory at once. For a Dask stack, they are its chunks."""
        stacks: list[DaskArray] = list(self.stacks.values())
        lazy = [stack for stack in stacks if is_lazy(stack)]
        if lazy:
            cuts = np.cumsum(lazy[0].chunks[0]).tolist()
        else:
            values = sum(math.prod(stack.shape[1:]) for stack in stacks)
            cuts = list(range(start, stop, max(PIECE_VALUES // values, 1)))
        return itertools.pairwise([start, *(cut for cut in cuts if start < cut < stop), stop])

    def computed(self) -> "BlockModel":
        """With its Dask stacks in memory."""
        parts = {
            name: real_array(name, np.asanyarray(stack)) for name, stack in self.stacks.items()
        }
        return self._replace(V=parts.get("V", self.V), noise=parts.get("noise_cov", self.noise))

    def release_pages(self) -> None:
        for stack in self.stacks.values():
            release_pages(stack)

    def _numbers(self, blocks: Blocks) -> NDArray[np.intp]:
        own = np.arange(blocks.start, blocks.stop) if isinstance(blocks, slice) else blocks
        return self.first + own

    def _carriers(self, blocks: Blocks, count: int) -> Reals:
        return (
            self.V[blocks] if self.V.ndim == 3 else np.broadcast_to(self.V, (count, *self.V.shape))
        )

    def carriers(self, blocks: NDArray[np.intp]) -> Floats:
        """A checked copy, M x L x K."""
        V = np.ascontiguousarray(self._carriers(blocks, len(blocks)), np.float64)
        require_finite_stack("V", V, self._numbers(blocks))
        return V

    def whiteners(self, blocks: Blocks, count: int) -> Floats:
        """M x L x L, or M x 1 x 1 for white noise."""
        noise = np.asarray(self.noise)
        if noise.ndim < 3:
            return np.broadcast_to(noise, (count, *(noise.shape or (1, 1))))
        covariances = np.ascontiguousarray(noise[blocks], np.float64)
        L = covariances.shape[1]
        if L == 1:
            usable = ((covariances > 0) & (covariances < np.inf)).ravel()
            sound = count if usable.all() else int(usable.argmin())
            T = covariances[:sound] ** -0.5
        else:
            T = np.empty(covariances.shape)
            sound = find_whiteners(covariances, np.zeros(L), np.zeros((L, L)), T)
        if sound < count:
            raise ValueError(
                f"block {self._numbers(blocks)[sound]}: {_fault_of(covariances[sound])}"
            )
        return T

    def whitened(self, Y: Floats, blocks: slice) -> White:
        """`Y` holds just these blocks."""
        L, M = Y.shape
        Y = Y.astype(np.float64, copy=False)
        V = self._carriers(blocks, M)
        if isinstance(self.noise, float):
            return White(Y, _as_rows(V, _IN_PLACE), np.full(M, 1 / self.noise / self.noise))
        T = self.whiteners(blocks, M)
        if T.shape[1] == 1:
            with np.errstate(over="ignore"):
                return White(Y, _as_rows(V, _IN_PLACE), np.square(1 / T.ravel()))
        white = White(np.empty((L, M)), np.empty((M, L * V.shape[2])), np.ones(M))
        whiten_blocks(Y, _as_rows(V, _IN_PLACE[:1]), _as_rows(T, _IN_PLACE[:1]), white.Y, white.V)
        return white


def _fault_of(covariance: Floats) -> str:
    """In the words that a call for this block alone would use."""
    try:
        checked_whitener(covariance.squeeze(), len(covariance))
    except ValueError as error:
        return str(error)
    return "noise_cov is not positive definite"
