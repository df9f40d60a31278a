"""Run a detector over a whole array, slab by slab, into one result."""

import warnings

import numpy as np
from numpy.typing import NDArray

from ...core.checks import Bits, Floats, Progress, Reals, real_array
from ...core.results import DecodeResult
from ..methods import METHODS
from ..methods.detector import Detector
from ..options import Options
from .slabs import (
    RATIOS_UNFINISHED,
    Slab,
    has_contiguous_rows,
    is_one_slab,
    prior_of,
    release_pages,
    slabs,
)


def _warn_of_unfinished(status: NDArray[np.uint8], max_nodes: int) -> None:
    """Warn of searches that ran out, and leave a status of 1 only where all of them finished."""
    only_ratios = status == RATIOS_UNFINISHED
    for blocks, consequence in (
        (status == 0, "and hold the best point found, which may not be the nearest"),
        (
            only_ratios,
            "in the search for their ratios, which may be too small; their bits are exact",
        ),
    ):
        if count := np.count_nonzero(blocks):
            warnings.warn(
                f"{count} of {len(status)} blocks reached max_nodes={max_nodes} {consequence}; "
                "`exact` is False for them",
                RuntimeWarning,
                stacklevel=4,
            )
    status[only_ratios] = 0


def run_detector(
    detector: Detector | None,
    options: Options,
    Y: Reals,
    bits: Bits,
    workers: int,
    *,
    prior: Reals | None = None,
    first: int = 0,
    progress: Progress | None = None,
    noise_cov: Floats | float | None = None,
) -> DecodeResult:
    """Decode Y into `bits`. `detector` may be None only when there are no blocks.

    `first` is the number of Y's first block in messages. `noise_cov` is only for the result.
    """
    K, M = bits.shape
    exact = np.empty(M, np.bool_) if METHODS[options.method].is_exact else None
    nodes = np.empty(M, np.int64) if options.count_nodes else None
    llr = np.empty((K, M)) if options.soft else None
    if detector is None:
        return DecodeResult(bits, exact, nodes, llr, noise_cov)
    if progress is None and prior is None and is_one_slab(Y, bits):
        status = np.empty(M, np.uint8) if exact is None else exact.view(np.uint8)
        detector.run(Slab(Y, bits, status, first, nodes, llr), workers)
    else:
        result = DecodeResult(bits, exact, nodes, llr)
        _run_slab_by_slab(detector, options, Y, prior, result, workers, first, progress)
    if exact is not None and (llr is not None or np.count_nonzero(exact) < M):
        _warn_of_unfinished(exact.view(np.uint8), options.max_nodes)
    return DecodeResult(bits, exact, nodes, llr, noise_cov)


def _is_for_kernels(prior: Reals) -> bool:
    return type(prior) is np.ndarray and prior.dtype == np.float64 and has_contiguous_rows(prior)


def _for_kernels(prior: Reals | None) -> Floats | None:
    if prior is None or _is_for_kernels(prior):
        return prior
    return np.array(real_array("prior", prior), np.float64, order="C")


def _run_slab_by_slab(
    detector: Detector,
    options: Options,
    Y: Reals,
    prior: Reals | None,
    result: DecodeResult,
    workers: int,
    first: int,
    progress: Progress | None,
) -> None:
    bits = result.bits
    K, M = bits.shape
    direct = has_contiguous_rows(bits)
    paced = progress is not None
    has_temporaries = (
        options.soft or options.count_nodes or options.tune or options.radius == "mmse"
    )
    is_copied = not direct or (prior is not None and not _is_for_kernels(prior))
    for blocks, part in slabs(Y, K, small=has_temporaries or is_copied, paced=paced):
        size = part.shape[1]
        slab = Slab(
            part,
            np.asarray(bits[:, blocks]) if direct else np.empty((K, size), np.int8),
            np.empty(size, np.uint8) if result.exact is None else result.exact[blocks].view("u1"),
            first + blocks.start,
            None if result.nodes is None else result.nodes[blocks],
            None if result.llr is None else result.llr[:, blocks],
            _for_kernels(prior_of(prior, blocks)),
        )
        detector.run(slab, workers)
        if not direct:
            bits[:, blocks] = slab.bits
        if size < M:
            release_pages(bits[:, blocks])
        if progress is not None:
            progress(blocks.start + size, M)
