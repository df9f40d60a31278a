"""Extend a survey's fit, which is of a sample, to every block."""

from typing import NamedTuple

import numpy as np

from ...core.checks import Bits, Flags, Floats
from ...core.llr import error_chances
from ...detection.methods.detector import detector_for
from ...detection.model import model_of
from ...detection.noise.estimate import NoiseEstimate
from ...detection.options import checked_options
from ...detection.running.slabs import Slab
from .student import StudentFit

MAX_NODES = 100_000  # for a block, so that a false find cannot take long
RATED_BITS = 16_384  # that the expected error rates are taken from


class Decoded(NamedTuple):
    bits: Bits
    error_rates: Floats  # K: as the log-likelihood ratios promise


def decode_all(
    Y: Floats, fit: StudentFit, marked: Flags, noise_whitener: Floats | None, workers: int
) -> Decoded:
    """Decode under the plain covariance, since Student's describes only the quiet blocks."""
    model = model_of(np.ascontiguousarray(fit.V))
    Y = Y - fit.offset[:, None]
    inside = Y if marked.all() else Y.compress(marked, axis=1)
    estimate = NoiseEstimate.sampled(inside, model, workers)
    hard = checked_options("sd", max_nodes=MAX_NODES)
    slab = Slab.of(Y, fit.K)
    if noise_whitener is None:
        detector_for(estimate.fitted(hard).applied_to(model), hard).run(slab, workers)
    else:
        detector_for(model_of(model.V, noise_whitener), hard).run(slab, workers)

    cost = inside.shape[1] * fit.K * max(1, fit.K // 8)  # soft output is slower for a larger K
    step = cost // RATED_BITS | 1  # odd, so as not to keep to a few columns of a picture
    some = Slab.of(np.ascontiguousarray(inside[:, ::step]), fit.K)
    llr = np.empty(some.bits.shape)
    soft = checked_options("sd", max_nodes=MAX_NODES, soft=True)
    detector_for(estimate.fitted(soft).applied_to(model), soft).run(some._replace(llr=llr), workers)
    return Decoded(slab.bits, error_chances(llr).mean(1))
