"""Carriers or noise for each block. Each block gets what a call for it alone gives."""

import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pytest

import ssfast
from ssfast import reference
from ssfast.detection.engines.stack import lanes
from tests.problems import NOISES, assert_same, noise_of, problem, stacked_problem

OPTIONS = [
    {"method": "zf"},
    {"method": "mmse"},
    {"method": "sic"},
    {"method": "sic", "ordering": "none", "regularize": True},
    {"method": "sic", "ordering": "vblast"},
    {"method": "sic", "ordering": "vblast", "regularize": True},
    {},
    {"count_nodes": True},
    {"count_nodes": True, "ordering": "none", "regularize": False, "radius": "mmse"},
    {"count_nodes": True, "ordering": "norm", "tune": False, "radius": "mmse"},
    {"count_nodes": True, "tune": True},
]


def assert_as_alone(Y, V, noise, **options):
    found = ssfast.decode(Y, V, noise_cov=noise, **options)
    for m in range(Y.shape[1]):
        own = noise[m].squeeze() if np.ndim(noise) == 3 else noise
        alone = ssfast.decode(Y[:, m], V[m] if V.ndim == 3 else V, noise_cov=own, **options)
        for name in "bits", "exact", "nodes":
            if getattr(alone, name) is not None:
                assert_same(getattr(found, name)[..., m : m + 1], getattr(alone, name))
        if alone.llr is not None:
            np.testing.assert_allclose(found.llr[:, m], alone.llr[:, 0], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(("L", "K"), [(1, 1), (3, 2), (8, 8), (13, 11)])
def test_every_option(L, K, noise, options):
    Y, V, _ = stacked_problem(L, K, 37)
    assert_as_alone(Y, V, noise_of(noise, L, 37), soft=True, **options)
    assert_as_alone(Y, V[0], noise_of(noise, L, 37), **options)
    if noise == "variances":
        assert_as_alone(Y, V[0], noise_of(noise, L, 37), soft=True, **options)


@pytest.mark.parametrize(("L", "K", "M"), [(4, 4, 3001), (8, 8, 2000), (15, 12, 500), (5, 9, 500)])
@pytest.mark.parametrize("sigma", [0.05, 0.4, 3])
def test_the_search_finds_the_nearest_of_all_points(L, K, M, sigma):
    Y, V, _ = stacked_problem(L, K, M, sigma)
    found = ssfast.decode(Y, V, noise_cov=sigma**2)
    assert found.exact.all()
    assert_same(found.bits, reference.decode(Y, V, noise_cov=sigma**2, method="ml").bits)


@pytest.mark.parametrize("steps", [0, 20, 10**6])
@pytest.mark.parametrize(("L", "K"), [(15, 12), (32, 24), (50, 37)])
def test_deep_trees_in_either_search(monkeypatch, L, K, steps):
    monkeypatch.setattr(lanes, "LOCKSTEP_STEPS", steps)
    Y, V, _ = stacked_problem(L, K, 100)
    assert_as_alone(Y, V, 0.16)


@pytest.mark.parametrize("options", [OPTIONS[n] for n in (1, 5, 6, 7)], ids=str)
@pytest.mark.parametrize(
    "case", ["near-dependent", "K > L", "scales", "scaled noise", "ties", "close"]
)
@pytest.mark.parametrize("K", [5, 6], ids=["every point", "searched"])
def test_hard_cases(K, case, options):
    rng = np.random.default_rng(2)
    Y, V, B = stacked_problem(4 if case == "K > L" else 7, K, 150)
    noise = 0.16
    if case == "near-dependent":
        V[:, :, 1] = V[:, :, 0] + 10.0 ** rng.uniform(-9, -3, (150, 1)) * V[:, :, 1]
    elif case in ("scales", "scaled noise"):
        scales = 10.0 ** rng.choice([-30, -6, -3, 0, 3, 6, 30], 150)
        Y, V = Y * scales, V * scales[:, None, None]
        noise = 0.16 * scales[:, None, None] ** 2 if case == "scaled noise" else noise
    elif case == "ties":
        Y, V = Y.round() * (rng.random(150) < 0.8), (3 * V).round()
    elif case == "close":  # all but midway between two points
        B[0] = 0
        Y = np.einsum("mlk,km->lm", V, B) + 10.0 ** rng.uniform(-11, -5, 150) * Y
    assert_as_alone(Y, V, noise, **options)


def test_a_small_budget_is_flagged():
    Y, V, _ = stacked_problem(12, 12, 50, sigma=1)
    with pytest.warns(RuntimeWarning, match="reached max_nodes=40"):
        assert_as_alone(Y, V, 1.0, count_nodes=True, max_nodes=40)


@pytest.mark.parametrize("method", ["zf", "mmse", "sic", "sd"])
@pytest.mark.parametrize("case", ["whole", "offset", "part", "given"])
def test_the_reference_agrees(method, case):
    Y, V, B = stacked_problem(7, 4, 300, sigma=0.3)
    if case == "part":
        Y[:, 100:] -= np.einsum("mlk,km->lm", V, B)[:, 100:]
    Y += 50 * (case == "offset")
    options = {"noise_cov": noise_of("matrices", 7, 300)} if case == "given" else {}
    ours, theirs = (
        decode(Y, V, method=method, soft=True, **options)
        for decode in (ssfast.decode, reference.decode)
    )
    assert_same(ours.bits, theirs.bits)
    np.testing.assert_allclose(ours.llr, theirs.llr, rtol=1e-5, atol=1e-6)
    assert (ours.bits != B)[:, :100].mean() < 0.05


@pytest.mark.parametrize(("L", "K"), [(8, 8), (30, 20)])
def test_the_estimate_is_nearly_as_good_as_the_true_noise(L, K):
    Y, V, B = stacked_problem(L, K, 20_000, sigma=0)
    deviations = np.geomspace(0.15, 1.2, L)
    Y += deviations[:, None] * np.random.default_rng(0).standard_normal(Y.shape)
    true, estimated = (ssfast.decode(Y, V, noise_cov=n).bits != B for n in (deviations**2, None))
    assert 100 < estimated.sum() < 1.15 * true.sum()


def test_any_layout_gives_one_answer(tmp_path):
    Y, V, _ = stacked_problem(6, 5, 9000)
    Y, V = (10 * Y).round(), (10 * V).round() + 20 * np.eye(6, 5)
    expected = ssfast.decode(Y, V, workers=1).bits
    np.save(tmp_path / "V.npy", V)
    mapped = np.load(tmp_path / "V.npy", mmap_mode="r")
    wider = np.zeros((18_000, 7, 6))
    wider[::2, 1:, 1:] = V
    backwards = V[::-1].copy()[::-1]
    for stack in (
        V.astype("f4"),
        V.astype(">i2"),
        np.asfortranarray(V),
        mapped,
        wider[::2, 1:, 1:],
        backwards,
    ):
        out, reports = np.empty((9000, 5), np.int8).T, []
        decoder = pickle.loads(pickle.dumps(ssfast.Decoder(stack, workers=3)))
        decoder.decode(Y.astype("f4"), out, progress=lambda *told, to=reports: to.append(told))
        assert_same(out, expected)
        assert_same(ssfast.decode(Y, stack).bits, expected)
        assert reports[-1] == (9000, 9000)


@pytest.mark.parametrize("noise", [None, *NOISES])
def test_a_dask_stack_is_cut_as_its_Y_is(noise):
    Y, V, _ = stacked_problem(5, 4, 1000)
    noise = noise and noise_of(noise, 5, 1000)
    expected = ssfast.decode(Y, V, noise_cov=noise, soft=True)
    lazy_V = da.from_array(V, chunks=(170, 2, 3))
    lazy_noise = da.from_array(noise, chunks=(99, -1, -1)) if np.ndim(noise) == 3 else noise
    for stack, covariances in (V, noise), (lazy_V, lazy_noise):
        found = ssfast.decode(
            da.from_array(Y, chunks=(2, 300)), stack, noise_cov=covariances, soft=True
        )
        assert found.bits.chunks == ((4,), (300, 300, 300, 100))
        np.testing.assert_allclose(found.llr.compute(), expected.llr, atol=1e-9)
    assert_same(ssfast.decode(Y, lazy_V, noise_cov=lazy_noise).bits, expected.bits)


@pytest.mark.parametrize("noise", [None, 0.1, "matrices"])
def test_working_memory_does_not_grow(noise):
    Y, V, _ = stacked_problem(8, 8, 1, sigma=0.1)

    def peak(M):
        stack, out = np.broadcast_to(V.astype("f4"), (M, 8, 8)), np.empty((8, M), np.int8)
        cov = np.broadcast_to(np.eye(8), (M, 8, 8)) if noise == "matrices" else noise
        data = Y.repeat(M, 1)
        tracemalloc.start()
        ssfast.decode(data, stack, noise_cov=cov, out=out, workers=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most - M  # `exact` is part of the result

    peak(100)
    assert peak(600_000) < peak(150_000) + 100_000


@pytest.mark.parametrize("options", [OPTIONS[n] for n in (0, 2, 4, 6, 7)], ids=str)
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("V", "block 4321 of V has NaN at row 2, column 1"),
        ("V, estimated", "block 4321 of V has NaN at row 2, column 1"),
        ("Y", "Y has an infinity at row 3, column 4321"),
        ("variances", "block 4321: noise_cov must be a positive"),
        ("indefinite", "block 4321: noise_cov is not positive definite"),
        ("lopsided", "block 4321: noise_cov is not symmetric"),
    ],
)
def test_an_error_names_the_block(fault, message, options):
    Y, V, _ = stacked_problem(4, 3, 9000)
    noise = noise_of("variances" if fault == "variances" else "matrices", 4, 9000)
    for m in 4321, 8000:
        if fault.startswith("V"):
            V[m, 2, 1] = np.nan
        elif fault == "Y":
            Y[3, m] = np.inf
        else:
            noise[m, 0, -1 if fault == "lopsided" else 0] = -1
    with pytest.raises(ValueError, match=message):
        ssfast.decode(Y, V, noise_cov=None if "estimated" in fault else noise, **options)


