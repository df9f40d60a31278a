"""The 95% interval, where the carriers and the covers vary."""

import numpy as np
import pytest
from PIL import Image
from scipy import special

import ssfast
from ssfast.media.samples import generated_cover
from ssfast.study import error_rates, node_counts


def coverage(truth, seeds, **options):
    rows = [error_rates(seed=seed, workers=1, **options)[0] for seed in range(seeds)]
    return np.mean([row["low"] <= truth <= row["high"] for row in rows])


@pytest.mark.parametrize("max_bits", [2000, 30_000, 10**8])
def test_it_holds_for_drawn_carriers(max_bits):
    drawn = [ssfast.make_carriers(4, 4, distortion_db=14, seed=seed) for seed in range(3000)]
    variances = np.array([3 * np.linalg.inv(V.T @ V).diagonal() for V in drawn])
    truth = special.ndtr(-(variances**-0.5)).mean()
    options = {"L": 4, "K": 4, "distortion_db": 14, "methods": "zf:Rz", "draws": 12}
    assert coverage(truth, 30, max_bits=max_bits, **options) >= 0.85


@pytest.mark.parametrize("max_bits", [3000, 10**8])
def test_it_holds_for_covers(tmp_path, max_bits):
    for seed in range(3):
        Image.fromarray(generated_cover(seed, side=128)).save(tmp_path / f"{seed}.pgm")
    options = {"L": 4, "K": 4, "distortion_db": 14, "methods": "zf:Rz", "covers": tmp_path}
    truth = error_rates(draws=300, seed=99, workers=1, **options)[0]["ber"]
    assert coverage(truth, 20, max_bits=max_bits, draws=4, **options) >= 0.85


def test_a_small_budget_is_spread_over_the_draws():
    (row,) = error_rates(
        L=8, K=8, distortion_db=14, methods="zf", max_bits=30_000, draws=50, workers=1
    )
    assert row["bits"] == 30_000 and row["low"] < 0.25 < row["high"] < 0.35


def test_a_short_last_trial_runs():
    options = {"methods": "sd:Ry", "max_bits": 32_800, "workers": 1}
    assert error_rates(np.eye(8), distortion_db=20, **options)[0]["bits"] == 32_800


def test_no_length_is_not_the_usual_length():
    with pytest.raises(ValueError, match="L must"):
        node_counts(K=6, L=0)


@pytest.mark.parametrize(
    ("case", "truth"),
    [
        ({"L": 15, "K": 12, "methods": "zf:Rz"}, 1.36e-3),
        ({"L": 4, "K": 4, "methods": "sd:Rz"}, 3.8e-4),
    ],
)
def test_it_holds_where_the_errors_come_from_rare_draws(case, truth):
    assert coverage(truth, 60, distortion_db=26, **case) >= 0.85


def test_the_interval_of_the_mean_nodes_holds():
    case = {"K": 8, "distortion_db": 12, "searches": "default", "workers": 1}
    truth = node_counts(per_block=True, blocks=50_000, draws=1, seed=999, **case)[0]["mean"]
    rows = [node_counts(seed=seed, **case)[0] for seed in range(60)]
    assert np.mean([row["low"] < truth < row["high"] for row in rows]) >= 0.8
    assert np.median([row["high"] / row["low"] for row in rows]) < 1.6
