"""The default decoder, where only some of the blocks hold a mark."""

import numpy as np
import pytest
from PIL import Image

import ssfast
from ssfast.detection.noise import estimate
from ssfast.media.samples import generated_cover
from ssfast.reference.noise import estimate_Rz

M = 4096
BLOCKS = np.arange(M)
PLACES = {
    "the first 164": BLOCKS < 164,
    "40 in the middle": abs(BLOCKS - 2000.5) < 20,
    "a rectangle": (BLOCKS % 64 > 50) & (BLOCKS > 3000),
    "scattered": np.random.default_rng(0).random(M) < 0.05,
    "most": BLOCKS >= M // 4,
}


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    paths = [tmp_path_factory.mktemp("covers") / "cover.png" for _ in range(6)]
    for seed, path in enumerate(paths):
        Image.fromarray(generated_cover(seed)).save(path)
    return [ssfast.read_blocks(path, 12) for path in paths]


def marked_in(place, X, L, K, seed):
    V = ssfast.make_carriers(L, K, distortion_db=24, seed=seed)
    B = np.random.default_rng(seed).choice([-1, 1], (K, M))
    return X[-L:] + V @ (B * place), V, B


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(("L", "K"), [(8, 4), (8, 8), (12, 2)])
def test_no_more_errors_than_zero_forcing(hosts, L, K, place):
    errors = {"sd": 0, "zf": 0}
    for seed, X in enumerate(hosts):
        Y, V, B = marked_in(PLACES[place], X, L, K, seed)
        for method in errors:
            wrong = ssfast.decode(Y, V, method=method).bits != B
            errors[method] += wrong[:, PLACES[place]].sum()
    assert errors["sd"] <= errors["zf"]


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.parametrize("place", PLACES)
def test_the_estimate_is_the_references(hosts, place, search):
    Y, V, _ = marked_in(PLACES[place], hosts[0], 8, 4, 0)
    T = estimate.NoiseEstimate.sampled(Y, V, 1).noise_whitener(search=search)
    np.testing.assert_allclose(T @ estimate_Rz(Y, V, search=search) @ T.T, np.eye(8), atol=1e-7)


def test_a_whole_mark_takes_no_more_rounds(hosts, monkeypatch):
    monkeypatch.delattr(estimate.NoiseEstimate, "_fit_marked_blocks")
    for seed, X in enumerate(hosts):
        Y, V, B = marked_in(True, X, 8, 4, seed)
        assert ssfast.bit_error_rate(ssfast.decode(Y, V).bits, B) < 0.05


def test_a_short_mark_in_a_white_sky(tmp_path):
    """Clipping leaves half of the mark. That is nothing to ZF."""
    errors = {"sd": 0, "zf": 0}
    for seed in range(6):
        pixels = generated_cover(seed)
        pixels[:16] = 255
        Image.fromarray(pixels).save(cover := tmp_path / "cover.png")
        Y, V, B = marked_in(PLACES["the first 164"], ssfast.read_blocks(cover, 8), 8, 8, seed)
        ssfast.write_blocks(cover, tmp_path / "marked.png", Y)
        Y = ssfast.read_blocks(tmp_path / "marked.png", 8)
        for method in errors:
            errors[method] += (ssfast.decode(Y, V, method=method).bits != B)[:, :164].sum()
    assert errors["sd"] <= errors["zf"]
