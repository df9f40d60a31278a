"""Sphere decoding."""

from typing import cast

import numpy as np

from ...core.checks import Floats
from ...core.floats import with_usual_errstate
from ...kernels.search.strip import SETTLED
from ..model import Model
from ..options import LLR_CLIP, Options
from ..running.slabs import RATIOS_UNFINISHED, Slab

SMALLER_MARGINS = 1 / 4, 1 / 16  # so that a ratio of 16 is tried again as one of 4, and then of 1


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
        if slab.llr is not None:
            self._fill_ratios(slab, slab.llr, workers)

    @with_usual_errstate
    def _fill_ratios(self, slab: Slab, gaps: Floats, workers: int) -> None:
        student = self._model.student
        if student is None:
            self._find_gaps(slab, gaps, np.full(gaps.shape[1], 2 * LLR_CLIP), workers)
            gaps *= 0.5
        else:
            loudness = student.loudness(slab.Y, self._model.V, slab.bits)
            self._find_gaps(slab, gaps, student.margins(loudness, LLR_CLIP), workers)
            student.rate_gaps(gaps, loudness)
        gaps *= slab.bits

    def _find_gaps(self, slab: Slab, gaps: Floats, margins: Floats, workers: int) -> None:
        """Give no gap more than a finished search has shown it to be.

        An unfinished search has only upper bounds. So it is run again with a smaller margin, which
        takes fewer nodes. Where the nearest point itself is unknown, the gaps are zero.
        """
        self._engine.find_gaps(slab, margins * (slab.status == SETTLED), workers)
        unfinished = slab.status == RATIOS_UNFINISHED
        for share in SMALLER_MARGINS:
            if not unfinished.any():
                return
            status = np.full_like(slab.status, SETTLED)
            again = slab._replace(status=status, llr=np.empty_like(gaps))
            self._engine.find_gaps(again, share * margins * unfinished, workers)
            gaps[:, unfinished] = np.compress(unfinished, cast(Floats, again.llr), axis=1)
            unfinished &= status != SETTLED
        gaps[:, unfinished] = 0
