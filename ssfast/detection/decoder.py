"""`decode` and `Decoder`: check the arguments, pick the detector, and stream the blocks."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..checks import Bits, carrier_matrix, real_matrix, require_matching_rows
from ..parallel import resolve_workers
from ..results import DecodeResult
from .detectors import Detector, detector_for, estimated_detector
from .lazy import decode_lazily, is_lazy
from .noise import NoiseEstimate
from .options import checked_options
from .stream import run_detector
from .whitening import checked_whitener


class Decoder:
    """A detector with its carriers factored once. Picklable, and safe to share among threads.

    It takes the arguments of `decode`. With `noise_cov=None` there is nothing to factor ahead:
    each call estimates the noise from its own `Y`.

    >>> decoder = Decoder([[1.0, 0.6], [0.0, 0.8]], noise_cov=0.1)
    >>> decoder.decode([[0.5], [-0.7]]).bits.ravel().tolist()
    [1, -1]
    """

    def __init__(
        self,
        V: ArrayLike,
        *,
        method: str = "sd",
        noise_cov: ArrayLike | None = None,
        ordering: str | None = None,
        regularize: bool | None = None,
        radius: str | None = None,
        max_nodes: int | None = None,
        count_nodes: bool = False,
        soft: bool = False,
        workers: int | None = None,
    ) -> None:
        self._V = carrier_matrix(V).copy()
        self._options = checked_options(
            method, ordering, regularize, radius, max_nodes, count_nodes, soft
        )
        # None stays None, so that a copy sent to another machine counts that machine's cores.
        self._workers = None if workers is None else resolve_workers(workers)
        self._detector: Detector | None = None
        if noise_cov is not None:
            whitener = checked_whitener(noise_cov, len(self._V))
            self._detector = detector_for(self._V, whitener, self._options)
        elif method != "sd":
            detector_for(self._V, 1.0, self._options)  # refuses dependent carriers now, not later

    def decode(self, Y: ArrayLike, out: Bits | None = None) -> DecodeResult:
        """Decode Y (L x M). `out`, an int8 K x M array or memory map, receives the bits."""
        V, options, detector = self._V, self._options, self._detector
        if is_lazy(Y):
            return decode_lazily(Y, V, options, detector, out)
        Y = real_matrix("Y", Y)
        require_matching_rows("Y", Y.shape, V)
        bits = _bits_array(out, V.shape[1], Y)
        workers = self._workers or resolve_workers(None)
        if detector is None and Y.shape[1]:
            detector = estimated_detector(V, NoiseEstimate.sampled(Y, V, workers), options)
        return run_detector(detector, options, Y, bits, workers)


def _bits_array(out: Any, K: int, Y: NDArray[Any]) -> Bits:
    shape = K, Y.shape[1]
    if out is None:
        return np.empty(shape, np.int8)
    if not isinstance(out, np.ndarray) or out.dtype != np.int8 or out.shape != shape:
        raise ValueError(f"out must be an int8 array of shape {shape}")
    if not out.flags.writeable:
        raise ValueError("out is read-only")
    if np.may_share_memory(out, Y):
        raise ValueError("out overlaps Y")
    return out


def decode(
    Y: ArrayLike,
    V: ArrayLike,
    *,
    method: str = "sd",
    noise_cov: ArrayLike | None = None,
    ordering: str | None = None,
    regularize: bool | None = None,
    radius: str | None = None,
    max_nodes: int | None = None,
    count_nodes: bool = False,
    soft: bool = False,
    workers: int | None = None,
    out: Bits | None = None,
) -> DecodeResult:
    """Recover the bits B (K x M of +-1) from Y = V B + Z.

    Parameters
    ----------
    Y : L x M, one column a block. An array, a list, a memory map or a Dask array.
    V : L x K, the carriers times their amplitudes.
    method : "zf", "mmse", "sic", or "sd", which is exact maximum likelihood.
    noise_cov : the second moment of Z, as an L x L matrix or a variance. None estimates it.
    ordering : "none", "norm" or "vblast", for "sic" (default "norm") and "sd" ("vblast").
    regularize : factor [V; I] instead of V, for "sic" (default False) and "sd" (True).
    radius : the point that sets the first radius of "sd": "sic" (default) or "mmse".
    max_nodes : the search's budget for a block; 10,000,000 by default.
    count_nodes : report each block's nodes, at the price of a slower kernel.
    soft : also return log-likelihood ratios.
    workers : threads; None uses every usable core. The answer does not depend on it.
    out : an int8 K x M array or memory map to receive the bits.

    The detectors are those of Yang et al., "Lattice-Aided Extraction of Spread-Spectrum Hidden
    Data", sections III and IV.

    >>> decode([[0.5], [-0.7]], [[1.0, 0.6], [0.0, 0.8]], noise_cov=0.1).bits.ravel().tolist()
    [1, -1]
    """
    decoder = Decoder(
        V,
        method=method,
        noise_cov=noise_cov,
        ordering=ordering,
        regularize=regularize,
        radius=radius,
        max_nodes=max_nodes,
        count_nodes=count_nodes,
        soft=soft,
        workers=workers,
    )
    return decoder.decode(Y, out)
