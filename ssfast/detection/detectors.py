"""Each method as a small class: it factors in its constructor, and `run` decodes one slab."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Floats
from .engines.shared.passes import run_lockstep, run_sweep
from .engines.shared.ratios import GaussianRatios, StudentNoise, StudentRatios
from .engines.shared.stages import count_in_own_trees, find_gaps, run_own_trees, run_search
from .noise.estimate import NoiseEstimate
from .options import Options
from .plan import Plan, linear_plan, matched_plan, tree_plan
from .running.slabs import Slab
from .whitening import Whitener

LLR_CLIP = 16.0

Nodes = NDArray[np.int64]


class Detector(Protocol):
    def run(self, slab: Slab, workers: int, nodes: Nodes | None, llr: Floats | None) -> None:
        """Fill `slab.bits`, and `nodes` and `llr` where they are given."""


class OnePass:
    """ZF and MMSE, which take the signs of a filter's output, or with `feedback` SIC."""

    def __init__(
        self, plan: Plan, ratios: GaussianRatios | StudentRatios | None, *, feedback: bool
    ) -> None:
        self._plan = plan
        self._ratios = ratios
        self._feedback = feedback

    def run(self, slab: Slab, workers: int, nodes: Nodes | None, llr: Floats | None) -> None:
        run_sweep(self._plan, slab, feedback=self._feedback, workers=workers)
        if llr is not None and self._ratios is not None:
            np.copysign(self._ratios.sizes(slab, workers), slab.bits, out=llr)


Linear = Cancelling = OnePass  # the names in old pickles; see old_pickles.py


class Sphere:
    """Exact maximum likelihood."""

    def __init__(
        self, V: Floats, whitener: Whitener, options: Options, noise: StudentNoise | None = None
    ) -> None:
        self._plan = tree_plan(
            V, whitener, options.ordering, regularize=options.regularize, search=True
        )
        self._mmse = linear_plan(V, whitener, regularize=True) if options.radius == "mmse" else None
        self._options = options
        self._noise = noise

    def run(self, slab: Slab, workers: int, nodes: Nodes | None, llr: Floats | None) -> None:
        plan = self._plan
        options = self._options
        seeded = self._mmse is not None
        limits = {"max_nodes": options.max_nodes, "workers": workers}
        if self._mmse is not None:
            run_sweep(self._mmse, slab, feedback=False, workers=workers)
        if options.tune and nodes is not None:
            nodes[:] = count_in_own_trees(plan, slab, seeded=seeded, **limits)
        elif options.tune:
            if not seeded:
                run_sweep(plan, slab, feedback=True, workers=workers)
            slab.status[:] = 0
            run_own_trees(plan, slab, **limits)
        elif nodes is not None or seeded:
            slab.require_finite()
            counts = run_lockstep(
                plan, slab, seeded=seeded, max_nodes=options.max_nodes, workers=workers
            )
            if nodes is not None:
                nodes[:] = counts
        else:
            run_search(plan, slab, **limits)
        if llr is not None:
            self._soften(slab, llr, workers)

    def _soften(self, slab: Slab, llr: Floats, workers: int) -> None:
        plan, noise = self._plan, self._noise
        limits = {"max_nodes": self._options.max_nodes, "workers": workers}
        unit = min(plan.scale, 1e150) ** 2  # of squared distance in the tree; past it, all is 0
        if noise is None:
            find_gaps(plan, slab, np.full(llr.shape[1], 2 * unit * LLR_CLIP), llr, **limits)
            llr *= 1 / (2 * unit)
        else:
            loudness = unit * noise.loudness(slab.Y, slab.bits)
            find_gaps(plan, slab, noise.margins(loudness, LLR_CLIP), llr, **limits)
            noise.rate_gaps(llr, loudness)
        llr *= slab.bits


class Centred:
    """Another detector, on Y less a constant."""

    def __init__(self, inner: Detector, offset: Floats) -> None:
        self._inner = inner
        self._offset = offset[:, None]

    def run(self, slab: Slab, workers: int, nodes: Nodes | None, llr: Floats | None) -> None:
        self._inner.run(slab._replace(Y=slab.Y - self._offset), workers, nodes, llr)


def _one_pass_plan(V: Floats, whitener: Whitener, options: Options) -> Plan:
    if options.method == "sic":
        return tree_plan(V, whitener, options.ordering, regularize=options.regularize)
    return linear_plan(V, whitener, regularize=options.method == "mmse")


def detector_for(V: Floats, whitener: Whitener, options: Options) -> Detector:
    """The detector for Gaussian noise of known covariance."""
    if options.method == "sd":
        return Sphere(V, whitener, options)
    plan = _one_pass_plan(V, whitener, options)
    feedback = options.method == "sic"
    ratios = GaussianRatios.of(plan, V, whitener, feedback=feedback) if options.soft else None
    return OnePass(plan, ratios, feedback=feedback)


def _for_estimate(V: Floats, estimate: NoiseEstimate, options: Options) -> Detector:
    method = options.method
    noise = None
    if options.soft:
        noise = StudentNoise(V, estimate.noise_whitener(search=True), estimate.energies())
    if method == "sd":
        return Sphere(V, estimate.noise_whitener(search=True), options, noise)
    # The linear detectors need only Ry, as in the paper.
    if method == "sic" or (whitener := estimate.signal_whitener()) is None:
        plan = _one_pass_plan(V, estimate.noise_whitener(), options)
    else:
        plan = (
            matched_plan(V, whitener) if method == "mmse" else _one_pass_plan(V, whitener, options)
        )
    ratios = None if noise is None else StudentRatios(plan, noise, feedback=method == "sic")
    return OnePass(plan, ratios, feedback=method == "sic")


def estimated_detector(V: Floats, estimate: NoiseEstimate, options: Options) -> Detector:
    """The detector for unknown noise."""
    detector = _for_estimate(V, estimate, options)
    return detector if estimate.offset is None else Centred(detector, estimate.offset)
