"""Check that bits which have just been embedded come out again."""

import warnings

import numpy as np

from ..core.checks import Bits, Floats
from ..core.parallel import usable_cores
from .detectors import estimated_detector
from .engines.stack.reader import BlockModel
from .noise.estimate import NoiseEstimate
from .options import checked_options
from .per_block.noise import StackNoise
from .running.stream import run_detector

# An erased mark is the search's worst case, so it gets some seconds in all.
ALL_NODES, LEAST_NODES = 1 << 30, 20_000


def share_misread(Y: Floats, V: Floats, B: Bits) -> float:
    """Of the bits B of Y's first blocks, by the default decoder. A block that Y lacks is wrong."""
    marked = Y[:, : B.shape[1]]
    if not marked.size:
        return 1.0
    workers = usable_cores()
    options = checked_options("sd", max_nodes=max(LEAST_NODES, ALL_NODES // B.shape[1]))
    bits = np.empty((len(B), marked.shape[1]), np.int8)
    if V.ndim == 2:
        detector = estimated_detector(V, NoiseEstimate.sampled(Y, V, workers), options)
    else:
        noise = StackNoise.sampled(Y[:, : len(V)], V[: Y.shape[1]], workers)
        detector = noise.detector(BlockModel(V, None), options)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        run_detector(detector, options, marked, bits, workers)
    return float(1 - np.count_nonzero(bits == B[:, : bits.shape[1]]) / B.size)
