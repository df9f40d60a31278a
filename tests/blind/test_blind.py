import numpy as np
import pytest

import ssfast
from fixtures.protocol import image_trial
from ssfast import reference
from ssfast.blind.fit.alternation import StoppingRule, alternate
from ssfast.blind.fit.jade import unmix
from ssfast.media.samples import packaged_photograph
from tests.problems import assert_same, problem

each_method = pytest.mark.parametrize("method", ["isd", "igls", "isic", "jade"])
each_paper_method = pytest.mark.parametrize("method", ["igls", "isic"])


def photograph_trial(L, K, distortion_db, seed=0):
    X = ssfast.read_blocks(packaged_photograph(), L)
    return image_trial(X, K, distortion_db, np.random.default_rng(seed))


def assert_twins(Y, K, **options):
    ours, twin = ssfast.decode_blind(Y, K, **options), reference.decode_blind(Y, K, **options)
    assert_same(ours.bits, twin.bits)
    np.testing.assert_allclose(ours.carriers, twin.carriers, atol=1e-9)
    assert (ours.iterations, ours.converged) == (twin.iterations, twin.converged)
    return ours


@each_paper_method
@pytest.mark.parametrize("known", [False, True])
def test_twins_agree_round_by_round(method, known):
    Y, _, _, Rz = problem(10, 6, 5001, sigma=0.25, coloured=True)
    options = {"initial": problem(10, 6, 5001, seed=1)[2], "noise_cov": Rz if known else None}
    results = [assert_twins(Y, 6, method=method, max_iter=n, **options) for n in (1, 2, 3, 5, 200)]
    assert not results[0].converged and results[-1].iterations < 200


@each_paper_method
def test_twins_agree_from_a_seed_from_carriers_and_from_collapsed_rows(method):
    Y, V, B, _ = problem(12, 4, 700, sigma=0.15)
    assert_twins(Y, 4, method=method, seed=3, restarts=5)
    bits = assert_twins(Y, 4, method=method, initial=V + 0.05).bits
    assert ssfast.bit_error_rate(bits, B, align=True) < 0.01
    # The row that is drawn anew need not find its carrier, but the others keep theirs.
    bits = assert_twins(Y, 4, method=method, initial=B[[0, 0, 2, 3]] * [[1], [-1], [1], [1]]).bits
    assert (np.abs(B[[0, 2, 3]] @ bits.T.astype(float)).max(1) > 0.98 * 700).all()


@each_method
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_clean_mixture_is_recovered_in_canonical_form(method, unit):
    _, V, B, _ = problem(7, 4, 2000)
    V = V * [1, 4, 2, 3] * unit
    result = ssfast.decode_blind(V @ B, 4, method=method)
    V, B = V[:, [1, 3, 2, 0]], B[[1, 3, 2, 0]]
    signs = np.sign(V[np.abs(V).argmax(0), range(4)])
    assert (result.bits == B * signs[:, None]).all() and result.bits.dtype == np.int8
    np.testing.assert_allclose(result.carriers, V * signs, atol=1e-8 * unit)
    assert result.converged and (result.quality > 0.99).all()


def test_jade_separates_sources_that_are_not_bits():
    rng, M = np.random.default_rng(0), 20_000
    sources = np.array([rng.uniform(-1, 1, M), rng.laplace(size=M), np.sin(np.arange(M) * 0.1)])
    streams, _, converged = unmix(rng.standard_normal((3, 3)) @ sources, 3, 50, max)
    assert converged and (np.abs(np.corrcoef(streams, sources)[:3, 3:]).max(0) > 0.995).all()


@each_method
def test_one_seed_gives_one_answer_for_any_workers(method):
    Y = problem(6, 6, 1500, sigma=0.5)[0]
    one, many = (ssfast.decode_blind(Y, 6, method=method, workers=n, seed=7) for n in (1, 4))
    assert_same(one.bits, many.bits)
    assert_same(one.carriers, many.carriers)


