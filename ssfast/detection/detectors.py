"""Each method as a small class: it factors in its constructor, and `run` decodes one slab."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ..checks import Floats
from .engine import Slab, run_lockstep, run_search, run_sweep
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
            # Each output is its own bit times `own`, plus noise and other bits taken as Gaussian.
            response = plan.W @ V
            own = response.diagonal().copy()
            np.fill_diagonal(response, 0.0)
            colouring = np.linalg.inv(np.dot(noise_whitener, np.eye(len(V))))
            variance = ((plan.W @ colouring) ** 2).sum(1) + (response**2).sum(1)
            self._llr_filter = plan.W * (2 * own / np.where(variance > 0, variance, 1))[:, None]

    def run(self, slab: Slab, workers: int, nodes: Nodes | None, llr: Floats | None) -> None:
        run_sweep(self._plan, slab, feedback=False, workers=workers)
        if llr is not None:
            np.copysign(self._llr_filter @ slab.Y, slab.bits, out=llr)


class Cancelling:
    """SIC. Its soft output takes the earlier decisions as right."""

    def __init__(self, V: Floats, whitener: Whitener, options: Options) -> None:
        self._plan = tree_plan(V, whitener, options.ordering, regularize=options.regularize)

    def run(self, slab: Slab, workers: int, nodes: Nodes | None, llr: Floats | None) -> None:
        run_sweep(self._plan, slab, feedback=True, workers=workers)
        if llr is not None:
            W, R, order, scale = self._plan[:4]
            bits = slab.bits[order]
            centres = W @ slab.Y - np.triu(R, 1) @ bits
            llr[order] = np.copysign(2 * R.diagonal()[:, None] / scale * centres / scale, bits)


class Sphere:
    """Exact maximum likelihood."""

    def __init__(self, V: Floats, whitener: Whitener, options: Options) -> None:
        self._plan = tree_plan(
            V, whitener, options.ordering, regularize=options.regularize, search=True
        )
        self._mmse = linear_plan(V, whitener, regularize=True) if options.radius == "mmse" else None
        self._options = options

    def run(self, slab: Slab, workers: int, nodes: Nodes | None, llr: Floats | None) -> None:
        plan, max_nodes = self._plan, self._options.max_nodes
        if not self._options.lockstep_only:
            run_search(plan, slab, max_nodes=max_nodes, workers=workers)
        else:
            slab.require_finite()
            if self._mmse is not None:
                run_sweep(self._mmse, slab, feedback=False, workers=workers)
            seeded = self._mmse is not None
            counts = run_lockstep(plan, slab, seeded=seeded, max_nodes=max_nodes, workers=workers)
            if nodes is not None:
                nodes[:] = counts
        if llr is not None:
            per_nat = 2 * plan.scale**2
            margins = np.full(llr.shape[1], per_nat * LLR_CLIP)
            run_lockstep(
                plan,
                slab,
                seeded=True,
                max_nodes=max_nodes,
                workers=workers,
                margins=margins,
                gaps=llr,
            )
            llr *= slab.bits / per_nat


class Centred:
    """Another detector, on Y less a constant."""

    def __init__(self, inner: Detector, offset: Floats) -> None:
        self._inner, self._offset = inner, offset[:, None]

    def run(self, slab: Slab, workers: int, nodes: Nodes | None, llr: Floats | None) -> None:
        self._inner.run(slab._replace(Y=slab.Y - self._offset), workers, nodes, llr)


def detector_for(V: Floats, whitener: Whitener, options: Options) -> Detector:
    """The detector for noise of known covariance."""
    if options.method in ("zf", "mmse"):
        plan = linear_plan(V, whitener, regularize=options.method == "mmse")
        return Linear(plan, V, whitener if options.soft else None)
    tree: Callable[..., Detector] = Sphere if options.method == "sd" else Cancelling
    return tree(V, whitener, options)


def _for_estimate(V: Floats, estimate: NoiseEstimate, options: Options) -> Detector:
    """The linear ones need only Ry, as in the paper."""
    whitener = estimate.signal_whitener() if options.method in ("zf", "mmse") else None
    if whitener is None:
        return detector_for(V, estimate.noise_whitener(search=options.method == "sd"), options)
    plan = (
        linear_plan(V, whitener, regularize=False)
        if options.method == "zf"
        else matched_plan(V, whitener)
    )
    return Linear(plan, V, estimate.noise_whitener() if options.soft else None)


def estimated_detector(V: Floats, estimate: NoiseEstimate, options: Options) -> Detector:
    """The detector for unknown noise."""
    detector = _for_estimate(V, estimate, options)
    return detector if estimate.offset is None else Centred(detector, estimate.offset)
