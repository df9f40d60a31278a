"""The search in which a block has its own regularisation and order."""

import tracemalloc

import numpy as np
import pytest
from scipy.linalg import hadamard

import ssfast
from fixtures.protocol import image_trial
from ssfast import reference
from ssfast.detection.engines.shared import stages as search
from ssfast.media.samples import packaged_photograph
from tests.problems import assert_same, problem

FORMS = [{"tune": True}, {"tune": True, "radius": "mmse"}, {"tune": True, "count_nodes": True}]


def assert_nearest(Y, V, noise_cov):
    nearest = reference.decode(Y, V, method="ml", noise_cov=noise_cov).bits
    for options in FORMS:
        result = ssfast.decode(Y, V, noise_cov=noise_cov, **options)
        assert_same(result.bits, nearest)
        assert result.exact.all()


@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (8, 8), (15, 12), (4, 9), (2, 12)])
@pytest.mark.parametrize("sigma", [1e-6, 0.3, 1.0, 1e3])
def test_it_is_maximum_likelihood(shape, sigma):
    Y, V, _, Rz = problem(*shape, 150, sigma=sigma, coloured=True)
    assert_nearest(Y, V, Rz)


@pytest.mark.parametrize("size", [30, 1e4, 1e8, 1e25, 1e60])
def test_huge_outliers(size):
    Y, V, _, Rz = problem(10, 10, 90)
    Y[:, :40] *= size
    Y[3, 40:80] *= min(size, 1e8)
    assert_nearest(Y, V, Rz)


def test_ties():
    Y, V, _, Rz = problem(5, 8, 100)
    V[:, 4], V[:, 5], V[:, 6], Y[:, :3] = V[:, 1], 0.0, -V[:, 2], 0.0
    assert_nearest(Y, V, Rz)
    levels = np.random.default_rng(0).integers(-1, 2, (8, 100))
    assert_nearest(hadamard(8) @ levels, hadamard(8), 0.3)


@pytest.mark.parametrize("shape", [(11, 10), (6, 9), (30, 30)])
@pytest.mark.parametrize("radius", ["sic", "mmse"])
def test_node_counts_match_the_twin(shape, radius):
    Y, V, _, Rz = problem(*shape, 30, sigma=0.5, coloured=True)
    Y[:, :5] *= 4
    given = {"noise_cov": Rz, "count_nodes": True, "tune": True, "radius": radius}
    ours, theirs = ssfast.decode(Y, V, **given), reference.decode(Y, V, **given)
    assert_same(ours.nodes, theirs.nodes)
    assert_same(ours.bits, theirs.bits)


def test_tuning_saves_nodes():
    Y, V, _, Rz = problem(40, 40, 40)
    own, shared = (
        ssfast.decode(Y, V, noise_cov=Rz, count_nodes=True, tune=t) for t in (True, False)
    )
    assert 5 * own.nodes.sum() < shared.nodes.sum()


@pytest.mark.parametrize(
    ("L", "K", "sigma"),
    [
        (45, 45, 0.45),
        (80, 59, 0.4),
        (80, 60, 0.4),
        (150, 91, 0.3),
        (150, 92, 0.3),
        (700, 256, 0.25),
    ],
)
def test_deep_trees_agree_with_the_lockstep_search(L, K, sigma):
    Y, V, _, Rz = problem(L, K, 24, sigma=sigma)
    slow = ssfast.decode(Y, V, noise_cov=Rz, count_nodes=True, tune=True)
    for options in ({}, {"tune": True}):
        fast = ssfast.decode(Y, V, noise_cov=Rz, **options)
        assert_same(fast.bits, slow.bits)
        assert fast.exact.all()


def test_a_photograph_at_full_capacity():
    X = ssfast.read_blocks(packaged_photograph(), 63)
    Y, V, B, Rz = image_trial(X, 63, 24, np.random.default_rng(0))
    Y, B = Y[:, ::6], B[:, ::6]
    ssfast.decode(Y[:, :50], V, noise_cov=Rz)  # so that the memory of compiling is not counted
    tracemalloc.start()
    one = ssfast.decode(Y, V, noise_cov=Rz, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert one.exact.all() and peak < 32e6
    assert_same(ssfast.decode(Y, V, noise_cov=Rz, workers=3).bits, one.bits)
    found, true = (((Y - V @ b) * np.linalg.solve(Rz, Y - V @ b)).sum(0) for b in (one.bits, B))
    assert (found <= true + 1e-9).all()


def test_an_outlier_in_a_deep_tree_is_exact():
    Y, V, _, Rz = problem(63, 63, 12)
    Y *= 10.0 ** np.array([1, 2, 3, 4, 6, 8, 12, 20, 30, 40, 60, 90])
    result = ssfast.decode(Y, V, noise_cov=Rz, max_nodes=1_000_000)
    assert result.exact.all() and (result.bits == np.sign(V.T @ Y))[:, 4:].all()


@pytest.mark.filterwarnings("ignore:.*max_nodes")
@pytest.mark.parametrize("max_nodes", [100, 900, 3000, 20_000])
def test_under_any_budget_only_the_nearest_point_is_called_exact(max_nodes):
    Y, V, _, Rz = problem(48, 48, 400, sigma=0.45)
    Y[:, ::2] = problem(48, 48, 400, sigma=0.02)[0][:, ::2]
    nearest = ssfast.decode(Y, V, noise_cov=Rz).bits
    held, again = (
        ssfast.decode(Y, V, noise_cov=Rz, max_nodes=max_nodes, workers=n) for n in (1, 3)
    )
    assert held.exact.any() and not held.exact.all()
    assert_same(held.bits[:, held.exact], nearest[:, held.exact])
    assert_same(held.bits, again.bits)


def test_a_modest_budget_keeps_to_the_fast_kernels(monkeypatch):
    Y, V, _, Rz = problem(60, 48, 200, sigma=0.3)
    monkeypatch.setattr(search, "run_lockstep", None)
    assert ssfast.decode(Y, V, noise_cov=Rz, max_nodes=100_000).exact.all()


def test_progress_counts_the_blocks():
    (Y, V, _, _), calls = problem(8, 8, 30_000), []
    result = ssfast.decode(Y, V, progress=lambda *counts: calls.append(counts))
    assert len(calls) > 1 and calls == sorted(calls) and calls[-1] == (30_000, 30_000)
    assert_same(result.bits, ssfast.decode(Y, V).bits)


@pytest.mark.parametrize(
    "options", [{"method": "sic"}, {"ordering": "norm"}, {"regularize": True}, {"tune": "yes"}]
)
def test_options_that_do_not_go_with_tune(options):
    with pytest.raises(ValueError, match="tune"):
        ssfast.Decoder([[1.0]], **{"tune": True, **options})
