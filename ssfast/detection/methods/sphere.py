"""Sphere decoding."""

from collections.abc import Iterator

import numpy as np

from ...core.checks import Flags, Floats
from ...core.floats import with_usual_errstate
from ...kernels.search.strip import SETTLED
from ..model import Model
from ..options import Options
from ..priors import with_priors_as_rows
from ..running.slabs import RATIOS_UNFINISHED, Slab, parts_of

SMALLER_CLIPS = 4.0, 1.0  # at which a search for ratios that ran out is tried again


class SphereDecoder:
    """The sphere decoder (SD; Yang et al., section IV-B), which is exact maximum likelihood.

        b = argmin (y - V b)' Rz^-1 (y - V b) / 2 - prior' b / 2

    A bit's max-log ratio is the least of that cost with -1 there, less the least with +1. It is
    given as `prior + clip(ratio - prior)`. Where the noise was estimated, the part that is clipped
    is first rated against its block's own loudness.
    """

    def __init__(self, model: Model, options: Options) -> None:
        self._engine = model.search_engine(options)
        self._model = model
        self._options = options

    def run(self, slab: Slab, workers: int) -> None:
        if slab.llr is None:
            self._find_nearest(slab, workers)
        else:
            self._decode_softly(slab, workers)

    def _each_part(self, slab: Slab, chosen: Flags) -> Iterator[tuple["SphereDecoder", Slab]]:
        """Yield a copy of the chosen blocks, with its decoder, and copy the results back."""
        for blocks, part in parts_of(slab, chosen, whole=True):
            yield SphereDecoder(self._model.of_blocks(blocks), self._options), part

    def _find_nearest(self, slab: Slab, workers: int) -> None:
        self._engine.find_nearest(slab, workers)
        if slab.prior is not None:  # which only the engine's first stage takes
            for decoder, part in self._each_part(slab, slab.status != SETTLED):
                for model, rows, _ in with_priors_as_rows(decoder._model, part):
                    model.search_engine(self._options).find_nearest(rows, workers)

    @with_usual_errstate
    def _decode_softly(self, slab: Slab, workers: int) -> None:
        assert slab.llr is not None
        student = self._model.student
        clip = self._options.llr_clip
        # Student's clip is known only once the bits are.
        first_clip, is_final = (clip, True) if student is None else (np.inf, False)
        if self._is_every_point_quicker(slab):
            self._engine.try_every_point(slab, first_clip, workers, posterior=is_final)
            for decoder, part in self._each_part(slab, slab.status != SETTLED):
                decoder._search_softly(part, workers)
                if is_final and part.prior is not None:
                    np.add(part.llr, part.prior, out=part.llr)  # type: ignore[arg-type]
            if is_final:
                return
        else:
            self._search_softly(slab, workers)
        if student is not None:
            student.rate(slab.llr, student.loudness(slab.Y, self._model.V, slab.bits), clip)
        if slab.prior is not None:
            np.add(slab.llr, slab.prior, out=slab.llr)

    def _is_every_point_quicker(self, slab: Slab) -> bool:
        is_allowed = slab.nodes is None and self._options.max_nodes >> len(slab.bits) > 0
        return is_allowed and self._engine.is_every_point_quicker(slab, self._options.llr_clip)

    def _search_softly(self, slab: Slab, workers: int) -> None:
        """Find the bits, and then their extrinsic ratios in Gaussian noise.

        A search that runs out has only upper bounds, and a ratio must not claim more than was
        shown. So it is run again with a smaller clip, which takes fewer nodes. Where the nearest
        point itself is unknown, the ratios are zero.
        """
        assert slab.llr is not None
        self._find_nearest(slab, workers)
        student = self._model.student
        clips: Floats = np.full(len(slab.status), self._options.llr_clip)
        if student is not None:
            loudness = student.loudness(slab.Y, self._model.V, slab.bits)
            clips = student.gaussian_ratio_for(self._options.llr_clip, loudness)
        clips[slab.status != SETTLED] = 0
        self._find_ratios(slab, clips, workers)
        unfinished = slab.status == RATIOS_UNFINISHED
        for clip in (*SMALLER_CLIPS, 0.0):
            if not unfinished.any():
                break
            slab.status[unfinished] = SETTLED
            was_unfinished = unfinished.copy()
            for blocks, part in parts_of(slab, unfinished, whole=True):
                decoder = SphereDecoder(self._model.of_blocks(blocks), self._options)
                decoder._find_ratios(part, np.minimum(clips[blocks], clip), workers)
                unfinished[blocks] = part.status != SETTLED
            slab.status[was_unfinished] = RATIOS_UNFINISHED

    def _find_ratios(self, slab: Slab, clips: Floats, workers: int) -> None:
        self._engine.find_ratios(slab, clips, workers)
        if slab.prior is None:
            return
        for blocks, part in parts_of(slab, slab.status == RATIOS_UNFINISHED, whole=True):
            part.status[:] = SETTLED
            for model, rows, prior in with_priors_as_rows(self._model.of_blocks(blocks), part):
                assert rows.llr is not None
                own = clips[blocks[rows.first : rows.first + len(rows.status)]]
                widest = np.maximum((rows.bits * prior).max(0) + own, 0) * (own > 0)
                model.search_engine(self._options).find_ratios(rows, widest, workers)
                rows.llr[:] = (rows.llr - prior).clip(-own, own)
