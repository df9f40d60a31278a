"""Soft output: exact where the noise is given, and truthful where it is estimated."""

import numpy as np
import pytest

import ssfast
from fixtures.protocol import image_trial
from fixtures.reliability import Reliability
from ssfast import reference
from ssfast.detection.engines.shared import soft
from ssfast.media.samples import packaged_photograph
from tests.problems import problem, stacked_problem

each_method = pytest.mark.parametrize("method", ["zf", "mmse", "sic", "sd"])


@pytest.mark.parametrize("shape", [(1, 1), (4, 2), (9, 9), (10, 10), (15, 13), (5, 11)])
@pytest.mark.parametrize("sigma", [0.1, 0.4, 2.0])
@pytest.mark.parametrize("known", [True, False])
def test_the_ratios_are_the_max_log_ones(shape, sigma, known):
    Y, V, _, Rz = problem(*shape, 70, sigma=sigma, coloured=True)
    Y[:, :4] *= [5, 100, 1e5, 0] if known else [5, 3, 2, 0.5]
    given = {"noise_cov": Rz if known else None, "soft": True}
    ours, theirs = ssfast.decode(Y, V, **given), reference.decode(Y, V, **given)
    np.testing.assert_allclose(ours.llr, theirs.llr, rtol=1e-6, atol=1e-6)
    assert ours.exact.all()


@pytest.mark.parametrize(("L", "K"), [(14, 14), (40, 30), (100, 64)])
def test_hard_blocks_get_the_same_ratios_in_their_own_trees(monkeypatch, L, K):
    Y, V, _, Rz = problem(L, K, 12, sigma=0.7 if K < 20 else 0.35)
    monkeypatch.setattr(soft, "SOFT_BUDGET_FACTOR", 10**6)
    monkeypatch.setattr(soft, "OWN_TREE_COST", 10**6)
    monkeypatch.setattr(soft, "MOST_FOR_EVERY_POINT", 9)
    shared = ssfast.decode(Y, V, noise_cov=Rz, soft=True, max_nodes=10**10)
    monkeypatch.setattr(soft, "SOFT_BUDGET_FACTOR", 0)
    own = ssfast.decode(Y, V, noise_cov=Rz, soft=True)
    np.testing.assert_allclose(own.llr, shared.llr, atol=1e-9)
    # A ratio is half the cost of the best point with that bit forced the other way.
    for k in (0, K - 1):
        rest, forced = np.delete(V, k, axis=1), Y + V[:, [k]] * own.bits[k]
        rival = forced - rest @ ssfast.decode(forced, rest, noise_cov=Rz).bits
        gap = ((rival**2).sum(0) - ((Y - V @ own.bits) ** 2).sum(0)) / Rz[0, 0]
        np.testing.assert_allclose(np.abs(own.llr[k]), np.minimum(gap / 2, 16), atol=1e-9)


def test_a_soft_search_that_is_cut_short_is_not_exact():
    Y, V, _, Rz = problem(40, 36, 64, sigma=0.4)
    assert ssfast.decode(Y, V, noise_cov=Rz, max_nodes=3000).exact.mean() > 0.9
    with pytest.warns(RuntimeWarning, match="max_nodes") as caught:
        assert ssfast.decode(Y, V, noise_cov=Rz, max_nodes=3000, soft=True).exact.mean() < 0.5
    assert "their bits are exact" in str(caught[-1].message)


@each_method
@pytest.mark.parametrize("host", ["photograph", "Gaussian"])
def test_estimated_ratios_keep_their_promise(method, host):
    rng, tally = np.random.default_rng(0), Reliability()
    X = ssfast.read_blocks(packaged_photograph(), 15)
    for _ in range(6):
        Y, V, B, _ = image_trial(
            X if host == "photograph" else rng.normal(0, 3, X.shape), 12, 20, rng
        )
        tally.add(ssfast.decode(Y, V, method=method, soft=True).llr, B)
    assert 1 / 1.5 < tally.errors.sum() / tally.promised.sum() < 1.5
    assert tally.confident_errors() <= 2


@each_method
def test_units_do_not_change_the_ratios(method):
    Y, V, _, _ = problem(8, 6, 400)
    usual = ssfast.decode(Y, V, method=method, soft=True).llr
    for unit in (1e-200, 1e60):
        scaled = ssfast.decode(Y * unit, V * unit, method=method, soft=True).llr
        np.testing.assert_allclose(scaled, usual, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("is_stack", [False, True])
@pytest.mark.parametrize("max_nodes", [40, 1200, 6000])
@pytest.mark.filterwarnings("ignore:.*max_nodes")
def test_a_search_that_is_cut_short_claims_no_more_than_it_showed(max_nodes, is_stack):
    Y, V = (stacked_problem if is_stack else problem)(34, 32, 64, sigma=0.4)[:2]
    whole = ssfast.decode(Y, V, noise_cov=0.16, soft=True)
    short = ssfast.decode(Y, V, noise_cov=0.16, soft=True, max_nodes=max_nodes)
    assert whole.exact.all() and not short.exact.all()
    assert (np.abs(short.llr) <= np.abs(whole.llr) + 1e-9).all()
    assert (short.llr * whole.llr >= 0).all()
    assert max_nodes < 1000 or np.abs(short.llr[:, ~short.exact]).max() > 0.99