def test_isd_halves_the_errors_of_mmse_with_the_carriers():
    trials = [photograph_trial(8, 8, 24, seed) for seed in range(4)]
    isd = sum(t.errors(ssfast.decode_blind(t.Y, 8).bits, align=True) for t in trials)
    assert 2 * isd <= sum(t.errors(ssfast.decode(t.Y, t.V, method="mmse").bits) for t in trials)
    best = sum(t.errors(ssfast.decode(t.Y, t.V, noise_cov=t.Rz).bits) for t in trials)
    assert isd <= 1.4 * best + 30


@each_method
@pytest.mark.parametrize(("L", "K"), [(8, 8), (12, 5), (8, 1)])
def test_the_number_of_carriers_is_estimated(method, L, K):
    assert len(ssfast.decode_blind(photograph_trial(L, K, 30).Y, None, method=method).bits) == K


def test_quality_tells_real_carriers_from_noise():
    quality = ssfast.decode_blind(photograph_trial(10, 4, 30).Y, 7).quality
    assert (quality[:4] > 0.8).all() and (quality[4:] < 0.5).all()
    X = ssfast.read_blocks(packaged_photograph(), 8)
    assert (ssfast.decode_blind(X, 8).quality < 0.5).all()
    nothing = ssfast.decode_blind(X, None)
    assert nothing.bits.shape == (0, X.shape[1]) and nothing.carriers.shape == (8, 0)


@each_method
def test_too_many_carriers_for_noiseless_data_are_survived(method):
    Y = problem(6, 2, 500, sigma=0.0)[0]
    result = ssfast.decode_blind(Y, 5, method=method)
    assert np.linalg.matrix_rank(result.bits) == 5 and np.isfinite(result.carriers).all()
    assert np.count_nonzero(result.quality > 0.5) <= 2


def test_a_cycle_ends_the_loop_without_claiming_convergence():
    class Seesaw:
        def fit(self, B):
            self.B = B
            return -1

        def detect(self):
            return -self.B

        def packed_bits(self):
            return self.B

    run = alternate(Seesaw(), np.ones((1, 4), np.int8), StoppingRule(50), None)
    assert (run.rounds, run.converged) == (2, False)


def test_progress_counts_the_starts():
    calls = []
    Y = problem(4, 3, 300)[0]
    ssfast.decode_blind(Y, 3, restarts=3, progress=lambda *counts: calls.append(counts))
    assert calls == [(1, 3), (2, 3), (3, 3)]


Y = problem(4, 3, 200)[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"K": 5}, "K <= L"),
        ({"K": 0}, "K must be"),
        ({"Y": Y[:, :20]}, "too few blocks"),
        ({"Y": Y.T}, "transposed"),
        ({"Y": np.ones_like(Y)}, "constant"),
        ({"Y": 0 * Y, "K": None}, "constant"),
        ({"Y": Y * np.nan}, "NaN"),
        ({"initial": np.ones((2, 2))}, "initial must be"),
        ({"restarts": 0}, "restarts"),
        ({"max_iter": -1}, "max_iter"),
        ({"method": "sd"}, "method"),
        ({"method": "jade", "noise_cov": 1}, "neither"),
        ({"progress": True}, "progress"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        ssfast.decode_blind(**{"Y": Y, "K": 3, **change})


def test_few_carriers_among_many_coefficients():
    Y, _, B, _ = problem(63, 4, 4096, sigma=0.1)
    for K in (4, None):
        assert ssfast.bit_error_rate(ssfast.decode_blind(Y, K).bits, B, align=True) == 0


def test_overfitting_noise_is_not_taken_for_carriers():
    rng = np.random.default_rng(0)
    assert not any(len(ssfast.decode_blind(rng.normal(size=(15, 200))).bits) for _ in range(5))
    assert ssfast.decode_blind(rng.normal(size=(22, 1000)), 22, restarts=1).quality.max() < 0.5
