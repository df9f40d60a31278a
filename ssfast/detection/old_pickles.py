"""Decoders that versions 0.1 and 0.2 pickled. They held their factors, and not their `noise_cov`.

Such a pickle names `Options`, `Plan` and the classes in detectors.py, so those names must stay.
"""

from typing import Any

import numpy as np

from ..core.checks import Floats
from .detectors import Detector, OnePass, detector_for
from .engines.shared.ratios import GaussianRatios
from .options import Options
from .plan import Plan
from .whitening import steady_whitener

State = dict[str, Any]  # the attributes of a Decoder of that time


def _equivalent_whitener(V: Floats, plan: Plan) -> Floats:
    """Of a noise under which V has this tree.

    Decisions depend on the noise only through F = V' Rz^-1, which is R'W. One precision matrix
    with that F is F' (F V)^+ F, plus anything on the directions that V does not span.
    """
    F = (plan.R.T @ plan.W)[np.argsort(plan.order)] / plan.scale**2
    precision = F.T @ np.linalg.pinv(F @ V) @ F
    precision += precision.trace() / len(V) * (np.eye(len(V)) - V @ np.linalg.pinv(V))
    return steady_whitener(np.linalg.inv(precision), np.inf, np.zeros(len(V)))


def upgraded(state: State) -> tuple[Options, Detector | None]:
    V = state["_V"]
    stored = state["_detector"]
    fields = vars(state["_options"])
    if "tune" in fields:  # version 0.2, whose detectors are still ours
        return state["_options"], stored
    options = Options(**fields, tune=False)
    if stored is None:
        return options, None
    if options.method in ("sd", "sic"):
        return options, detector_for(V, _equivalent_whitener(V, stored._plan), options)
    ratios = GaussianRatios(stored._llr_filter) if options.soft else None
    return options, OnePass(stored._plan, ratios, feedback=False)
