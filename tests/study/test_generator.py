"""The normal values that a study draws."""

import numpy as np
import pytest
from scipy import special, stats

from ssfast.kernels.simulation import add_signal, fill_normal, scale_columns


def normal(key, count):
    fill_normal(np.uint64(key), 1.0, values := np.full(count, np.nan))
    return values


def test_it_is_box_muller_on_splitmix64():
    # The first outputs of the reference splitmix64.c for the seed 1234567.
    words = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    values = normal(1234567, 6).reshape(2, 3)
    for word, pair in zip(words, values.T, strict=True):
        radius = np.sqrt(-2 * np.log(((word >> 24) + 0.5) / 2**40))
        angle = (word % 2**22 + 0.5) / 2**22 * np.pi / 2
        signs = 1 - 2 * np.array([word >> 22 & 1, word >> 23 & 1])
        np.testing.assert_allclose(pair, signs * radius * [np.cos(angle), np.sin(angle)], atol=2e-6)


def test_the_tails_are_right_to_five_and_a_half_deviations():
    values, tails = np.empty(1 << 16), []
    keys = np.random.default_rng(0).integers(0, 2**64, 1 << 15, np.uint64)
    for key in keys:
        fill_normal(key, 1.0, values)
        tails.append(values[np.abs(values) > 3.5])
    tails = np.concatenate(tails)
    for limit in 3.5, 4, 4.5, 5, 5.5:
        expected = len(keys) * len(values) * special.ndtr(-limit)  # 41 at the last
        for count in (tails > limit).sum(), (tails < -limit).sum():
            assert abs(count - expected) < 4 * expected**0.5


def test_the_values_are_normal_and_independent():
    values = normal(7, 1_000_001)
    assert stats.kstest(values, "norm").pvalue > 1e-5
    for lag in 1, 2, 500_000:  # the last is between the two values of a word
        for power in 1, 2:
            pair = values[lag:][:500_000] ** power, values[:500_000] ** power
            assert abs(np.corrcoef(*pair)[0, 1]) < 0.007


@pytest.mark.parametrize("count", [1, 700])
def test_the_signal_is_that_of_carriers_of_the_stated_length(count):
    rng = np.random.default_rng(0)
    V, B = rng.normal(size=(count, 5, 3)), rng.choice(np.int8([-1, 1]), (3, 700))
    expected = 2 * V / np.linalg.norm(V, axis=1, keepdims=True)
    scale_columns(V, 2.0)
    add_signal(V, B, Y := np.ones((5, 700)))
    np.testing.assert_allclose(Y, 1 + (expected @ B.T[:, :, None])[:, :, 0].T, atol=1e-12)
