"""One trial of the paper's image protocol, on a host that is already at hand."""

import numpy as np

import ssfast
from ssfast.checks import Floats
from ssfast.study.trials import IMAGE_NOISE, Trial, marked

__all__ = ["Trial", "image_trial"]


def image_trial(X: Floats, K: int, distortion_db: float, rng: np.random.Generator) -> Trial:
    V = ssfast.make_carriers(len(X), K, distortion_db=distortion_db, seed=rng)
    return marked(X, V, IMAGE_NOISE, rng)
