"""The kernels and the tiling, against the model written out with dense arrays."""

import numpy as np
import pytest
from scipy import ndimage

from ssfast.local.picture import FILTER_WEIGHTS, FILTERS
from ssfast.patterns import tiling as tiling_module
from ssfast.patterns.picture import PictureModel
from ssfast.patterns.sound import SoundModel
from ssfast.patterns.tiling import COLOUR_AXES, Size, Tiling


def whitened(host, signal, floor):
    """Return each filter's weighted responses, where it lies inside the picture."""
    window = np.outer([1, 3, 2, 3, 1], [1, 3, 2, 3, 1]) / 100
    rows = []
    for taps, filter_weight in zip(FILTERS, FILTER_WEIGHTS, strict=True):
        sizes = np.abs(ndimage.correlate(np.pad(host, 4, "reflect"), taps))
        deviations = ndimage.correlate(sizes, window)[5:-5, 5:-5] + floor * np.linalg.norm(taps)
        rows.append(filter_weight**0.5 * ndimage.correlate(signal, taps)[1:-1, 1:-1] / deviations)
    return np.ravel(rows)


def in_blocks(tiling):
    """Yield each block's patterns, as K x planes x H x W with zeros outside the block."""
    _, H, W = tiling.shape
    P = tiling.patterns.astype(float)
    P = P[:, None] if P.ndim == 3 else np.einsum("pc,khwc->kphw", COLOUR_AXES, P)
    P = P[:, :, np.arange(H) % P.shape[2]][..., np.arange(W) % P.shape[3]]
    for down, across in np.ndindex(tiling.down, tiling.across):
        rows, columns = np.arange(H) // tiling.block[0], np.arange(W) // tiling.block[1]
        yield P * np.outer(rows == down, columns == across)


@pytest.mark.parametrize("small_pieces", [False, True])
@pytest.mark.parametrize(
    ("shape", "block"),
    [((61, 75), (61, 75)), ((20, 16), (20, 16)), ((61, 75), (30, 7)), ((9, 11, 3), (25, 40))],
)
def test_a_pictures_system(shape, block, small_pieces, monkeypatch):
    if small_pieces:
        for name, value in {"PIECE_VALUES": 1, "LEAST_PIECE": 400}.items():
            monkeypatch.setattr(tiling_module, name, value)
    rng = np.random.default_rng(0)
    tiling = Tiling(rng.integers(-9, 9, (3, *shape), np.int8), Size(*block), Size(61, 75))
    host = (128 + rng.normal(size=tiling.shape).cumsum(2)).astype(np.float32)
    model = PictureModel(tiling)
    model.apply(0.5, [host], [result := np.empty_like(host)])
    G, (c,) = model.grams(0.5, host), tiling.correlations(tiling.with_decoys(result, 0, 1))

    def rows(planes):
        return np.hstack([whitened(*pair, 0.5) for pair in zip(host * 1.0, planes, strict=True)])

    bits, mark = rng.choice([-1.0, 1.0], c.shape), 0
    for m, patterns in enumerate(in_blocks(tiling)):
        A = np.array([rows(pattern) for pattern in patterns])
        np.testing.assert_allclose(G[m], A @ A.T, atol=1e-4 * G[m].max())
        np.testing.assert_allclose(c[m], A @ rows(host), atol=1e-3 * np.abs(c).max())
        mark += np.tensordot(bits[m], patterns, 1)
    np.testing.assert_allclose(tiling.mark_of(bits), mark, atol=1e-4)


@pytest.mark.parametrize(("length", "block"), [(3000, 3000), (700, 100), (50, 4100)])
def test_a_sounds_grams_are_those_of_the_form_that_gives_c(length, block, monkeypatch):
    monkeypatch.setattr("ssfast.patterns.sound.FRAME_VALUES", 1 << 13)
    rng = np.random.default_rng(0)
    tiling = Tiling(rng.normal(size=(2, 1, length)), Size(1, block), Size(1, 9001))
    host = rng.normal(size=tiling.shape).cumsum(2).astype(np.float32)
    model = SoundModel(tiling)
    G = model.grams(0.3, host)
    for m, patterns in enumerate(in_blocks(tiling)):
        results = np.empty((3, *host.shape), np.float32)
        model.apply(0.3, [host, *patterns], list(results))
        expected = patterns[:, 0, 0] @ results[1:, 0, 0].T
        np.testing.assert_allclose(G[m], expected, atol=1e-3 * G[m].max())