def test_dependent_carriers_and_wrong_shapes_are_named():
    Y, V, _ = stacked_problem(4, 3, 50)
    V[17, :, 1] = V[17, :, 0]
    for decode in ssfast.decode, reference.decode:
        for stack, options, message in (
            (V, {"method": "zf"}, "block 17: .*independent"),
            (V[:40], {}, "lacks block 40"),
            (np.moveaxis(V, 0, 2), {}, "blocks look last"),
            (V[None], {}, "M x L x K"),
            (V, {"noise_cov": np.ones((49, 1, 1))}, "lacks block 49"),
            (V[0], {"noise_cov": np.ones((49, 1, 1))}, "lacks block 49"),
            (V, {"noise_cov": np.ones((50, 4, 1))}, "M x 4 x 4 or M x 1 x 1"),
        ):
            with pytest.raises(ValueError, match=message):
                decode(Y, stack, **options)
        assert decode(Y[:, :0], V[:0]).bits.shape == (3, 0)


@pytest.mark.parametrize("method", ["zf", "mmse", "sic"])
def test_a_block_that_is_handed_on_gets_its_ratios_too(method):
    Y, V, _ = stacked_problem(6, 4, 20)
    V[3, :, 1] = V[3, :, 0] + 1e-7 * V[3, :, 1]  # too near dependence for the lanes
    Y[:, 7] = 0  # and a tie
    options = {"method": method, "noise_cov": 0.2, "soft": True}
    alone = np.hstack([ssfast.decode(Y[:, [m]], V[m], **options).llr for m in range(20)])
    np.testing.assert_allclose(ssfast.decode(Y, V, **options).llr, alone, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("method", ["zf", "mmse", "sic", "sd"])
@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_one_v_with_variances_of_any_size_and_close_calls(method, unit):
    rng = np.random.default_rng(0)
    Y, V, B, _ = problem(7, 5, 120)
    V = np.linalg.qr(V)[0]
    B[0] = 0
    Y[:, :60] = (V @ B + 10.0 ** rng.uniform(-11, -5, 120) * Y)[:, :60]
    Y[:, 60] = 0
    variances = 10.0 ** rng.choice([-14, -3, -1, 0, 3, 14], (120, 1, 1)) * unit**2
    assert_as_alone(Y * unit, V * unit, variances, method=method)
    assert_as_alone(
        Y[:, 60:] * unit, V * unit, variances[60:] ** 0 * unit**2, method=method, soft=True
    )


@pytest.mark.parametrize("method", ["zf", "mmse", "sic", "sd"])
def test_one_v_with_variances_is_factored_once(monkeypatch, method):
    monkeypatch.setattr("ssfast.detection.engines.stack.engine.for_each_gram", None)
    Y, V, B, _ = problem(8, 4, 500, sigma=0.1)
    variances = noise_of("variances", 8, 500, sigma=0.1)
    found = ssfast.decode(Y, V, method=method, noise_cov=variances, soft=True)
    assert ssfast.bit_error_rate(found.bits, B) < 0.01
    variances[77] = -1
    with pytest.raises(ValueError, match="block 77: noise_cov must be a positive"):
        ssfast.decode(Y, V, method=method, noise_cov=variances)


def test_the_rounding_of_a_factor_is_not_taken_for_a_lead():
    """Nearly parallel carriers, whose G loses in float32 what tells two points apart."""
    rng = np.random.default_rng(0)
    _, V, B = stacked_problem(1024, 6, 256)
    V = (V + 30 / 32).astype(np.float32).astype(np.float64)
    B[0], B[1] = 1, -1
    levels = B.astype(float)
    levels[:2] *= 10.0 ** rng.uniform(-4, -1.5, 256)
    Y = np.einsum("mlk,km->lm", V, levels)
    found = ssfast.decode(Y, V, noise_cov=1e-6)
    assert_same(found.bits, B)


@pytest.mark.parametrize("is_stack", [False, True])
@pytest.mark.parametrize("size", [1e-3, 1e-60])
def test_carriers_far_under_the_noise_get_their_small_ratios(size, is_stack):
    Y, V, _ = stacked_problem(4, 3, 10)
    V = size * (V if is_stack else V[0])
    ours, theirs = (m.decode(size * Y, V, noise_cov=1, soft=True).llr for m in (ssfast, reference))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
