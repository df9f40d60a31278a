"""Sphere decoding."""

import numpy as np

from ..model import Model
from ..options import LLR_CLIP, Options
from ..running.slabs import Slab


class SphereDecoder:
    """The sphere decoder (SD; Yang et al., section IV-B), which is exact maximum likelihood.

        b = argmin d(b), where d(b) = (y - V b)' Rz^-1 (y - V b)

    A bit's gap is the least d with that bit flipped, less d(b). In Gaussian noise, the size of its
    max-log ratio is half of the gap.
    """

    def __init__(self, model: Model, options: Options) -> None:
        self._engine = model.search_engine(options)
        self._model = model

    def run(self, slab: Slab, workers: int) -> None:
        self._engine.find_nearest(slab, workers)
        if slab.llr is None:
            return
        gaps, student = slab.llr, self._model.student
        if student is None:
            self._engine.find_gaps(slab, np.full(gaps.shape[1], 2 * LLR_CLIP), workers)
            gaps *= 0.5
        else:
            loudness = student.loudness(slab.Y, self._model.V, slab.bits)
            self._engine.find_gaps(slab, student.margins(loudness, LLR_CLIP), workers)
            student.rate_gaps(gaps, loudness)
        gaps *= slab.bits
