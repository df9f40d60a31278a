"""The speed protocol: unit Gaussian carriers, and white noise set for a bit error rate."""

from typing import NamedTuple

import numpy as np

import ssfast
from ssfast.core.checks import Floats

SMALL_SHAPES = [(8, 8), (12, 10), (15, 12)]
SHAPES = [*SMALL_SHAPES, (32, 24), (63, 32)]


class Problem(NamedTuple):
    Y: Floats
    V: Floats
    sigma: float

    def decode(self, method: str = "sd", workers: int = 1) -> np.ndarray:
        options = {"method": method, "noise_cov": self.sigma**2, "workers": workers}
        return ssfast.decode(self.Y, self.V, **options).bits  # type: ignore[arg-type]


def standard_blocks(K: int) -> int:
    return 65_536 if K < 24 else 4_096


def sigma_for(V: Floats, ber: float, rng: np.random.Generator) -> float:
    """The noise at which exact search has about this BER, by bisection."""
    L, K = V.shape
    B = rng.choice([-1, 1], (K, max(200, int(400 / ber / K))))
    noise = rng.standard_normal((L, B.shape[1]))
    low = 0.0
    high = 1.0
    for _ in range(9):
        sigma = (low + high) / 2
        too_many = (Problem(V @ B + sigma * noise, V, sigma).decode() != B).mean() > ber
        low, high = (low, sigma) if too_many else (sigma, high)
    return sigma


def skewed(V: Floats, skew: float) -> Floats:
    """Unit carriers in V's directions, with singular values spread by `skew`; 1 is orthogonal."""
    left, _, right = np.linalg.svd(V, full_matrices=False)
    spread = (left * np.geomspace(1, 1 / skew, len(right))) @ right
    return np.asarray(spread / np.linalg.norm(spread, axis=0))


def received(V: Floats, sigma: float, M: int, rng: np.random.Generator) -> Problem:
    bits = rng.choice([-1.0, 1.0], (V.shape[1], M))
    return Problem(V @ bits + sigma * rng.standard_normal((len(V), M)), V, sigma)


def draw(L: int, K: int, M: int, ber: float, seed: int) -> Problem:
    rng = np.random.default_rng([seed, L, K])
    V = ssfast.make_carriers(L, K, distortion_db=0, seed=rng)
    return received(V, sigma_for(V, ber, rng), M, rng)
