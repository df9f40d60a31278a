import csv
import os
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from scipy.io import loadmat
from scipy.special import ndtr

import ssfast
from ssfast.study import nodes
from ssfast.study.tally import Counts, Tally
from tests.problems import untimed

study = ssfast.study


def test_the_interval_covers_the_gaussian_tail_at_its_stated_rate():
    V, truth = ssfast.make_carriers(4, 4, kind="orthogonal"), ndtr(-(10 ** (9 / 20)))
    given = {"distortion_db": 9, "noise_variance": 1, "methods": "sd", "workers": 1}
    rows = [study.error_rates(V, seed=seed, **given)[0] for seed in range(300)]
    assert 0.92 <= np.mean([row["low"] < truth < row["high"] for row in rows]) <= 0.99
    assert all(
        100 <= row["errors"] < 200 and row["ber"] == row["errors"] / row["bits"] for row in rows
    )


@pytest.mark.parametrize("cause", ["covers", "draws", "bursts"])
def test_intervals_allow_for_errors_that_come_together(cause):
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        tally = Tally(4, 12 * (cause == "covers"), draws_differ=cause == "draws")
        for errors in (
            4 * rng.poisson(25, 12) if cause == "bursts" else rng.poisson(rng.gamma(3, 100 / 3, 12))
        ):
            burst = 4 if cause == "bursts" else 1
            tally.add(Counts.of(burst * (np.arange(2500) < errors // burst), 2500, 0.0))
        low, high = tally.interval()
        covered.append(low < 0.01 < high)
    assert 0.9 < np.mean(covered) < 0.99


def test_a_point_stops_at_its_limit_of_bits_in_bounded_memory():
    study.error_rates(np.eye(8), distortion_db=40, methods="sd", max_bits=100)
    tracemalloc.start()
    (row,) = study.error_rates(
        np.eye(8), distortion_db=40, methods="sd", max_bits=2 * 10**7, workers=1
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (row["bits"], row["errors"], row["low"]) == (2 * 10**7, 0, 0) and peak < 80e6
    assert row["high"] == pytest.approx(3.69 / 2e7, rel=0.01)


def test_the_rows_do_not_depend_on_where_they_run(cover):
    errors = {
        "L": 6,
        "K": 4,
        "covers": cover,
        "distortion_db": [12, 18],
        "methods": ["zf", "sd", "isic"],
        "draws": 2,
    }
    for run, options in (
        (study.error_rates, errors),
        (study.node_counts, {"K": [4, 9], "blocks": 20}),
    ):
        with ThreadPoolExecutor(3) as executor:
            assert (
                untimed(run(workers=1, **options))
                == untimed(run(workers=2, **options))
                == untimed(run(executor=executor, **options))
            )
        assert untimed(run(workers=1, **options)) != untimed(run(workers=1, seed=1, **options))


def test_methods_rank_as_they_should_on_a_cover_and_in_audio(cover, clip):
    for covers, level in (cover, 20), (clip, 6):
        rows = study.error_rates(
            L=8,
            K=8,
            covers=covers,
            distortion_db=level,
            methods=["zf", "sd", "sd:Rz", "isd"],
            draws=3,
        )
        ber = {row["method"]: row["ber"] for row in rows}
        assert ber["sd:Rz"] / 1.2 < ber["sd"] < ber["zf"] and ber["sd"] / 1.2 < ber["isd"] < 0.45


def test_node_counts_without_noise_are_those_of_one_descent():
    for row in study.node_counts(
        np.eye(5), distortion_db=80, blocks=10, searches=["paper", "default"]
    ):
        assert [row[name] for name in ("mean", "median", "p99", "max", "blocks", "capped")] == [
            9,
            9,
            9,
            9,
            50,
            0,
        ]


def test_an_interruption_keeps_the_finished_points(tmp_path):
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        study.error_rates(L=4, K=4, distortion_db=[6, 9], out=tmp_path, progress=interrupt)
    with open(tmp_path / "errors.csv") as file:
        saved = [int(row["errors"]) for row in csv.DictReader(file)]
    assert len(saved) == 3 and saved == [row["errors"] for row in caught.value.rows]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"V": np.eye(4)}, "either"),
        ({"K": None}, "either"),
        ({"methods": ["best"]}, "methods must be"),
        ({"K": 5}, "independent"),
        ({"start": 3}, "band"),
        ({"distortion_db": []}, "distortion_db"),
        ({"min_errors": 0}, "min_errors"),
    ],
)
def test_bad_arguments_are_named(change, cause):
    with pytest.raises(ValueError, match=cause):
        study.error_rates(**{"L": 4, "K": 4, **change})


