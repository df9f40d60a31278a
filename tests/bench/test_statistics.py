import numpy as np

from bench.paper.statistics import interval


def test_intervals_cover_the_truth_when_covers_differ():
    rng, bits = np.random.default_rng(0), np.full(12, 10_000)
    trials = (rng.poisson(rng.gamma(3, 100 / 3, (12, 1)), (12, 5)) for _ in range(400))
    covered = [low < 0.01 < high for _, low, high in (interval(errors, bits) for errors in trials)]
    assert 0.9 < np.mean(covered) < 0.99


def test_no_errors_give_an_upper_bound():
    assert interval(np.zeros((2, 5)), np.array([100, 200])) == (0, 0, 3 / 1500)
