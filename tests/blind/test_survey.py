"""Each step of the survey on its own."""

import numpy as np
import pytest

import ssfast
from ssfast.blind import ica, preparation, readout, recovery
from ssfast.blind.fit.student import StudentModel
from ssfast.blind.problem import Request, sample_blocks, subsample
from ssfast.blind.survey import (
    candidates,
    carrier_count,
    cover_tests,
    dependent_rows,
    evidence,
    extent,
    mark_search,
    patterns,
)
from ssfast.core.basis import zigzag_basis


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def bits(rng, K, M=2000):
    return rng.choice(np.array([-1, 1], np.int8), (K, M))


def marked(rng, B, L=12, noise=1.0):
    V = ssfast.make_carriers(L, len(B), distortion_db=20, kind="orthogonal", seed=rng)
    return V @ B + rng.normal(0, noise, (L, B.shape[1]))


def fit_of(Y, B):
    return StudentModel(Y).settled(B, 4)


def test_samples_are_bounded_and_keep_the_start():
    assert subsample(np.zeros((2, 4097)), 2048).shape == (2, 1366)
    blocks = sample_blocks(10**6)
    assert len(blocks) == 8192 and (blocks[:2048] == np.arange(2048)).all() and blocks[-1] > 999_000


def test_preparing_takes_out_only_a_large_constant(rng):
    Y = rng.normal(size=(4, 500))
    assert not preparation.prepare(Y + 3).shift.any()
    prepared = preparation.prepare(Y + 1000)
    np.testing.assert_allclose(prepared.Y, Y - Y.mean(1, keepdims=True), atol=1e-9)
    rows = np.array([True, False, False, True])
    np.testing.assert_array_equal(prepared.apply((Y + 1000)[rows], rows), prepared.Y[rows])


def test_jpegs_steps_are_found_but_not_those_of_one_clean_carrier(rng):
    steps = np.array([5, 12, 24, 40])[:, None]
    Y = steps * np.rint(rng.normal(0, 40, (4, 2000)) / steps) + rng.normal(0, 0.29, (4, 2000))
    assert preparation.prepare(Y).steps.tolist() == [5, 12, 24, 40]
    assert not preparation.prepare(rng.normal(0, 40, (4, 2000))).steps.any()
    assert not preparation.prepare(steps * bits(rng, 1) + 0.0).steps.any()


def test_flat_blocks_are_left_out_and_clipped_ones_come_last(rng):
    pixels = rng.normal(128, 20, (64, 900)).round()
    pixels[:, :300], pixels[:, 600:] = 7, np.minimum(pixels[:, 600:], 128)
    prepared = preparation.prepare(zigzag_basis()[1:] @ pixels)
    whole, clipped = preparation.usable_samples(prepared, rng)
    assert prepared.is_picture and whole.places.tolist() == list(range(300, 600))
    assert clipped.places.min() == 600 and len(clipped.places) > 290


def test_ica_puts_two_valued_streams_first_and_scores_noise_low(rng):
    B = bits(rng, 3)
    Y = marked(rng, B) + 5
    (streams,) = ica.find_streams(Y[None], rng)
    assert ssfast.bit_error_rate(streams.bits(Y, 3), B, align=True) == 0
    assert streams.scores[2] == pytest.approx(100, rel=0.2) and streams.scores[3] < 2.5


def test_ica_scores_no_stream_that_is_on_or_off(rng):
    Y = rng.normal(0, 0.3, (4, 2000))
    Y[0] += 20 * (rng.random(2000) < 0.1)
    assert ica.find_streams(Y[None], rng)[0].scores[0] < candidates.CANDIDATE_SCORE


def test_quiet_blocks_leave_out_the_loud_ones(rng):
    Y = rng.normal(size=(6, 1000)) * np.where(np.arange(1000) % 5, 1, 100)
    assert np.abs(ica.quiet_blocks(Y, 0.7, 1000)).max() < 6


