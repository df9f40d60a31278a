"""Decoders that versions 0.1 and 0.2 pickled. They held their factors, and not their `noise_cov`.

Each is turned into the arguments of a Decoder that gives the same answers. Such a pickle names
`Options` and `Plan`, which must stay where they are, and the classes of a module that is gone.
"""

import sys
from typing import Any

import numpy as np

from ..core.checks import Floats
from .methods import METHODS
from .options import Options
from .whitening import steady_whitener

State = dict[str, Any]  # a Decoder's arguments, or the attributes of one of that time


class _Stored:
    """Receives the attributes of a detector, or of its ratios, from an old pickle."""

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)


Linear = Cancelling = OnePass = Sphere = GaussianRatios = _Stored
sys.modules[f"{__package__}.detectors"] = sys.modules[__name__]


def _covariance_with_filter(V: Floats, F: Floats) -> Floats:
    """Return a covariance C for which V' C^-1 is F.

    One inverse with that property is F' (F V)^+ F, plus anything on what V does not span.
    """
    precision = F.T @ np.linalg.pinv(F @ V) @ F
    precision += precision.trace() / len(V) * (np.eye(len(V)) - V @ np.linalg.pinv(V))
    return np.linalg.inv(precision)


def _equivalent_noise(V: Floats, options: Options, detector: _Stored) -> Floats:
    """Return a noise under which V has this detector. All methods see it only as V' Rz^-1."""
    plan = detector._plan
    rows = np.argsort(plan.order)
    W = plan.W[rows]
    if options.method == "mmse":  # W is V' (V V' + Rz)^-1
        return _covariance_with_filter(V, W) - V @ V.T
    if options.method != "zf":
        return _covariance_with_filter(V, (plan.R.T @ plan.W)[rows] / plan.scale**2)
    if options.soft:  # each ratio is twice an output over its variance
        ratios = vars(detector).get("_llr_filter")
        ratios = detector._ratios._filter if ratios is None else ratios
        return _covariance_with_filter(V, ratios / 2)
    return _covariance_with_filter(V, W)


def upgraded(state: State) -> State:
    """Return the arguments that stand for the attributes of an old Decoder."""
    V, options, detector = state["_V"], state["_options"], state["_detector"]
    arguments = {name: getattr(options, name) for name in METHODS[options.method].options}
    if options.tune:
        del arguments["ordering"], arguments["regularize"]
    arguments |= {"V": V, "method": options.method, "soft": options.soft}
    if detector is not None:
        noise = _equivalent_noise(V, options, detector)
        # Rounding may have left it a little short of positive definite.
        floor = 1e-14 * np.abs(noise.diagonal())
        colouring = np.linalg.inv(steady_whitener((noise + noise.T) / 2, np.inf, floor))
        arguments["noise_cov"] = colouring @ colouring.T
    return arguments | {"workers": state["_workers"]}
