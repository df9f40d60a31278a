"""From each block's G and c to its bits and their ratios."""

from typing import Any

import numpy as np

from ..core.checks import Floats
from ..core.llr import posterior_ratios, signs_of
from ..core.results import DecodeResult
from ..detection.decoder import decode
from ..detection.methods import LLR_CLIP
from .system import System

# Up to here, every point is tried. With more patterns G is nearly diagonal, so a search makes no
# fewer errors, and on a faint mark it takes seconds.
MOST_SEARCHED = 12
CANCELLING_ROUNDS = 3
LEAST_DOUBT = 1e-9  # the variance of a bit that is known


def _cancelling_ratios(system: System, prior: Floats) -> Floats:
    """Return M x K extrinsic ratios, by MMSE filters that cancel the other bits' soft estimates."""
    G, c = system
    identity = np.eye(G.shape[1])
    extrinsic = np.zeros(c.shape)
    for _ in range(CANCELLING_ROUNDS):
        means = np.tanh((prior + extrinsic) / 2)
        variances = np.maximum(1 - means**2, LEAST_DOUBT)
        inverse = np.linalg.inv(identity + G * variances[:, None, :])
        gains = np.einsum("mkj,mjk->mk", inverse, G)
        outputs = np.einsum("mkj,mj->mk", inverse, c - np.einsum("mjk,mk->mj", G, means))
        extrinsic = 2 * (outputs + gains * means) / inverse.diagonal(0, 1, 2)
    return extrinsic


def detect(system: System, prior: Floats | None, options: dict[str, Any]) -> DecodeResult:
    """Decode with `decode`'s options. With no method among them, it is chosen by K."""
    M, K = system.c.shape
    if K > MOST_SEARCHED and not options.keys() - {"soft", "llr_clip", "workers"}:
        known = np.zeros((K, M)) if prior is None else prior
        extrinsic = np.ascontiguousarray(_cancelling_ratios(system, known.T).T)
        llr = posterior_ratios(extrinsic, prior, options.get("llr_clip", LLR_CLIP))
        return DecodeResult(signs_of(known + extrinsic), llr=llr if options.get("soft") else None)
    lower = np.linalg.cholesky(system.G)
    Y = np.linalg.solve(lower, system.c[:, :, None])[:, :, 0].T
    V = np.ascontiguousarray(lower.swapaxes(1, 2))
    return decode(Y, V, noise_cov=1.0, prior=prior, **options)
