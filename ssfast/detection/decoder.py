"""`decode` and `Decoder`: check the arguments, pick the detector, and stream the blocks."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import Bits, Progress, Reals, check_progress, is_plain_matrix, real_matrix
from ..core.floats import with_usual_errstate
from ..core.parallel import resolve_workers
from ..core.results import DecodeResult
from ..core.stacks import (
    array_or_stack,
    checked_carriers,
    checked_prior,
    is_lazy,
    is_stack,
    require_covariance_stack,
)
from .engines.shared.stages import CHEAP_SEARCH
from .methods import LLR_CLIP, METHODS
from .methods.detector import Detector, detector_for
from .model import model_of
from .noise.estimate import FittedNoise, NoiseEstimate, prepare_estimate
from .old_pickles import State, upgraded
from .options import Ordering, Radius, checked_options
from .running.lazy import decode_lazily, lazy_matrix
from .running.stream import run_detector
from .whitening import Whitener, checked_whitener, white_whitener

SHORT_CALL = 64  # blocks: fewer are decoded in about the time that it takes to count the cores
PARALLEL_COSINE = 1 - 1e-9  # float32 carriers that were parallel stay over this
PARALLEL_BLOCKS = 16  # of a stack: random chips are not parallel in so many by chance


class Decoder:
    """A detector with its carriers factored once. Picklable, and safe to share among threads.

    Parameters
    ----------
    V : array, L x K or M x L x K
        The carriers times their amplitudes. A stack is not copied, and not factored ahead.
    noise_cov : float or array, optional
        As for `decode`. With None there is nothing to factor ahead: each call estimates the
        noise from its own Y.
    method, ordering, regularize, radius, max_nodes, count_nodes, soft, tune, llr_clip, workers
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
        method: str = "sd",
        noise_cov: ArrayLike | None = None,
        ordering: Ordering | None = None,
        regularize: bool | None = None,
        radius: Radius | None = None,
        max_nodes: int | None = None,
        count_nodes: bool = False,
        soft: bool = False,
        tune: bool = False,
        llr_clip: float = LLR_CLIP,
        workers: int | None = None,
    ) -> None:
        options: State = {
            "ordering": ordering,
            "regularize": regularize,
            "radius": radius,
            "max_nodes": max_nodes,
            "count_nodes": count_nodes,
            "soft": soft,
            "tune": tune,
            "llr_clip": llr_clip,
        }
        V = checked_carriers(V)
        self._options = checked_options(method, **options)
        # None stays None, so that a copy sent to another machine counts that machine's cores.
        self._workers = None if workers is None else resolve_workers(workers)
        self._noise_cov, noise = _checked_noise(noise_cov, V)
        self._model = model_of(V, noise)
        self._detector: Detector | None = None
        if noise is not None:
            self._detector = detector_for(self._model, self._options)
        elif not METHODS[method].is_exact:  # refuse dependent carriers now, and not at each call
            detector_for(model_of(V, 1.0), self._options)
        if METHODS[method].confuses_parallel_carriers:
            _warn_of_parallel_carriers(method, V)
        # A pickle holds only these, so that it outlives any change to the detectors.
        self._arguments: State = options
        options.update(V=V, method=method, noise_cov=self._noise_cov, workers=workers)

    def __getstate__(self) -> State:
        return self._arguments

    def __setstate__(self, state: State) -> None:
        Decoder.__init__(self, **(state if "V" in state else upgraded(state)))

    def decode(
        self,
        Y: ArrayLike,
        out: Bits | None = None,
        *,
        prior: ArrayLike | None = None,
        progress: Progress | None = None,
    ) -> DecodeResult:
        """Recover the bits of these blocks.

        Parameters
        ----------
        Y : array, L x M
            One column a block. An array, a list, a memory map or a Dask array.
        out : int8 array, K x M, optional
            An array or a memory map to receive the bits.
        prior, progress : optional
            As for `decode`.

        Returns
        -------
        DecodeResult
            `bits` and `noise_cov`, and as asked for `exact`, `nodes` and `llr`.

        Raises
        ------
        ValueError
            If an argument is unusable. The message names it.

        Examples
        --------
        >>> ssfast.Decoder([[2.0]], noise_cov=1).decode([[1.5, -0.1]]).bits.tolist()
        [[1, -1]]
        """
        model = self._model
        options = self._options
        if progress is not None:
            check_progress(progress)
        if not is_plain_matrix(Y):
            if is_lazy(Y):
                return self._decode_lazily(lazy_matrix(Y), out, prior, progress)
            Y = real_matrix("Y", Y)
        L, M = Y.shape
        K = model.V.shape[-1]
        if model.stacks or L != len(model.V):
            model.require_fit(Y.shape)
        bits = np.empty((K, M), np.int8) if out is None else bits_array(out, K, Y)
        priors = None if prior is None else self._checked_prior(prior, M)
        is_short = M < SHORT_CALL and K <= CHEAP_SEARCH
        workers = self._workers or (1 if is_short else resolve_workers(None))
        detector = self._detector
        noise_cov = self._noise_cov
        if detector is None and M:
            fitted = self._estimate(Y, workers)
            detector = detector_for(fitted.applied_to(model), options)
            noise_cov = fitted.noise.covariance
        return run_detector(
            detector,
            options,
            Y,
            bits,
            workers,
            prior=priors,
            progress=progress,
            noise_cov=noise_cov,
        )

    def _checked_prior(self, prior: object, M: int) -> Reals:
        if not METHODS[self._options.method].is_exact:
            raise ValueError(f'method {self._options.method!r} takes no prior; use "sd"')
        return checked_prior(prior, self._model.V.shape[-1], M)

    @with_usual_errstate
    def _estimate(self, Y: Reals, workers: int) -> FittedNoise:
        if METHODS[self._options.method].estimate != "Ry":
            prepare_estimate(self._workers)
        return NoiseEstimate.sampled(Y, self._model, workers).fitted(self._options)

    def _decode_lazily(
        self, Y: Reals, out: object, prior: object, progress: object
    ) -> DecodeResult:
        self._model.require_fit(Y.shape)
        if progress is not None:
            raise ValueError("progress cannot be used with a Dask array; use Dask's own")
        if out is not None:
            raise ValueError("out cannot be used with a Dask array; call result.bits.store(out)")
        checked = None if prior is None else self._checked_prior(prior, Y.shape[1])
        return decode_lazily(Y, self._model, self._options, checked, self._noise_cov)


