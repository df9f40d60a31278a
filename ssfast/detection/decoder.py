"""`decode` and `Decoder`: check the arguments, pick the detector, and stream the blocks."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import (
    Bits,
    Progress,
    Reals,
    check_progress,
    real_matrix,
    require_matching_rows,
)
from ..core.parallel import resolve_workers
from ..core.results import DecodeResult
from ..core.stacks import array_or_stack, checked_carriers, is_lazy, require_covariance_stack
from .detectors import Detector, detector_for, estimated_detector
from .engines.stack.engine import PerBlock
from .engines.stack.reader import BlockModel
from .noise.estimate import NoiseEstimate, prepare_estimate
from .old_pickles import State, upgraded
from .options import Method, Radius, checked_options
from .per_block.noise import StackNoise
from .plan import Ordering
from .running.lazy import decode_lazily, lazy_matrix
from .running.stream import run_detector
from .whitening import Whitener, checked_whitener


class Decoder:
    """A detector with its carriers factored once. Picklable, and safe to share among threads.

    Parameters
    ----------
    V : array, L x K or M x L x K
        The carriers times their amplitudes. A stack is not copied, and not factored ahead.
    noise_cov : float or array, optional
        As for `decode`. With None there is nothing to factor ahead: each call estimates the
        noise from its own Y.
    method, ordering, regularize, radius, max_nodes, count_nodes, soft, tune, workers
        As for `decode`.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.

    Examples
    --------
    >>> decoder = ssfast.Decoder([[1.0, 0.6], [0.0, 0.8]], noise_cov=0.1)
    >>> decoder.decode([[0.5], [-0.7]]).bits.ravel().tolist()
    [1, -1]
    """

    def __init__(
        self,
        V: ArrayLike,
        *,
        method: Method = "sd",
        noise_cov: ArrayLike | None = None,
        ordering: Ordering | None = None,
        regularize: bool | None = None,
        radius: Radius | None = None,
        max_nodes: int | None = None,
        count_nodes: bool = False,
        soft: bool = False,
        tune: bool = False,
        workers: int | None = None,
    ) -> None:
        self._V = checked_carriers(V)
        if self._V.ndim == 2:  # a stack may be huge, and is read where it lies
            self._V = self._V.copy()
        self._options = checked_options(
            method,
            ordering=ordering,
            regularize=regularize,
            radius=radius,
            max_nodes=max_nodes,
            count_nodes=count_nodes,
            soft=soft,
            tune=tune,
        )
        # None stays None, so that a copy sent to another machine counts that machine's cores.
        self._workers = None if workers is None else resolve_workers(workers)
        self._detector: Detector | None = None
        self._model: BlockModel | None = None  # where anything changes with each block
        noise: Whitener | None = None
        if noise_cov is not None:
            noise = noise_cov = array_or_stack("noise_cov", noise_cov)
            if noise_cov.ndim == 3:
                require_covariance_stack(noise_cov.shape, self._V)
            else:
                noise_cov = noise_cov.astype(np.float64)
                noise = checked_whitener(noise_cov, self._V.shape[-2])
        if (model := BlockModel(self._V, noise)).stacks:
            self._model = model
            self._detector = None if noise is None else PerBlock(model, self._options)
        elif noise is not None:
            self._detector = detector_for(self._V, noise, self._options)
        elif method != "sd":
            detector_for(self._V, 1.0, self._options)  # refuses dependent carriers now, not later
        # A pickle holds only these, so that it outlives any change to the detectors.
        self._pickled: State = {
            "V": self._V,
            "method": method,
            "noise_cov": noise_cov,
            "ordering": ordering,
            "regularize": regularize,
            "radius": radius,
            "max_nodes": max_nodes,
            "count_nodes": count_nodes,
            "soft": soft,
            "tune": tune,
            "workers": workers,
        }

    def __getstate__(self) -> State:
        return self._pickled

    def __setstate__(self, state: State) -> None:
        if "V" in state:
            Decoder.__init__(self, **state)
            return
        self._V = state["_V"]
        self._workers = state["_workers"]
        self._pickled = state
        self._options, self._detector = upgraded(state)
        self._model = None

    def decode(
        self, Y: ArrayLike, out: Bits | None = None, *, progress: Progress | None = None
    ) -> DecodeResult:
        """Recover the bits of these blocks.

        Parameters
        ----------
        Y : array, L x M
            One column a block. An array, a list, a memory map or a Dask array.
        out : int8 array, K x M, optional
            An array or a memory map to receive the bits.
        progress : callable, optional
            As for `decode`.

        Returns
        -------
        DecodeResult
            `bits`, and as asked for `exact`, `nodes` and `llr`.

        Raises
        ------
        ValueError
            If an argument is unusable. The message names it.

        Examples
        --------
        >>> ssfast.Decoder([[2.0]], noise_cov=1).decode([[1.5, -0.1]]).bits.tolist()
        [[1, -1]]
        """
        V = self._V
        options = self._options
        detector = self._detector
        model = self._model
        check_progress(progress)
        Y = lazy_matrix(Y) if is_lazy(Y) else real_matrix("Y", Y)
        if V.ndim == 2:
            require_matching_rows("Y", Y.shape, V)
        if model is not None:
            model.require_fit(Y.shape)
        if is_lazy(Y):
            if progress is not None:
                raise ValueError("progress cannot be used with a Dask array; use Dask's own")
            if out is not None:
                raise ValueError(
                    "out cannot be used with a Dask array; call result.bits.store(out)"
                )
            return decode_lazily(Y, V, options, detector, model)
        bits = bits_array(out, V.shape[-1], Y)
        workers = self._workers or resolve_workers(None)
        if detector is None and Y.shape[1]:
            if model is not None:
                detector = StackNoise.sampled(Y, V, workers).detector(model, options)
            else:
                if options.method in ("sd", "sic"):
                    prepare_estimate(workers)
                detector = estimated_detector(V, NoiseEstimate.sampled(Y, V, workers), options)
        return run_detector(detector, options, Y, bits, workers, progress=progress)


def bits_array(out: object, K: int, Y: Reals) -> Bits:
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
    method: Method = "sd",
    noise_cov: ArrayLike | None = None,
    ordering: Ordering | None = None,
    regularize: bool | None = None,
    radius: Radius | None = None,
    max_nodes: int | None = None,
    count_nodes: bool = False,
    soft: bool = False,
    tune: bool = False,
    workers: int | None = None,
    out: Bits | None = None,
    progress: Progress | None = None,
) -> DecodeResult:
    """Recover the bits B (K x M of +-1) from Y = V B + Z.

    The detectors are those of Yang et al., "Lattice-Aided Extraction of Spread-Spectrum Hidden
    Data", sections III and IV.

    Parameters
    ----------
    Y : array, L x M
        One column a block. An array, a list, a memory map or a Dask array.
    V : array, L x K or M x L x K
        The carriers times their amplitudes: for all blocks, or a stack with a matrix for each.
    method : {"sd", "sic", "mmse", "zf"}
        "sd" is exact maximum likelihood.
    noise_cov : float or array, optional
        The second moment of Z: a variance, L variances, or an L x L matrix. For each block its
        own: M x 1 x 1 or M x L x L. None estimates one for all blocks.
    ordering : {"none", "norm", "vblast"}, optional
        For "sic" (default "norm") and "sd" (default "vblast").
    regularize : bool, optional
        Factor [V; I] instead of V. For "sic" (default False) and "sd" (default True).
    radius : {"sic", "mmse"}, optional
        The point that sets the first radius of "sd".
    max_nodes : int, optional
        The search's budget for a block; 10,000,000 by default.
    count_nodes : bool
        Report each block's nodes, at the price of a slower kernel.
    soft : bool
        Also return log-likelihood ratios.
    tune : bool
        For "sd": give every block its own regularisation and order, which otherwise only hard
        blocks get. The answer is the same. With `count_nodes`, it counts that search.
    workers : int, optional
        Threads. None uses every usable core. The answer does not depend on it.
    out : int8 array, K x M, optional
        An array or a memory map to receive the bits.
    progress : callable, optional
        Called as progress(done, total), in blocks, a few times a second.

    Returns
    -------
    DecodeResult
        `bits`, and as asked for `exact`, `nodes` and `llr`.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.

    Examples
    --------
    >>> V = [[1.0, 0.6], [0.0, 0.8]]
    >>> ssfast.decode([[0.5], [-0.7]], V, noise_cov=0.1).bits.ravel().tolist()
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
        tune=tune,
        workers=workers,
    )
    return decoder.decode(Y, out, progress=progress)
