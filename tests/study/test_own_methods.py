"""Labels, options and the user's own functions."""

import csv
import json
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import ssfast
from ssfast.study import error_rates, node_counts
from tests.problems import untimed

CASE = {"L": 6, "K": 4, "distortion_db": [12, 15], "workers": 1}
GIVEN_V = {"V": np.eye(4), "L": None, "K": None}
VBLAST = {"method": "sic", "ordering": "vblast"}


@pytest.fixture(autouse=True)
def no_plots(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ssfast.study.record.StudyFiles.plot", lambda self, rows: None)


def vblast(Y, V, noise_cov):
    return ssfast.decode(Y, V, noise_cov=noise_cov, **VBLAST).bits


def errors_of(rows, label):
    return [row["errors"] for row in rows if row["method"] == label]


@pytest.mark.parametrize("change", [{}, {"per_block": True}, GIVEN_V])
def test_every_form_sees_the_same_data(change):
    methods = {"options": VBLAST, "function": vblast, "a": "sd", "b": {"noise_cov": None}}
    rows = error_rates(methods=methods, **CASE | change)
    assert errors_of(rows, "options") == errors_of(rows, "function")
    assert errors_of(rows, "a") == errors_of(rows, "b")
    assert all(row["seconds_per_block"] > 0 for row in rows)


def test_levels_share_their_carriers_bits_and_noise():
    seen = {}

    def record(Y, V, noise_cov):
        assert not (Y.flags.writeable or V.flags.writeable or noise_cov.flags.writeable)
        assert np.array_equal(noise_cov, 3 * np.eye(6))
        seen.setdefault(round(np.linalg.norm(V[:, 0])), (Y, V))
        return np.ones((4, Y.shape[1]))

    error_rates(methods={"record": record}, **CASE | {"distortion_db": [0, 20, 40]})
    (Y1, V1), (Y10, V10), (Y100, _) = seen[1], seen[10], seen[100]
    np.testing.assert_allclose(V10, 10 * V1)
    np.testing.assert_allclose((Y100 - Y1) / 99, (Y10 - Y1) / 9, atol=1e-12)


def test_a_closure_runs_on_workers_and_on_dask():
    distributed = pytest.importorskip("distributed")
    given = CASE | {"methods": {"matched": lambda Y, V, noise_cov: V.T @ Y > 0}}
    alone = untimed(error_rates(**given))
    assert untimed(error_rates(**given | {"workers": 2})) == alone
    with distributed.Client(processes=False, dashboard_address=None) as client:
        assert untimed(error_rates(executor=client, **given)) == alone


def test_a_function_that_cannot_travel_says_so():
    lock = threading.Lock()
    with pytest.raises(ValueError, match=r"cannot be sent to a worker.*use workers=1"):
        error_rates(methods={"f": lambda *data: lock}, **CASE | {"workers": 2})


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda Y: 1 / 0, "ZeroDivisionError"),
        (lambda Y: np.ones((Y.shape[1], 4)), r"shape \(8, 4\), but must be K x M, which is 4 x 8"),
        (lambda Y: Y[:4], "must be all"),
        (lambda Y: Y.fill(0), "read-only"),
    ],
)
def test_a_fault_is_reported_under_its_label_and_can_be_resumed(fault, cause, workers):
    def faulty(Y, V, noise_cov):
        return fault(Y) if np.linalg.norm(V[:, 0]) > 5 else vblast(Y, V, noise_cov)

    given = CASE | {"out": "out", "workers": workers}
    with pytest.raises(ValueError, match=f"method 'mine' failed at 15 dB.*{cause}") as caught:
        error_rates(methods={"zf": "zf", "mine": faulty}, **given)
    kept = caught.value.rows
    assert json.loads(Path("out/errors.json").read_text())["rows"] == kept and len(kept) >= 2
    mended = {"zf": "zf", "mine": vblast}
    resumed = error_rates(methods=mended, resume=True, **given)
    assert resumed[:2] == kept[:2]
    assert untimed(resumed) == untimed(error_rates(methods=mended, **CASE))


def test_a_label_is_not_resumed_as_another_detector():
    error_rates(methods={"sic": VBLAST}, out="out", **CASE)
    assert json.loads(Path("out/errors.json").read_text())["version"] == ssfast.__version__
    error_rates(methods={"sic": VBLAST, "zf": "zf"}, out="out", resume=True, **CASE)
    with pytest.raises(ValueError, match="'sic' is another detector"):
        error_rates(methods="sic", out="out", resume=True, **CASE)


@pytest.mark.parametrize(
    ("methods", "cause"),
    [
        ([vblast], "a dict that gives each one a label"),
        ({}, "at least one label"),
        ({3: "sd"}, "must be text"),
        ({"a": {"order": "vblast"}}, "method 'a': there is no option order"),
        ({"a": "best"}, "methods must be"),
    ],
)
def test_unusable_methods_are_named(methods, cause):
    with pytest.raises(ValueError, match=cause):
        error_rates(methods=methods, **CASE)


def test_a_search_may_be_given_as_options():
    paper = {"radius": "mmse", "ordering": "none", "regularize": False}
    rows = untimed(node_counts(K=8, distortion_db=12, searches={"a": "paper", "b": paper}))
    assert rows[0] | {"search": "b"} == rows[1] and 0 < rows[0]["ber"] < 0.2
    with pytest.raises(ValueError, match="search 'a': method must be"):
        node_counts(K=8, searches={"a": VBLAST})


def test_several_k_are_the_studies_of_each():
    given = {"distortion_db": 12, "methods": "sd:Rz", "workers": 1}
    rows = error_rates(K=[3, 6], out="out", **given)
    assert untimed(rows) == untimed(error_rates(L=4, K=3, **given) + error_rates(K=6, **given))
    assert error_rates(K=[3, 6], out="out", resume=True, **given) == rows


def test_the_command_takes_a_function_and_keeps_its_label_as_text(run, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    Path("my_detectors.py").write_text("def matched(Y, V, noise_cov):\n    return V.T @ Y > 0\n")
    words = "study", "errors", "-K", 3, "--distortion-db", 9, "-o", "out", "--methods", "sd"
    assert run(*words, "+mine=my_detectors:matched", "true=sd:Rz")[0] == 0
    with open("out/errors.csv") as file:
        assert {row["method"] for row in csv.DictReader(file)} == {"sd", "'+mine", "true"}
    status, _, complaint = run(*words, "mine=my_detectors:missing")
    assert status == 2 and "cannot import my_detectors:missing" in complaint


@pytest.mark.parametrize("name", ["errors", "nodes"])
def test_a_study_that_version_0_4_left_unfinished_resumes(name):
    stored = Path(__file__).with_name(f"unfinished_{name}.json").read_text()
    Path("out").mkdir()
    Path(f"out/{name}.json").write_text(stored)
    run = error_rates if name == "errors" else node_counts
    choice = {"methods": ["zf", "sd"]} if name == "errors" else {"searches": ["paper", "default"]}
    with pytest.warns(UserWarning, match="earlier results are kept"):
        rows = run(out="out", resume=True, **CASE, **choice)
    assert [row for row in rows if "seconds_per_block" not in row] == json.loads(stored)["rows"]
    assert len(rows) == 4


def test_a_dict_of_names_and_titles_still_stands_for_its_names():
    titled = error_rates(methods={"zf": "Zero forcing", "sd": 1}, **CASE)
    assert untimed(titled) == untimed(error_rates(methods=["zf", "sd"], **CASE))
