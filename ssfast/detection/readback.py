"""Check that bits which have just been embedded come out again."""

import warnings

import numpy as np

from ..core.checks import Bits, Floats
from ..core.parallel import usable_cores
from ..core.stacks import carriers_of, is_stack
from .methods.detector import detector_for
from .model import model_of
from .noise.estimate import NoiseEstimate
from .options import checked_options
from .running.stream import run_detector

# An erased mark is the search's worst case, so it gets some seconds in all.
ALL_NODES = 1 << 30
LEAST_NODES = 20_000  # for a block


def share_misread(Y: Floats, V: Floats, B: Bits) -> float:
    """Return the share of the bits B, of Y's first blocks, that the default decoder gets wrong.

    The bits of a block that Y lacks count as wrong.
    """
    marked = Y[:, : B.shape[1]]
    if not marked.size:
        return 1.0
    workers = usable_cores()
    options = checked_options("sd", max_nodes=max(LEAST_NODES, ALL_NODES // B.shape[1]))
    known = slice(min(len(V), Y.shape[1]) if is_stack(V) else None)
    model = model_of(carriers_of(V, known))
    noise = NoiseEstimate.sampled(Y[:, known], model, workers).fitted(options)
    bits = np.empty((len(B), marked.shape[1]), np.int8)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        run_detector(detector_for(noise.applied_to(model), options), options, marked, bits, workers)
    return float(1 - np.count_nonzero(bits == B[:, : bits.shape[1]]) / B.size)