def test_a_candidate_has_the_rows_and_the_part_of_the_mark(rng):
    Y = rng.normal(size=(63, 4000))
    assert not list(
        candidates.candidates(preparation.UsableBlocks(Y, np.arange(4000)), Request(rng))
    )
    Y[42:54, 2000:3000] = marked(rng, bits(rng, 4, 1000))
    best = max(
        candidates.candidates(preparation.UsableBlocks(Y, np.arange(4000)), Request(rng)),
        key=lambda each: each.score,
    )
    assert (best.rows, best.blocks) == (slice(40, 56), slice(2000, 3000))


def test_carriers_are_added_and_pruned_to_their_true_number(rng):
    B = bits(rng, 6)
    region = carrier_count.Region(marked(rng, B), 0.0, 50)
    assert (
        ssfast.bit_error_rate(carrier_count.grown(region, B[:1], 12, rng).bits, B, align=True) == 0
    )
    assert carrier_count.grown(region, B[:1], 4, rng).K == 4
    assert (carrier_count.pruned(region, np.vstack([B, bits(rng, 2)])).bits == B).all()
    assert carrier_count.pruned(region._replace(faintest=200), B).K == 0


def test_the_true_bits_give_the_shortest_description(rng):
    B = bits(rng, 3)
    Y = marked(rng, B)
    split_noise = np.sign(Y - fit_of(Y, B).V @ B)[:1].astype(np.int8)
    fewer, true, more = (
        fit_of(Y, b).description_length() for b in (B[:2], B, np.vstack([B, split_noise]))
    )
    assert true < min(fewer, more)


def test_the_band_is_the_run_of_occupied_rows(rng):
    B, Y = bits(rng, 4), rng.normal(size=(63, 2000))
    Y[20:32] = marked(rng, B)
    assert extent.band_of(extent.occupied_rows(fit_of(Y, B))) == slice(20, 32)
    assert extent.band_of(np.array([1, 0, 0, 0, 1, 1, 0, 1, 1, 0, 0], bool)) == slice(4, 9)


def test_a_short_lapse_does_not_end_a_run():
    evidence = np.repeat([-1.0, 1, -1, 1, -1], [100, 100, 20, 100, 100])
    assert np.flatnonzero(extent.likeliest_runs(evidence)).tolist() == list(range(100, 320))


def test_blocks_at_half_strength_are_marked_and_bare_ones_are_not(rng):
    B = bits(rng, 4, 3000)
    Y = marked(rng, B, noise=0) * np.repeat([1, 0.5, 0], 1000) + rng.normal(0, 0.5, (12, 3000))
    found, blocks = extent.marked_blocks(Y, fit_of(Y[:, :1000], B[:, :1000]))
    assert (blocks == (np.arange(3000) < 2000)).all() and (found == B)[:, :2000].all()


def test_patterns_tell_independent_rows_from_a_repeated_payload(rng):
    free, repeated = bits(rng, 5), np.tile(bits(rng, 14, 20), 100)
    fit = fit_of(marked(rng, free), free)
    assert patterns.pattern_count(fit) == pytest.approx(32, rel=0.02) and patterns.are_independent(
        fit
    )
    fit = fit_of(marked(rng, repeated, 20), repeated)
    assert patterns.is_overgrown(fit) and not patterns.are_independent(fit)


def test_rows_written_in_another_basis_are_resolved(rng):
    B = np.tile(bits(rng, 4, 24), 80)
    region = carrier_count.Region(marked(rng, B), 0.0, 50)
    mixed = np.vstack([B[:3], B[3] * B[1]])
    fit, _ = dependent_rows.resolved(region, fit_of(region.Y, mixed), rng)
    assert ssfast.bit_error_rate(fit.bits, B, align=True) == 0


def test_a_carrier_that_is_the_sum_of_two_is_taken_apart(rng):
    letter = np.where(rng.random(2000) < 0.7, 1, -1).astype(np.int8)
    vowel = np.where((letter > 0) & (rng.random(2000) < 0.4), 1, -1).astype(np.int8)
    B = np.vstack([bits(rng, 3), letter, vowel])
    region = carrier_count.Region(marked(rng, B), 0.0, 50)
    consonant = letter - vowel - 1
    stuck = fit_of(region.Y, np.vstack([B[:3], consonant, vowel]))
    assert (stuck.decode(region.Y) == stuck.bits).all()
    assert ssfast.bit_error_rate(dependent_rows._recombined(region, stuck).bits, B, align=True) == 0


