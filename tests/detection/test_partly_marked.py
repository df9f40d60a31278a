"""The default decoder, where only some of the blocks hold a mark."""

import numpy as np
import pytest
from PIL import Image

import ssfast
from ssfast.core.stacks import signal_of
from ssfast.detection.model import model_of
from ssfast.detection.noise import estimate
from ssfast.detection.noise.coverage import is_partly_marked
from ssfast.media.samples import generated_cover
from ssfast.reference.noise import estimate_Rz
from tests.problems import estimated_whitener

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
    T = estimated_whitener(Y, V, search=search)
    np.testing.assert_allclose(T @ estimate_Rz(Y, V, search=search) @ T.T, np.eye(8), atol=1e-7)


def test_a_whole_mark_takes_no_more_rounds(hosts, monkeypatch):
    monkeypatch.delattr(estimate.NoiseEstimate, "_fit_marked_blocks")
    for seed, X in enumerate(hosts):
        Y, V, B = marked_in(True, X, 8, 4, seed)
        assert ssfast.bit_error_rate(ssfast.decode(Y, V).bits, B) < 0.05


@pytest.mark.parametrize("blocks", [None, M], ids=["one V", "a stack"])
def test_a_short_mark_in_a_white_sky(tmp_path, blocks):
    """Clipping leaves half of the mark. That is nothing to ZF."""
    errors = {"sd": 0, "zf": 0}
    for seed in range(6):
        pixels = generated_cover(seed)
        pixels[:16] = 255
        Image.fromarray(pixels).save(cover := tmp_path / "cover.png")
        V = ssfast.make_carriers(
            8, 8 if blocks is None else 5, distortion_db=24, seed=seed, blocks=blocks
        )
        B = np.random.default_rng(seed).choice([-1, 1], (V.shape[-1], M))
        Y = ssfast.read_blocks(cover, 8) + signal_of(V, B * PLACES["the first 164"])
        ssfast.write_blocks(cover, tmp_path / "marked.png", Y)
        Y = ssfast.read_blocks(tmp_path / "marked.png", 8)
        for method in errors:
            errors[method] += (ssfast.decode(Y, V, method=method).bits != B)[:, :164].sum()
    assert errors["sd"] <= errors["zf"] + 3


@pytest.mark.parametrize(
    ("low", "high", "is_partial"),
    [(5, 0, False), (60, 50, False), (200, 165, False), (60, 5, True)],
)
def test_low_gains_count_only_beyond_the_high_ones_and_chance(low, high, is_partial):
    """Noise scatters the gains of a whole mark both ways."""
    gains = np.random.default_rng(0).permutation(
        np.repeat([-1, 3, 1], [low, high, 512 - low - high])
    )
    residuals = model_of(np.ones((1, 1))).residuals(gains[None].astype(float))
    assert is_partly_marked(residuals, np.ones((1, 512), np.int8), np.eye(1)) == is_partial


@pytest.mark.parametrize(
    ("empty", "is_partial"), [(slice(None, None, 4), False), (slice(128), True)]
)
def test_scattered_empty_blocks_are_jpegs_doing_and_a_run_of_them_is_not(empty, is_partial):
    Y = np.full((1, 512), 1.7)  # rounding has left the others noisier
    Y[:, empty] = 0
    residuals = model_of(np.ones((1, 1))).residuals(Y)
    assert is_partly_marked(residuals, np.ones((1, 512), np.int8), np.eye(1)) == is_partial
