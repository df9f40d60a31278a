import numpy as np
import pytest

import ssfast
from ssfast.detection.noise import estimate
from ssfast.reference.noise import estimate_Rz


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.parametrize("deviation", [10, 1e-4], ids=["noisy", "too quiet to subtract"])
@pytest.mark.parametrize("most", [0, 1 << 40], ids=["round by round", "in one call"])
@pytest.mark.parametrize(("L", "K", "M"), [(8, 8, 3001), (13, 5, 700), (6, 7, 100)])
def test_the_estimate_is_the_references(monkeypatch, L, K, M, most, deviation, search):
    monkeypatch.setattr(estimate, "MOST_IN_ONE_CALL", most)
    rng = np.random.default_rng(L)
    V = ssfast.make_carriers(L, K, seed=rng)
    Y = V @ rng.choice([-1, 1], (K, M)) + deviation * rng.standard_t(4, (L, M))
    T = estimate.NoiseEstimate.sampled(Y, V, 1).noise_whitener(search=search)
    np.testing.assert_allclose(T @ estimate_Rz(Y, V, search=search) @ T.T, np.eye(L), atol=1e-7)


def test_a_tie_in_one_round_is_handed_over_and_the_rounds_go_on():
    rng = np.random.default_rng(0)
    V = ssfast.make_carriers(8, 8, distortion_db=20)
    Y = V @ rng.choice([-1, 1], (8, 2000)) + rng.normal(0, 4, (8, 2000))
    Y[:, :3] *= 1e-9
    T = estimate.NoiseEstimate.sampled(Y, V, 1).noise_whitener(search=True)
    np.testing.assert_allclose(T @ estimate_Rz(Y, V, search=True) @ T.T, np.eye(8), atol=1e-7)


@pytest.mark.parametrize(
    ("L", "K", "M", "sampled"),
    [
        (8, 8, 40_000, 8192),
        (16, 16, 40_000, 10_240),
        (8, 8, 1 << 17, 1 << 14),
        (24, 17, 10**6, 65_536),
    ],
)
def test_the_sample_has_the_size_that_the_manual_states(L, K, M, sampled):
    assert len(estimate.sample_for(np.ones((L, K)), M).numbers()) == sampled


def test_data_that_dwarfs_its_carriers_is_refused():
    Y = 1e90 * np.random.default_rng(0).standard_normal((4, 100))
    with pytest.raises(ValueError, match="1e100 times as large"):
        ssfast.decode(Y, 1e-60 * np.eye(4))