def test_regular_and_tonal_rows_are_told_from_random_ones(rng):
    places, random = np.arange(2000), bits(rng, 2)
    tone = np.where(np.sin(0.9 * places + places // 200) < 0, -1, 1)[None]
    assert cover_tests.self_correlation(random, places).max() < 0.15 and not cover_tests.is_tonal(
        random
    )
    assert cover_tests.self_correlation(np.tile(bits(rng, 2, 40), 50), places)[39] > 0.95
    assert cover_tests.is_tonal(tone)


def carriers_fit(V, rng):
    B = bits(rng, V.shape[1], 1000)
    return fit_of(30 * V / np.linalg.norm(V, axis=0) @ B + rng.normal(size=(len(V), 1000)), B)


def shapes():
    down, across = np.mgrid[:8, :8]
    yield from ([(down == 3) & (across == 4)], [across > 3], [down - across], [down > across])
    yield [across > column for column in (2, 3, 4)]
    yield [(down == place) & (across == 7 - place) for place in range(4)]


@pytest.mark.parametrize("pixels", list(shapes()))
def test_dots_edges_and_slopes_are_likelier_to_be_the_pictures_own(rng, pixels):
    V = zigzag_basis()[1:] @ np.reshape(pixels, (-1, 64)).T
    assert evidence.carrier_evidence(carriers_fit(V, rng)) < 0


@pytest.mark.parametrize(("first", "L", "K"), [(30, 12, 3), (5, 22, 2), (55, 8, 8), (0, 63, 8)])
def test_carriers_that_fill_a_band_are_likelier_to_be_a_marks(rng, first, L, K):
    V = np.pad(ssfast.make_carriers(L, K), ((first, 63 - first - L), (0, 0)))
    assert evidence.carrier_evidence(carriers_fit(V, rng)) > cover_tests.ENOUGH_EVIDENCE
    assert cover_tests.fills_a_band(V) and not cover_tests.fills_a_band(np.eye(63)[:, [5, 40]])


def test_fair_bits_count_as_evidence_but_not_if_neighbours_are_alike(rng):
    V, places, fair = np.eye(63)[:, :3] @ [[20], [15], [8]], np.arange(4000), bits(rng, 1, 4000)
    alike = np.where(rng.random(4000) < 0.12, np.roll(fair, 1), fair)
    for B, is_content in (fair, False), (alike, True):
        fit = fit_of(V @ B + rng.normal(size=(63, 4000)), B)
        assert cover_tests.is_picture_content(fit, places, complete=True) == is_content


def test_a_rare_row_that_spills_out_of_the_band_is_dropped_unless_it_has_the_usual_length(rng):
    B = np.vstack([bits(rng, 3), np.where(rng.random(2000) < 0.05, -1, 1).astype(np.int8)])
    V = np.pad(ssfast.make_carriers(12, 4), ((30, 21), (0, 0)))
    for spill, length, K in (0, 0.8, 4), (12, 0.8, 3), (12, 1, 4):
        V[:24:4, 3] = spill
        V[30:42, 3] *= length * np.linalg.norm(V[:, 0]) / np.linalg.norm(V[30:42, 3])
        prepared = preparation.prepare(V @ B + rng.normal(size=(63, 2000)), is_picture=True)
        sample = preparation.UsableBlocks(prepared.Y, np.arange(2000))
        scope = mark_search.Scope(prepared, sample, np.ones(2000, bool), 50)
        region = scope.region(slice(28, 44))
        assert mark_search._without_strays(scope, region, fit_of(region.Y, B)).K == K


def test_a_very_faint_row_is_dropped_only_if_it_follows_from_the_others(rng):
    B, V = bits(rng, 4), np.pad(ssfast.make_carriers(12, 4), ((30, 21), (0, 0))) * [1, 1, 1, 0.25]
    for last, K in (B[3].copy(), 4), (B[:3].prod(0), 3):
        B[3] = last
        prepared = preparation.prepare(V @ B + rng.normal(size=(63, 2000)), is_picture=True)
        sample = preparation.UsableBlocks(prepared.Y, np.arange(2000))
        scope = mark_search.Scope(prepared, sample, np.ones(2000, bool), 50)
        region = scope.region(slice(28, 44))
        assert mark_search._without_strays(scope, region, fit_of(region.Y, B)).K == K


def test_an_offset_is_a_carrier_only_if_it_is_like_one():
    V, band = ssfast.make_carriers(12, 4), slice(0, 12)
    assert mark_search.has_constant_row(V[:, :3], V[:, 3], band)
    for offset in 0.2 * V[:, 3], 5 * V[:, 3], np.full(12, 9.0):
        assert not mark_search.has_constant_row(V[:, :3], offset, band)


def _fit_of(V, B, rng):
    Y = V @ B + rng.standard_normal((len(V), B.shape[1]))
    return Y, StudentModel(Y).settled(B.astype(np.int8), 2)


def test_a_row_cut_from_noise_is_pruned(rng):
    V, B = ssfast.make_carriers(8, 2, distortion_db=14), rng.choice([-1, 1], (2, 3000))
    Y, _ = _fit_of(V, B, rng)
    spurious = np.sign(np.linalg.svd(V)[0][:, -1] @ Y)
    region = carrier_count.Region(Y, 0.0, 50)
    assert carrier_count.pruned(region, np.vstack([B, spurious]).astype(np.int8)).K == 2


def test_the_best_part_is_followed_first(rng):
    Y = rng.standard_normal((16, 4000))
    for start, level in (1000, 15), (3000, 24):
        V = ssfast.make_carriers(16, 1, distortion_db=level, seed=level)
        Y[:, start : start + 1000] += V @ rng.choice([-1, 1], (1, 1000))
    found = candidates.candidates(preparation.UsableBlocks(Y, np.arange(4000)), Request(rng))
    assert [each.blocks.start for each in found if each.blocks.start][:2] == [3000, 1000]


def test_uncorrelated_rows_of_few_patterns_are_not_independent(rng):
    first, second = rng.choice([-1, 1], (2, 2000))
    _, fit = _fit_of(ssfast.make_carriers(8, 3), np.array([first, second, first * second]), rng)
    assert fit.novelty().min() > 0.95 and not patterns.are_independent(fit)


def test_of_rows_that_fit_alike_those_of_even_carriers_are_chosen(rng):
    capital = np.where(rng.random(2000) < 0.3, -1, 1)
    space = np.where((capital > 0) & (rng.random(2000) < 0.4), -1, 1)
    rows = np.array([capital * space, capital, space], float)  # any two span the third
    Y = 10 * np.eye(4, 2) @ rows[1:] + rng.standard_normal((4, 2000))
    assert sorted(dependent_rows._evenest(rows, np.zeros(3), Y, 2)[0]) == [1, 2]


def test_a_start_takes_the_strongest_carriers_found(rng):
    B = rng.choice([-1, 1], (3, 1000))
    _, fit = _fit_of(np.eye(6, 3) * [3, 12, 6], B, rng)
    finding = mark_search.SurveyedMark(
        fit.V, fit.offset, False, slice(6), None, fit, False, 1, True
    )
    assert np.array_equal(recovery._start_from(finding, fit.bits, 2, rng), B[1:])


def test_quality_and_error_rates_follow_their_rows(rng):
    lengths, B = np.array([1.0, 3.0, 2.0]), rng.choice([-1, 1], (3, 50)).astype(np.int8)
    fit = readout.Fit(
        B,
        np.diag(lengths),
        np.zeros(3),
        False,
        np.ones(50, bool),
        lengths / 10,
        lengths / 100,
        1,
        True,
    )
    reading = readout.read_out(fit, None, preparation.prepare(rng.standard_normal((3, 50))))
    assert np.array_equal(reading.bits, B[[1, 2, 0]])
    assert reading.quality.tolist() == [0.3, 0.2, 0.1]
    assert reading.error_rates.tolist() == [0.03, 0.02, 0.01]
