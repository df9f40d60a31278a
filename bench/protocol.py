"""The paper's measuring protocol: a host from a cover, random bits, and white noise."""

from typing import NamedTuple

import numpy as np

import ssfast
from ssfast.checks import Bits, Floats

IMAGE_NOISE, AUDIO_NOISE = 3.0, 1.0  # variances


class Trial(NamedTuple):
    """`B` and `Rz` are for scoring and for the bounds. No real receiver has them."""

    Y: Floats
    V: Floats
    B: Bits
    Rz: Floats

    def errors(self, bits: Bits, align: bool = False) -> int:
        return round(ssfast.bit_error_rate(bits, self.B, align=align) * self.B.size)


def marked(X: Floats, V: Floats, variance: float, rng: np.random.Generator) -> Trial:
    B = rng.choice(np.array([-1, 1], np.int8), (V.shape[1], X.shape[1]))
    Z = X + variance**0.5 * rng.standard_normal(X.shape)
    return Trial(ssfast.embed(Z, V, B), V, B, Z @ Z.T / X.shape[1])


def image_trial(X: Floats, K: int, distortion_db: float, rng: np.random.Generator) -> Trial:
    V = ssfast.make_carriers(len(X), K, distortion_db=distortion_db, seed=rng)
    return marked(X, V, IMAGE_NOISE, rng)