def _warn_of_parallel_carriers(method: str, V: Reals) -> None:
    """Warn of two parallel carriers.

    In a stack, they must be parallel in each of its first blocks.
    """
    if is_lazy(V) or not V.size:
        return
    some = np.asarray(V[:PARALLEL_BLOCKS] if is_stack(V) else V[None], np.float64)
    with np.errstate(all="ignore"):  # a zero carrier, or an unusable one, is parallel to none
        G = some.swapaxes(1, 2) @ some
        shares = G / G.diagonal(0, 1, 2)[:, None]
        is_parallel = np.asarray((shares * shares.swapaxes(1, 2)).min(0) > PARALLEL_COSINE**2)
    if np.count_nonzero(is_parallel) > np.count_nonzero(is_parallel.diagonal()):
        first, second = np.argwhere(np.triu(is_parallel, 1))[0]
        warnings.warn(
            f"carriers {first} and {second} are parallel, so the linear method {method!r} gives "
            'both the same decision; use "sd", or "sic" with regularize=True',
            stacklevel=3,
        )


def _checked_noise(noise_cov: object, V: Reals) -> tuple[Reals | float | None, Whitener | None]:
    """Return `noise_cov` as checked, and as a model takes it: a whitener, or else a stack."""
    if noise_cov is None:
        return None, None
    if type(noise_cov) is float:
        return noise_cov, white_whitener(noise_cov)
    given = array_or_stack("noise_cov", noise_cov)
    if is_stack(given):
        require_covariance_stack(given.shape, V)
        return given, given
    given = given.astype(np.float64)
    given.setflags(write=False)  # every result shares it
    return given, checked_whitener(given, V.shape[-2])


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
    method: str = "sd",
    noise_cov: ArrayLike | None = None,
    ordering: Ordering | None = None,
    regularize: bool | None = None,
    radius: Radius | None = None,
    max_nodes: int | None = None,
    count_nodes: bool = False,
    soft: bool = False,
    tune: bool = False,
    llr_clip: float = LLR_CLIP,
    prior: ArrayLike | None = None,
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
    llr_clip : float
        For "sd": the bound on the size of each ratio, apart from its prior. It may be infinite.
    prior : array, K x M or K, optional
        For "sd": what is already known of each bit, as natural-log ratios that are positive for
        +1, and infinite for a known bit. The bits are then the MAP ones, and `llr` is the prior
        plus the clipped extrinsic ratio.
    workers : int, optional
        Threads. None uses every usable core. The answer does not depend on it.
    out : int8 array, K x M, optional
        An array or a memory map to receive the bits.
    progress : callable, optional
        Called as progress(done, total), in blocks, a few times a second.

    Returns
    -------
    DecodeResult
        `bits` and `noise_cov`, and as asked for `exact`, `nodes` and `llr`.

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
        llr_clip=llr_clip,
        workers=workers,
    )
    return decoder.decode(Y, out, prior=prior, progress=progress)
