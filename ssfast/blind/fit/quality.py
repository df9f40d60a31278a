"""How far each row of a fit can be trusted, from 0 to 1."""

import numpy as np

from ...core.checks import Floats
from ...detection.engines.shared.passes import run_lockstep
from ...detection.plan import tree_plan
from ...detection.running.slabs import Slab
from ..problem import subsample
from .student import StudentFit, StudentModel

TRUSTED = 0.5
WELL_APART = 8.0  # a separation from which it no longer matters
SAMPLED_POINTS, SAMPLED_NODES = 128, 2000  # that separations are looked for with


def rated(snr: Floats) -> Floats:
    """Rate streams as 1 less the residual's share of each, relative to what Gaussian noise leaves.

    Splitting a Gaussian stream by its sign leaves 1 - 2/pi of its variance, and a real carrier
    leaves next to none.
    """
    return np.asarray(np.clip(1 - 1 / (1 + snr) / (1 - 2 / np.pi), 0, 1))


def quality_alone(fit: StudentFit) -> Floats:
    """Rate each row by itself.

    A row counts only as far as it is novel: in flat regions, false carriers cancel.
    """
    return rated(fit.novelty() * fit.snr())


def quality_among_others(fit: StudentFit, Y: Floats) -> Floats:
    """Rate each row, lower where other carriers can stand in for its own.

    Parallel carriers of lengths 8, 4, 2, 1 fit any noise closely. But 8 - 4 - 2 - 1 is only 1, so
    their points are not far apart as those of real carriers are. A bit's separation is the squared
    half distance between the nearest two points that differ in it.
    """
    plan = tree_plan(fit.V, fit.whitener, search=True)
    sample = subsample(fit.bits, SAMPLED_POINTS)
    gaps = np.empty(sample.shape)
    scale = 4 * plan.scale**2
    slab = Slab.of(fit.V @ sample, fit.K)
    margins = np.full(sample.shape[1], scale * WELL_APART)
    run_lockstep(
        plan, slab, seeded=False, max_nodes=SAMPLED_NODES, workers=1, margins=margins, gaps=gaps
    )
    if not slab.status.all():  # the search was cut short, so the bits must prove useful instead
        unmarked = StudentModel(Y).settled(fit.bits[:0], 4)
        if fit.description_length() >= unmarked.description_length():
            return np.zeros(fit.K)
    nearest = np.abs(gaps).min(1)
    separations = np.where(nearest < scale * WELL_APART, nearest / scale, np.inf)
    return rated(fit.novelty() * np.minimum(fit.snr(), separations))
