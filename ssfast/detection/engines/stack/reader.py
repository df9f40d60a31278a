"""Read and check each block's carriers and noise, in the forms that the kernels take."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....core.checks import Floats, Reals
from ....core.stacks import carriers_of, is_stack, require_finite_stack
from ....kernels.per_block.whitening import find_whiteners, whiten_blocks
from ...whitening import Whitener, checked_whitener

Blocks = slice | NDArray[np.intp]
MOST_WHITENED = 1e5  # with larger entries, rounding could make I + V V' singular
_IN_PLACE = np.dtype(np.float64), np.dtype(np.float32)


class White(NamedTuple):
    """Some blocks in white noise, as the Gram kernel reads them."""

    Y: Floats  # L x M
    V: Floats  # M x (L K)
    variances: Floats  # M


def _as_rows(stack: Reals, dtypes: tuple[np.dtype[np.generic], ...]) -> Floats:
    """Return each block's matrix as one contiguous row, without a copy where that can be."""
    rows = stack.reshape(len(stack), -1)
    is_contiguous = rows.shape[1] == 1 or rows.strides[1] == rows.itemsize
    if rows.dtype in dtypes and is_contiguous and rows.flags.aligned:
        return rows
    return np.ascontiguousarray(rows, rows.dtype if rows.dtype in dtypes else np.float64)


class StackReader(NamedTuple):
    """Gives each block's carriers and whitener. Either may still be one for all blocks."""

    V: Reals  # L x K, or M x L x K
    noise: Whitener  # or covariances, as M x L x L or M x 1 x 1
    first: int = 0  # the number of its first block
    gain_variance: float = 0.0  # this multiple of a block's V V' is added to the one noise

    @property
    def block_size(self) -> int:
        """The number of values in a block's V, or in its own covariance if that is larger."""
        L, K = self.V.shape[-2:]
        has_own_covariance = self.gain_variance or np.shape(self.noise)[1:] == (L, L)
        return L * max(K, L if has_own_covariance else 1)

    def _numbers(self, blocks: Blocks) -> NDArray[np.intp]:
        own = np.arange(blocks.start, blocks.stop) if isinstance(blocks, slice) else blocks
        return self.first + own

    def _carriers(self, blocks: Blocks, count: int) -> Reals:
        return np.broadcast_to(carriers_of(self.V, blocks), (count, *self.V.shape[-2:]))

    def carriers(self, blocks: NDArray[np.intp]) -> Floats:
        """Return a checked float64 copy of these blocks' carriers, as M x L x K."""
        V = np.ascontiguousarray(self._carriers(blocks, len(blocks)), np.float64)
        require_finite_stack("V", V, self._numbers(blocks))
        return V

    def whiteners(self, blocks: Blocks, count: int) -> Floats:
        """Return these blocks' whiteners, as M x L x L, or M x 1 x 1 for white noise."""
        noise = np.asarray(self.noise)
        if self.gain_variance:
            return self._blind_to_gain(noise, self._carriers(blocks, count))
        if not is_stack(noise):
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

    def _blind_to_gain(self, T: Floats, V: Reals) -> Floats:
        """Return the whiteners of the noise of T plus each block's `gain_variance` times V V'."""
        L = len(T)
        white = np.nan_to_num(T @ V).clip(-MOST_WHITENED, MOST_WHITENED)
        covariances = self.gain_variance * white @ white.swapaxes(1, 2) + np.eye(L)
        further = np.empty(covariances.shape)
        find_whiteners(covariances, np.zeros(L), np.zeros((L, L)), further)
        return further @ T

    def whitened(self, Y: Floats, blocks: slice) -> White:
        """Whiten these blocks, which are all that `Y` holds."""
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
    """Say what is wrong with a covariance, as a call for its block alone would."""
    try:
        checked_whitener(covariance.squeeze(), len(covariance))
    except ValueError as error:
        return str(error)
    return "noise_cov is not positive definite"
