"""Priors and the clip, against a sum over every point that shares no code with the package."""

import itertools

import numpy as np
import pytest

import ssfast
from ssfast import reference
from ssfast.detection.options import checked_options

SHAPES = [(2, 1), (3, 2), (4, 3), (4, 4), (3, 5), (8, 8), (12, 11), (15, 13), (16, 15)]


def brute_force(Y, V, variance, prior):
    """Return the MAP bits and the unclipped extrinsic ratios."""
    K, M = prior.shape
    points = np.array(list(itertools.product([1, -1], repeat=K)))
    bits, extrinsic = np.empty((K, M)), np.empty((K, M))
    for m in range(M):
        residuals = Y[:, m] - points @ (V[m] if V.ndim == 3 else V).T
        data = (residuals**2).sum(1) / (2 * np.broadcast_to(np.ravel(variance), M)[m])
        against = np.where(points * np.sign(prior[:, m]) < 0, np.abs(prior[:, m]), 0)
        bits[:, m] = points[(data + against.sum(1)).argmin()]
        for k in range(K):
            cost = data + against[:, :k].sum(1) + against[:, k + 1 :].sum(1)
            extrinsic[k, m] = cost[points[:, k] < 0].min() - cost[points[:, k] > 0].min()
    return bits, extrinsic


def problem(L, K, kind, M=21):
    rng = np.random.default_rng([L, K])
    V = rng.standard_normal((M, L, K) if kind == "stack" else (L, K))
    B = rng.choice([-1, 1], (K, M))
    variance = rng.uniform(0.5, 3, (M, 1, 1)) if kind == "variances" else 1.5
    Y = ssfast.embed(rng.standard_normal((L, M)) * np.sqrt(np.ravel(variance)), V, B)
    prior = B + rng.normal(0, 2, (K, M)) * rng.choice([0, 1, 1, 30], (K, M))
    return Y, V, variance, prior


@pytest.mark.parametrize("kind", ["one V", "stack", "variances"])
@pytest.mark.parametrize(("L", "K"), SHAPES)
def test_bits_and_ratios_are_those_of_brute_force(L, K, kind):
    Y, V, variance, prior = problem(L, K, kind)
    prior[0, ::3], prior[-1, 1::4] = np.inf, -np.inf
    bits, extrinsic = brute_force(Y, V, variance, prior)
    given = {"noise_cov": variance, "prior": prior}
    assert np.array_equal(ssfast.decode(Y, V, **given).bits, bits)
    assert np.array_equal(ssfast.decode(Y, V, tune=True, **given).bits, bits)
    for clip, count_nodes in itertools.product([0, 2, 16, np.inf], [False, True]):
        found = ssfast.decode(Y, V, soft=True, llr_clip=clip, count_nodes=count_nodes, **given)
        assert found.exact.all()
        assert np.array_equal(found.bits, bits)
        np.testing.assert_allclose(found.llr, prior + extrinsic.clip(-clip, clip), atol=1e-7)
    twin = reference.decode(Y, V, soft=True, **given)
    assert np.array_equal(twin.bits, bits)
    np.testing.assert_allclose(twin.llr, prior + extrinsic.clip(-16, 16), atol=1e-7)


@pytest.mark.parametrize("kind", ["one V", "stack"])
@pytest.mark.parametrize(("L", "K"), SHAPES)
@pytest.mark.parametrize("clip", [3, np.inf])
def test_the_clip_holds_without_a_prior(L, K, kind, clip):
    Y, V, variance, prior = problem(L, K, kind, M=9)
    expected = brute_force(Y, V, variance, 0 * prior)[1].clip(-clip, clip)
    for decode in ssfast.decode, reference.decode:
        found = decode(Y, V, noise_cov=variance, soft=True, llr_clip=clip)
        np.testing.assert_allclose(found.llr, expected, atol=1e-7)


@pytest.mark.parametrize("kind", ["one V", "stack"])
@pytest.mark.parametrize(("L", "K"), [(8, 6), (16, 15)])
def test_in_estimated_noise_the_reference_agrees(L, K, kind):
    Y, V, _, prior = problem(L, K, kind, M=150)
    found = ssfast.decode(Y, V, soft=True, prior=prior)
    twin = reference.decode(Y, V, soft=True, prior=prior)
    assert np.array_equal(found.bits, twin.bits)
    np.testing.assert_allclose(found.llr, twin.llr, atol=0.02)


@pytest.mark.parametrize("kind", ["one V", "stack"])
def test_node_counts_with_a_prior_are_the_references(kind):
    Y, V, variance, prior = problem(8, 8, kind)
    given = {"noise_cov": variance, "prior": prior, "count_nodes": True}
    assert np.array_equal(ssfast.decode(Y, V, **given).nodes, reference.decode(Y, V, **given).nodes)


@pytest.mark.parametrize("kind", ["one V", "stack"])
def test_threads_slabs_and_dask_give_each_block_its_own_prior(kind):
    da = pytest.importorskip("dask.array")
    Y, V, variance, prior = problem(5, 4, kind, M=70_001)
    given = {"noise_cov": variance, "soft": True}
    last = slice(-40, None)
    _, extrinsic = brute_force(Y[:, last], V[last] if V.ndim == 3 else V, variance, prior[:, last])
    whole = ssfast.decode(Y, V, prior=prior, workers=2, progress=lambda *_: None, **given)
    np.testing.assert_allclose((whole.llr - prior)[:, last], extrinsic.clip(-16, 16), atol=1e-7)
    for lazy_prior in prior, da.from_array(prior, (2, 9_000)):
        lazy = ssfast.decode(da.from_array(Y, (5, 20_000)), V, prior=lazy_prior, **given)
        np.testing.assert_allclose(lazy.llr.compute(), whole.llr, atol=1e-9)


def test_k_ratios_stand_for_every_block():
    Y, V, variance, _ = problem(4, 4, "one V")
    prior = [3, -np.inf, 0, 1]
    found = ssfast.decode(Y, V, noise_cov=variance, prior=prior)
    assert np.array_equal(found.bits, brute_force(Y, V, variance, np.tile(prior, (21, 1)).T)[0])


@pytest.mark.parametrize("decode", [ssfast.decode, reference.decode])
def test_an_unusable_prior_is_refused(decode):
    Y, V, variance, prior = problem(4, 4, "one V")
    for method in "zf", "mmse", "sic":
        with pytest.raises(ValueError, match='takes no prior; use "sd"'):
            decode(Y, V, method=method, prior=prior)
    with pytest.raises(ValueError, match=r"4 x 21 for 21 blocks; it looks transposed"):
        decode(Y, V, prior=prior.T)
    with pytest.raises(ValueError, match="llr_clip"):
        decode(Y, V, soft=True, llr_clip=-1)
    prior[2, 7] = np.nan
    with pytest.raises(ValueError, match="NaN at row 2, column 7"):
        decode(Y, V, noise_cov=variance, prior=prior)


def test_the_default_clip_leaves_a_stamp_as_it_was():
    assert "llr_clip" not in checked_options("sd", soft=True).stamp()
    assert checked_options("sd", soft=True, llr_clip=8).stamp()["llr_clip"] == 8
