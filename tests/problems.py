"""Made-up problems that the tests share."""

import numpy as np

from ssfast.detection.model import model_of
from ssfast.detection.noise.estimate import NoiseEstimate


def problem(L, K, M, sigma=0.4, seed=0, coloured=False):
    """Y, V, B and the noise covariance, for unit-length Gaussian carriers."""
    rng = np.random.default_rng(seed)
    V = rng.standard_normal((L, K))
    V /= np.linalg.norm(V, axis=0)
    B = rng.choice(np.array([-1, 1], np.int8), (K, M))
    mixing = np.eye(L) + (0.7 * rng.standard_normal((L, L)) / L**0.5 if coloured else 0)
    mixing *= sigma
    return V @ B + mixing @ rng.standard_normal((L, M)), V, B, mixing @ mixing.T


def stacked_problem(L, K, M, sigma=0.4, seed=0):
    """Y, V and B, with Gaussian carriers for each block, in white noise."""
    rng = np.random.default_rng(seed)
    V = rng.standard_normal((M, L, K)) / L**0.5
    B = rng.choice(np.array([-1, 1], np.int8), (K, M))
    return np.einsum("mlk,km->lm", V, B) + sigma * rng.standard_normal((L, M)), V, B


def assert_same(first, second):
    np.testing.assert_array_equal(first, second, strict=True)


def estimated_whitener(Y, V, *, search):
    return NoiseEstimate.sampled(Y, model_of(V), 1).noise("search" if search else "sic").whitener


NOISES = ["variance", "diagonal", "matrix", "variances", "matrices"]


def noise_of(kind, L, M, sigma=0.4):
    rng = np.random.default_rng(1)
    mixing = np.eye(L) + 0.5 * rng.standard_normal((M, L, L)) / L**0.5
    covariances = mixing @ mixing.transpose(0, 2, 1)
    return (
        sigma**2
        * {
            "variance": np.array(1.0),
            "diagonal": rng.uniform(0.3, 3, L),
            "matrix": covariances[0],
            "variances": rng.uniform(0.1, 10, (M, 1, 1)),
            "matrices": covariances,
        }[kind]
    )


def untimed(rows):
    """Return a study's rows without the one column that differs from run to run."""
    return [{name: row[name] for name in row if name != "seconds_per_block"} for row in rows]
