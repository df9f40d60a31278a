"""Each method as a small class: it factors in its constructor, and `run` decodes one slab."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ..checks import Floats
from .engine import Slab, run_fast_search, run_plain_search, run_sweep
from .noise import NoiseEstimate
from .options import Options
from .plan import Plan, linear_plan, matched_plan, tree_plan
from .whitening import Whitener

LLR_CLIP = 16.0

Nodes = NDArray[np.int64]


class Detector(Protocol):
    def run(self, slab: Slab, workers: int, nodes: Nodes | None, llr: Floats | None) -> None:
        """Fill `slab.bits`, and `nodes` and `llr` where they are given."""


class Linear:
    """ZF and MMSE: the sign of a filter's output."""

    def __init__(self, plan: Plan, V: Floats, noise_whitener: Whitener | None) -> None:
        """Soft output needs `noise_whitener`."""
        self._plan = plan
        if noise_whitener is not None:
            # Each output is its own bit times `gain`, plus noise and other bits taken as Gaussian.
            response = plan.W @ V
            gain = response.diagonal().copy()
            np.fill_diagonal(response, 0.0)
            colouring = np.linalg.inv(np.dot(noise_whitener, np.eye(len(V))))
            variance = ((plan.W @ colouring) ** 2).sum(1) + (response**2).sum(1)
            self._llr_filter = plan.W * (2 * gain / np.where(variance > 0, variance, 1))[:, None]

    def run(self, slab: Slab, workers: int, nodes: Nodes | None, llr: Floats | None) -> None:
        run_sweep(self._plan, slab, False, workers)
        if llr is not None:
            np.copysign(self._llr_filter @ slab.Y, slab.bits, out=llr)


class Cancelling:
    """SIC. Its soft output takes the earlier decisions as right."""

    def __init__(self, V: Floats, whitener: Whitener, options: Options) -> None:
        self._plan = tree_plan(V, whitener, options.ordering, options.regularize, search=False)

    def run(self, slab: Slab, workers: int, nodes: Nodes | None, llr: Floats | None) -> None:
        run_sweep(self._plan, slab, True, workers)
        if llr is not None:
            W, R, order, gain = self._plan
            bits = slab.bits[order]
            centres = W @ slab.Y - np.triu(R, 1) @ bits
            llr[order] = np.copysign(2 / gain**2 * R.diagonal()[:, None] * centres, bits)


class Sphere:
    """Exact maximum likelihood."""

    def __init__(self, V: Floats, whitener: Whitener, options: Options) -> None:
        self._plan = tree_plan(V, whitener, options.ordering, options.regularize, search=True)
        self._mmse = linear_plan(V, whitener, True) if options.radius == "mmse" else None
        self._options = options

    def run(self, slab: Slab, workers: int, nodes: Nodes | None, llr: Floats | None) -> None:
        plan, max_nodes = self._plan, self._options.max_nodes
        if not self._options.plain_search:
            run_fast_search(plan, slab, max_nodes, workers)
        else:
            if self._mmse is not None:
                run_sweep(self._mmse, slab, False, workers)
            counts = run_plain_search(plan, slab, self._mmse is not None, max_nodes, workers)
            if nodes is not None:
                nodes[:] = counts
        if llr is not None:
            scale = 2 * plan.gain**2
            run_plain_search(plan, slab, True, max_nodes, workers, scale * LLR_CLIP, llr)
            llr /= scale


def detector_for(V: Floats, whitener: Whitener, options: Options) -> Detector:
    """The detector for noise of known covariance."""
    if options.method in ("zf", "mmse"):
        plan = linear_plan(V, whitener, regularize=options.method == "mmse")
        return Linear(plan, V, whitener if options.soft else None)
    tree: Callable[..., Detector] = Sphere if options.method == "sd" else Cancelling
    return tree(V, whitener, options)


def estimated_detector(V: Floats, estimate: NoiseEstimate, options: Options) -> Detector:
    """The detector for unknown noise. The linear ones need only Ry, as in the paper."""
    whitener = estimate.signal_whitener() if options.method in ("zf", "mmse") else None
    if whitener is None:
        return detector_for(V, estimate.noise_whitener(search=options.method == "sd"), options)
    plan = linear_plan(V, whitener, False) if options.method == "zf" else matched_plan(V, whitener)
    return Linear(plan, V, estimate.noise_whitener() if options.soft else None)