def test_the_commands_write_tables_and_plots(run):
    run("carriers", "-L", 6, "-K", 4, "-o", "V.mat")
    words = "--carriers", "V.mat", "--distortion-db", 9, 12, "-o", "out"
    assert run("study", "errors", *words, "--methods", "mmse", "sd", "--max-bits", "1e6")[0] == 0
    assert run("study", "nodes", "-K", 4, 8, "-o", "out", "--blocks", 9)[0] == 0
    with open("out/errors.csv") as file:
        assert (
            file.readline().startswith("method,distortion_db,bits,errors,ber,low,high")
            and len(file.readlines()) == 4
        )
    assert Image.open("out/errors.png").width and Image.open("out/nodes.png").width


def test_decode_gives_what_a_study_by_hand_needs(run, cover):
    V, B = (
        ssfast.make_carriers(8, 6, distortion_db=16),
        np.random.default_rng(0).choice([-1, 1], (6, 1024)),
    )
    np.save("V.npy", V)
    np.save("B.npy", B)
    run("embed", cover, "m.png", "--carriers", "V.npy", "--bits", "B.npy")
    assert run("blocks", "m.png", "-L", 8, "-o", "Y.mat")[0] == 0
    extras = (
        "--llr-out",
        "llr.mat",
        "--nodes-out",
        "nodes.csv",
        "--exact-out",
        "exact.txt",
        "--truth",
        "B.npy",
    )
    out = run(
        "decode", "Y.mat", "--carriers", "V.npy", "--ordering", "none", "--no-regularize", *extras
    )[1]
    same = ssfast.decode(
        loadmat("Y.mat")["Y"], V, ordering="none", regularize=False, soft=True, count_nodes=True
    )
    assert f"({(same.bits != B).sum()} of 6144 bits)" in out and np.loadtxt("exact.txt").all()
    np.testing.assert_allclose(loadmat("llr.mat")["llr"], same.llr)
    assert (np.loadtxt("nodes.csv", delimiter=",") == same.nodes).all()


def test_a_mark_louder_than_its_cover_is_announced(run, clip):
    np.save("B.npy", np.ones((2, ssfast.read_blocks(clip, 1).shape[1])))
    for level, warned in (10, True), (-40, False):
        np.save("V.npy", ssfast.make_carriers(4, 2, distortion_db=level))
        err = run("embed", clip, "m.wav", "--carriers", "V.npy", "--bits", "B.npy")[2]
        assert ("louder than the cover" in err) == warned and os.path.exists("m.wav")


def test_each_statistic_of_the_nodes_is_the_one_that_it_names():
    counts = nodes._Counts(np.arange(1, 1002), np.arange(1001) > 2, 1.5, 3003, 2.002)
    plan = nodes.TrialPlan(None, 4, 3, "gaussian", None, (), False, None, 3.0, 0)
    row = nodes._row(plan, 10.0, SimpleNamespace(label="default"), [counts])
    assert (row["ber"], row["seconds_per_block"]) == pytest.approx((1, 0.002))
    assert [row[name] for name in ("median", "p99", "max", "capped")] == [501, 991, 1001, 3]


def test_each_ending_whitens_with_the_covariance_that_it_names(cover):
    from ssfast.study import methods, trials

    X, V = ssfast.read_blocks(cover, 8), ssfast.make_carriers(8, 8, distortion_db=18)
    trial = trials.marked(X, V, 3.0, np.random.default_rng(0))
    Y, answers = trial.Y, set()
    for method, noise_cov in ("sd:Ry", Y @ Y.T / Y.shape[1]), ("sd:Rz", trial.Rz), ("sd", None):
        expected = ssfast.reference.decode(Y, V, method="ml", noise_cov=noise_cov).bits
        assert (methods.checked_method("label", method).detector.decode(trial) == expected).all()
        answers.add(expected.tobytes())
    assert len(answers) == 3


def test_each_search_counts_the_nodes_of_the_reference_in_that_form():
    forms = {
        "paper": {"radius": "mmse", "ordering": "none", "regularize": False},
        "ordered": {"radius": "mmse", "ordering": "vblast", "regularize": False},
        "regularized": {"radius": "mmse", "ordering": "vblast", "regularize": True},
        "default": {"radius": "sic", "ordering": "vblast", "regularize": True},
    }
    V = ssfast.make_carriers(8, 8, distortion_db=0)
    rows = study.node_counts(V, distortion_db=12, searches=[*forms], blocks=60, draws=1, workers=1)
    plan = nodes.TrialPlan(V, 8, 8, "gaussian", None, (), False, None, 3.0, 0)
    Y, V, *_ = plan.trial(12, 0, 60)
    for row, form in zip(rows, forms.values(), strict=True):
        counts = ssfast.reference.decode(Y, V, noise_cov=3, count_nodes=True, **form).nodes
        assert (row["mean"], row["max"]) == (counts.mean(), counts.max())
    assert len({row["mean"] for row in rows}) == 4
