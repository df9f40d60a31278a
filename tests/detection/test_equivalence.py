"""The kernels against the reference: from no noise, to exhaustive ML, to exact ties."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import hadamard

import ssfast
from ssfast import reference
from tests.problems import assert_same, problem

METHODS = ["zf", "mmse", "sic", "sd"]
TREES = [
    {"ordering": ordering, "regularize": regularize}
    for ordering in ("none", "norm", "vblast")
    for regularize in (False, True)
]
SEARCHES = [{**tree, "radius": radius} for tree in TREES for radius in ("mmse", "sic")]
CASES = [
    {"method": "zf"},
    {"method": "mmse"},
    *({"method": "sic", **tree} for tree in TREES),
    *({"method": "sd", **search} for search in SEARCHES),
]


def label(options):
    return "-".join(map(str, options.values()))


@pytest.mark.parametrize("options", CASES, ids=label)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("noise", ["matrix", "scalar", "estimated"])
def test_bits_match_the_reference(options, dtype, noise):
    Y, V, _, Rz = problem(9, 7, 333, coloured=True)
    given = {"noise_cov": {"matrix": Rz, "scalar": 0.2, "estimated": None}[noise], **options}
    Y = Y.astype(dtype)
    assert_same(ssfast.decode(Y, V, **given).bits, reference.decode(Y, V, **given).bits)


@pytest.mark.parametrize("options", SEARCHES, ids=label)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("max_nodes", [None, 30])
@pytest.mark.filterwarnings("ignore:.*max_nodes")
def test_node_counts_and_budgets_match_a_scalar_search(options, dtype, max_nodes):
    Y, V, _, Rz = problem(11, 10, 77, sigma=0.6, coloured=True)
    given = {"noise_cov": Rz, "count_nodes": True, "max_nodes": max_nodes, **options}
    ours, theirs = (f(Y.astype(dtype), V, **given) for f in (ssfast.decode, reference.decode))
    assert_same(ours.nodes, theirs.nodes)
    assert_same(ours.exact, theirs.exact)
    assert_same(ours.bits, theirs.bits)
    assert ours.exact.all() == (max_nodes is None)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("M", [1, 7, 8, 9, 15, 16, 17, 31, 33, 63, 64, 65, 1023, 1025, 4097])
def test_any_number_of_blocks(method, M):
    Y, V, _, Rz = problem(6, 5, M, seed=M)
    twin = reference.decode(Y, V, method="ml" if method == "sd" else method, noise_cov=Rz)
    assert_same(ssfast.decode(Y, V, method=method, noise_cov=Rz).bits, twin.bits)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(1, 1), (8, 8), (15, 12), (63, 32), (100, 70)])
@pytest.mark.parametrize("M", [1, 5, 100, 4000])
def test_noiseless_recovery_with_estimated_noise(method, shape, M):
    Y, V, B, _ = problem(*shape, M, sigma=0.0)
    assert_same(ssfast.decode(Y, V, method=method).bits, B)


@pytest.mark.parametrize("sigma", [1e-6, 1e-2, 0.3, 1.0, 10.0, 1e4])
@pytest.mark.parametrize("shape", [(8, 8), (15, 12), (4, 9)])
def test_search_is_maximum_likelihood(sigma, shape):
    Y, V, _, Rz = problem(*shape, 3000, sigma=sigma, coloured=True)
    nearest = reference.decode(Y, V, method="ml", noise_cov=Rz).bits
    for options in ({}, {"count_nodes": True}, SEARCHES[0], {"regularize": False}):
        result = ssfast.decode(Y, V, noise_cov=Rz, **options)
        assert_same(result.bits, nearest)
        assert result.exact.all()


@pytest.mark.parametrize(
    ("L", "K", "sigma", "M"),
    [(32, 24, 0.6, 2000), (40, 27, 0.45, 300), (40, 28, 0.45, 300), (40, 29, 0.45, 300),
     (63, 40, 0.45, 200), (120, 58, 0.3, 100), (120, 59, 0.3, 100), (120, 60, 0.3, 100)],
)  # fmt: skip
def test_deep_trees_agree_between_the_two_searches(L, K, sigma, M):
    Y, V, _, Rz = problem(L, K, M, sigma=sigma)
    fast = ssfast.decode(Y, V, noise_cov=Rz)
    assert_same(fast.bits, ssfast.decode(Y, V, noise_cov=Rz, count_nodes=True).bits)
    assert (fast.bits != ssfast.decode(Y, V, method="sic", noise_cov=Rz).bits).any()


@pytest.mark.parametrize("options", CASES, ids=label)
def test_exact_ties_go_to_plus_one(options):
    V = hadamard(4).astype(float)
    levels = np.array(list(itertools.product([-1, 0, 1], repeat=4))).T
    for decode in (ssfast.decode, reference.decode):
        bits = decode(V @ levels, V, noise_cov=0.3, **options).bits
        assert_same(bits, np.where(levels < 0, -1, 1).astype(np.int8))


@pytest.mark.parametrize("options", [{}, *SEARCHES], ids=label)
def test_tied_points_give_one_answer_for_every_search(options):
    Y, V, _, Rz = problem(5, 6, 200)
    V[:, 4], V[:, 5], Y[:, :3] = V[:, 1], 0.0, 0.0
    nearest = reference.decode(Y, V, method="ml", noise_cov=Rz).bits
    assert (nearest[1] >= nearest[4]).all() and (nearest[5] == 1).all()
    assert_same(ssfast.decode(Y, V, noise_cov=Rz, **options).bits, nearest)
    assert_same(reference.decode(Y, V, noise_cov=Rz, **options).bits, nearest)


@pytest.mark.parametrize("method", METHODS)
def test_near_ties_that_float32_cannot_see(method):
    _, V, B, _ = problem(8, 6, 500)
    V = np.linalg.qr(V)[0]
    levels = B.astype(float)
    levels[2] *= 1e-10
    assert_same(ssfast.decode(V @ levels, V, method=method, noise_cov=0.1).bits, B)


@pytest.mark.parametrize("options", [*CASES[:4], {"method": "sd"}, CASES[8]], ids=label)
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("sigma", [0.2, 0.7, 30.0])
def test_soft_output_matches_the_reference(options, known, sigma):
    Y, V, _, Rz = problem(8, 6, 301, sigma=sigma, coloured=True)
    given = {"noise_cov": Rz if known else None, "soft": True, **options}
    ours, theirs = ssfast.decode(Y, V, **given), reference.decode(Y, V, **given)
    np.testing.assert_allclose(ours.llr, theirs.llr, rtol=1e-6, atol=1e-8)
    assert_same(ours.bits, theirs.bits)
    assert (ours.llr * ours.bits >= 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_soft_output_of_one_carrier_is_the_textbook_ratio(method):
    y = np.array([[-0.4, 0.1, 0.9]])
    llr = ssfast.decode(y, [[2.0]], method=method, noise_cov=0.5, soft=True).llr
    np.testing.assert_allclose(llr, 2 * 2.0 * y / 0.5)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    L=st.integers(1, 10),
    K=st.integers(1, 9),
    M=st.integers(0, 140),
    noise_db=st.integers(-60, 20),
    unit_power=st.integers(-9, 9),
    seed=st.integers(0, 2**32),
    options=st.sampled_from([{}, *SEARCHES]),
)
def test_any_problem_decodes_to_the_nearest_point(L, K, M, noise_db, unit_power, seed, options):
    Y, V, _, Rz = problem(L, K, M, 10 ** (noise_db / 20), seed, coloured=True)
    unit = 10.0**unit_power
    ours = ssfast.decode(Y * unit, V * unit, noise_cov=Rz * unit**2, **options)
    assert_same(ours.bits, reference.decode(Y, V, method="ml", noise_cov=Rz).bits)
