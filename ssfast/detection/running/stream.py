"""Run a detector over a whole array, slab by slab, into one result."""

import warnings

import numpy as np
from numpy.typing import NDArray

from ...core.checks import Bits, Progress, Reals
from ...core.results import DecodeResult
from ..detectors import Centred, Detector
from ..options import Options
from .slabs import RATIOS_UNFINISHED, Slab, has_contiguous_rows, release_pages, slabs


def _warn_of_unfinished(status: NDArray[np.uint8], max_nodes: int) -> None:
    """It leaves 1 for each block whose searches all finished, and 0 for the others."""
    only_ratios = status == RATIOS_UNFINISHED
    for blocks, consequence in (
        (status == 0, "and hold the best point found, which may not be the nearest"),
        (
            only_ratios,
            "in the search for their ratios, which may be too large; their bits are exact",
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
    first: int = 0,
    progress: Progress | None = None,
) -> DecodeResult:
    """`detector` may be None only when there are no blocks. `first` numbers Y[:, 0] in messages."""
    K, M = bits.shape
    exact = np.empty(M, np.bool_) if options.method == "sd" else None
    nodes = np.empty(M, np.int64) if options.count_nodes else None
    llr = np.empty((K, M)) if options.soft else None
    direct = has_contiguous_rows(bits)
    small = (
        not direct
        or options.soft
        or options.count_nodes
        or options.tune
        or options.radius == "mmse"
        or isinstance(detector, Centred)
    )
    for blocks, part in slabs(Y, K, small=small, paced=progress is not None):
        assert detector is not None
        size = part.shape[1]
        slab = Slab(
            part,
            np.asarray(bits[:, blocks]) if direct else np.empty((K, size), np.int8),
            np.empty(size, np.uint8) if exact is None else exact[blocks].view(np.uint8),
            first + blocks.start,
        )
        detector.run(
            slab,
            workers,
            None if nodes is None else nodes[blocks],
            None if llr is None else llr[:, blocks],
        )
        if not direct:
            bits[:, blocks] = slab.bits
        if size < M:
            release_pages(bits[:, blocks])
        if progress is not None:
            progress(blocks.start + size, M)
    if exact is not None and (llr is not None or np.count_nonzero(exact) < M):
        _warn_of_unfinished(exact.view(np.uint8), options.max_nodes)
    return DecodeResult(bits, exact, nodes, llr)
