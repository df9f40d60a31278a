import dask.array as da
import numpy as np
import pytest
from PIL import Image

import ssfast
from ssfast.detection.model import model_of
from ssfast.detection.noise import residuals
from ssfast.media.samples import generated_cover
from ssfast.reference.noise import estimate_Rz
from tests.problems import assert_same, estimated_whitener, problem, stacked_problem


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.parametrize("deviation", [10, 1e-4], ids=["noisy", "too quiet to subtract"])
@pytest.mark.parametrize("most", [0, 1 << 40], ids=["round by round", "in one call"])
@pytest.mark.parametrize(("L", "K", "M"), [(8, 8, 3001), (13, 5, 700), (6, 7, 100)])
def test_the_estimate_is_the_references(monkeypatch, L, K, M, most, deviation, search):
    monkeypatch.setattr(residuals, "MOST_IN_ONE_CALL", most)
    rng = np.random.default_rng(L)
    V = ssfast.make_carriers(L, K, seed=rng)
    Y = V @ rng.choice([-1, 1], (K, M)) + deviation * rng.standard_t(4, (L, M))
    T = estimated_whitener(Y, V, search=search)
    np.testing.assert_allclose(T @ estimate_Rz(Y, V, search=search) @ T.T, np.eye(L), atol=1e-7)


def test_a_tie_in_one_round_is_handed_over_and_the_rounds_go_on():
    rng = np.random.default_rng(0)
    V = ssfast.make_carriers(8, 8, distortion_db=20)
    Y = V @ rng.choice([-1, 1], (8, 2000)) + rng.normal(0, 4, (8, 2000))
    Y[:, :3] *= 1e-9
    T = estimated_whitener(Y, V, search=True)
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
    assert len(model_of(np.ones((L, K))).sample(M).numbers()) == sampled


def test_data_that_dwarfs_its_carriers_is_refused():
    Y = 1e90 * np.random.default_rng(0).standard_normal((4, 100))
    with pytest.raises(ValueError, match="1e100 times as large"):
        ssfast.decode(Y, 1e-60 * np.eye(4))


each_method = pytest.mark.parametrize("method", ["zf", "mmse", "sic", "sd"])
each_model = pytest.mark.parametrize("make", [problem, stacked_problem], ids=["one V", "a stack"])


@each_method
@each_model
@pytest.mark.parametrize("constant", [0, 3000])
@pytest.mark.parametrize(("M", "size"), [(100, 1e3), (4000, 100), (4000, 1e9)])
def test_a_click_costs_only_its_own_block(method, make, constant, M, size):
    Y, V, B = make(8, 4, M, sigma=0.3)[:3]
    Y += constant
    before = (ssfast.decode(Y, V, method=method).bits != B)[:, 3:].sum()
    Y[:, :3] += size * np.random.default_rng(1).standard_normal((8, 3))
    after = ssfast.decode(Y, V, method=method)
    assert (after.bits != B)[:, 3:].sum() <= 1.1 * before + 3
    if V.size < 10_000:  # the twin loops over the blocks of a stack
        twin = ssfast.reference.decode(Y, V, method="ml" if method == "sd" else method)
        np.testing.assert_allclose(after.noise_cov, twin.noise_cov, rtol=1e-6, atol=1e-9)


@each_method
@pytest.mark.parametrize("M", [32, 256])
def test_short_calls_in_white_noise_lose_little(method, M):
    errors = np.zeros(2)
    for seed in range(12_800 // M):
        Y, V, B, _ = problem(8, 8, M, sigma=0.35, seed=seed)
        found = (ssfast.decode(Y, V, method=method, noise_cov=given) for given in (None, 0.35**2))
        errors += [(each.bits != B).sum() for each in found]
    assert errors[0] < 1.1 * errors[1]


def test_a_short_call_still_sees_one_quiet_row():
    rng, V = np.random.default_rng(0), np.ones((8, 1))
    B = rng.choice([-1, 1], (1, 400))
    Y = V @ B + rng.normal(size=(8, 400)) * np.array([0.05, *[2] * 7])[:, None]
    assert (ssfast.decode(Y, V).bits != B).sum() <= 2


@pytest.mark.parametrize("method", ["sic", "sd"])
@pytest.mark.parametrize("case", ["whole", "short", "JPEG"])
def test_a_stack_of_copies_makes_the_errors_of_one_v(tmp_path, case, method):
    Image.fromarray(generated_cover()).save(cover := tmp_path / "cover.png")
    V, Y = ssfast.make_carriers(8, 4, distortion_db=20), ssfast.read_blocks(cover, 8)
    B = np.random.default_rng(0).choice([-1, 1], (4, 164 if case == "short" else 4096))
    Y[:, : B.shape[1]] += V @ B
    path = tmp_path / ("m.jpg" if case == "JPEG" else "m.png")
    ssfast.write_blocks(cover, path, Y, **({"quality": 90} if case == "JPEG" else {}))
    Y = ssfast.read_blocks(path, 8)
    one, copies = (ssfast.decode(Y, each, method=method) for each in (V, np.tile(V, (4096, 1, 1))))
    np.testing.assert_allclose(copies.noise_cov, one.noise_cov, atol=0.01 * one.noise_cov.max())
    assert (copies.bits != one.bits)[:, : B.shape[1]].mean() < 0.002


@each_method
@each_model
@pytest.mark.parametrize("sigma", [0.01, 0.4])
def test_the_covariance_that_is_reported_gives_the_same_bits(method, make, sigma):
    Y, V = make(7, 5, 3000, sigma=sigma)[:2]
    found = ssfast.decode(Y, V, method=method)
    again = ssfast.Decoder(V, method=method, noise_cov=found.noise_cov).decode(Y)
    assert_same(again.bits, found.bits)
    assert_same(again.noise_cov, found.noise_cov)
    lazy = ssfast.decode(da.from_array(Y, (7, 1000)), V, method=method).noise_cov
    np.testing.assert_allclose(lazy.compute(), found.noise_cov)
    if sigma == 0.4:
        np.testing.assert_allclose(found.noise_cov, 0.16 * np.eye(7), atol=0.07)


def test_a_given_covariance_is_reported_and_cannot_be_changed_through_a_result():
    decoder = ssfast.Decoder(np.eye(2), noise_cov=[1, 2])
    with pytest.raises(ValueError, match="read-only"):
        decoder.decode([1, 1]).noise_cov[0] = 5
    assert ssfast.decode([1, 1], np.eye(2), noise_cov=0.5).noise_cov == 0.5
