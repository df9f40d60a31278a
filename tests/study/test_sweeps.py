"""Ending a sweep early, resuming it, and running it twice into one folder."""

import json
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas
import pytest
from scipy.special import erfc

import ssfast
from ssfast.study import errors, nodes

study = ssfast.study
ERRORS = {"L": 4, "K": 4, "distortion_db": [9, 21], "draws": 2, "max_bits": 10**5, "workers": 1}
NODES = {"K": [3, 6], "blocks": 20, "draws": 1, "searches": ["paper", "default"], "workers": 1}


@pytest.fixture(autouse=True)
def no_plots(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in "errors", "nodes":
        monkeypatch.setattr(f"ssfast.study.plots.{name}", lambda rows: None)
    monkeypatch.setattr("ssfast.study.plots.save", lambda figure, path: path.write_text("plot"))
    # With a clock that stands still, whole rows and files can be compared.
    monkeypatch.setattr("ssfast.study.running.time", SimpleNamespace(perf_counter=lambda: 0.0))


def stop_after(count):
    def progress(done, total):
        if done == count:
            raise KeyboardInterrupt

    return progress


def test_min_ber_ends_each_methods_sweep_on_its_own():
    given = {"V": [[1, 0.9], [0, 0.3]], "methods": ["zf", "sd"], "max_bits": 10**5, "workers": 1}
    given["distortion_db"] = range(15, 32, 2)
    whole, seen = study.error_rates(**given), []
    short = study.error_rates(min_ber=0.002, progress=lambda *counts: seen.append(counts), **given)
    lengths = []
    for method in given["methods"]:
        line = [row for row in whole if row["method"] == method]
        lengths.append(1 + sum(row["ber"] >= 0.002 for row in line))
        assert [row for row in short if row["method"] == method] == line[: lengths[-1]]
    assert lengths[1] < lengths[0] < 9 and seen[-1] == (18, 18)


def test_min_ber_ends_a_point_with_no_errors_but_keeps_lower_levels():
    rows = study.error_rates(np.eye(4), distortion_db=[40, 6, 41], methods="sd", min_ber=1e-3)
    assert [row["distortion_db"] for row in rows] == [40, 6]
    assert rows[0]["errors"] == 0 and 10**5 <= rows[0]["bits"] < 2 * 10**5


@pytest.mark.parametrize("done", [1, 3, 6])
def test_a_resumed_sweep_is_an_unbroken_one(monkeypatch, done):
    unbroken = study.error_rates(out="whole", **ERRORS)
    with pytest.raises(KeyboardInterrupt):
        study.error_rates(out="parts", progress=stop_after(done), **ERRORS)
    made, make = [], errors._row
    monkeypatch.setattr(errors, "_row", lambda *given: made.append(given) or make(*given))
    assert study.error_rates(out="parts", resume=True, **ERRORS) == unbroken
    assert len(made) == 8 - done and len(list(Path("parts").iterdir())) == 4
    assert Path("parts/errors.csv").read_bytes() == Path("whole/errors.csv").read_bytes()


def test_resumed_node_counts_are_unbroken_ones(monkeypatch):
    unbroken = study.node_counts(**NODES)
    with pytest.raises(KeyboardInterrupt):
        study.node_counts(out="parts", progress=stop_after(3), **NODES)
    made, make = [], nodes._row
    monkeypatch.setattr(nodes, "_row", lambda *given: made.append(given) or make(*given))
    assert study.node_counts(out="parts", resume=True, **NODES) == unbroken and len(made) == 1


def test_resuming_can_add_levels_and_methods_and_loses_none_on_the_way():
    study.error_rates(out="out", **ERRORS | {"distortion_db": 21, "methods": ["sd", "zf"]})
    with pytest.raises(KeyboardInterrupt):
        study.error_rates(out="out", resume=True, progress=stop_after(1), **ERRORS)
    assert list(pandas.read_csv("out/errors.csv").distortion_db) == [9, 21, 21]
    assert study.error_rates(out="out", resume=True, **ERRORS) == study.error_rates(**ERRORS)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"K": 3},
        {"per_block": True},
        {"min_ber": 0.1},
        {"noise_variance": 2},
        {"max_bits": 999},
    ],
)
def test_other_settings_are_not_resumed(change):
    study.error_rates(out="out", **ERRORS)
    with pytest.raises(ValueError, match=f"other settings: {next(iter(change))}$"):
        study.error_rates(out="out", resume=True, **ERRORS | change)


def test_covers_and_carriers_are_known_by_their_content(cover):
    given = {"distortion_db": 9, "methods": "zf", "out": "out", "resume": True, "workers": 1}
    rows = study.error_rates(np.eye(4), covers=cover, **given)
    moved = cover.rename("moved.png")
    assert study.error_rates(np.eye(4), covers=moved, **given) == rows
    ssfast.write_blocks(moved, moved, np.ones((4, 1024)), overwrite=True)
    with pytest.raises(ValueError, match="other settings: V, covers"):
        study.error_rates(np.eye(4)[::-1], covers=moved, **given)


@pytest.mark.parametrize("damage", ["", "[]", '{"rows": 1}', "a count", "sorted", None])
def test_what_cannot_be_resumed_is_left_as_it_is(damage):
    study.error_rates(out="out", **ERRORS)
    record, table = Path("out/errors.json"), Path("out/errors.csv").read_bytes()
    if damage is None:
        record.unlink()
    elif damage == "sorted":
        record.write_text(json.dumps(json.loads(record.read_text()), sort_keys=True))
    elif damage == "a count":
        saved = json.loads(record.read_text())
        saved["rows"][0]["errors"] += 1
        record.write_text(json.dumps(saved))
    else:
        record.write_text(damage)
    with pytest.raises(ValueError, match="cannot be resumed"):
        study.error_rates(out="out", resume=True, **ERRORS)
    assert Path("out/errors.csv").read_bytes() == table


def test_resume_needs_a_folder():
    with pytest.raises(ValueError, match="resume needs out"):
        study.node_counts(resume=True, **NODES)


def test_nothing_earlier_is_overwritten():
    study.error_rates(out="out", **ERRORS)
    table = Path("out/errors.csv")
    # A second run, a resumed one with fewer points, and a resumed one whose table has been edited.
    fewer = {"seed": 1, "resume": True, "methods": "sd"}
    for number, change in enumerate([{"seed": 1}, fewer, fewer], 1):
        if number == 3:
            table.write_bytes(table.read_bytes() + b"a note\r\n")
        before = table.read_bytes()
        with pytest.warns(UserWarning, match=f"kept as out.errors.{number}.csv"):
            study.error_rates(out="out", **ERRORS | change)
        assert Path(f"out/errors.{number}.csv").read_bytes() == before != table.read_bytes()
        assert Path(f"out/errors.{number}.png").exists()


def test_the_command_resumes_and_says_what_it_kept(run):
    words = "study", "errors", "-L", 4, "-K", 2, "--distortion-db", 30, 40, "--min-ber", 0.01
    first, resumed, again = (run(*words, "-o", "out", *more) for more in ([], ["--resume"], []))
    assert first[1] == resumed[1] == again[1] and len(first[1].splitlines()) == 4
    assert "errors.1.csv" in again[2] and "kept" not in resumed[2]


def test_eb_n0_gives_the_textbooks_curve_and_only_in_white_noise(cover):
    given = {"distortion_db": 13, "noise_variance": 5, "methods": "sd:Rz", "min_errors": 2000}
    (row,) = study.error_rates(np.eye(4), **given)
    assert row["ebn0_db"] == pytest.approx(3.0)
    assert row["ber"] == pytest.approx(erfc(math.sqrt(10**0.3)) / 2, rel=0.08)
    assert "ebn0_db" not in study.error_rates(np.eye(4), covers=cover, **given)[0]


def test_a_second_study_in_the_same_folder_is_refused():
    def meanwhile(done, total):
        with pytest.raises(ValueError, match="another run is writing"):
            study.error_rates(out="out", **ERRORS | {"seed": 1})

    rows = study.error_rates(out="out", progress=meanwhile, **ERRORS)
    assert study.error_rates(out="out", resume=True, **ERRORS) == rows
    assert not list(Path("out").glob(".*"))


def test_a_level_that_is_added_may_end_a_resumed_sweep_early():
    given = {"L": 4, "K": 4, "methods": "sd", "min_ber": 0.05, "max_bits": 20_000, "workers": 1}
    study.error_rates(distortion_db=[0, 30], out="out", **given)
    with pytest.warns(UserWarning, match="earlier results are kept"):
        resumed = study.error_rates(distortion_db=[0, 22, 30], out="out", resume=True, **given)
    assert [row["distortion_db"] for row in resumed] == [0, 22]
    assert list(pandas.read_csv("out/errors.csv").distortion_db) == [0, 22]
    assert 30 in list(pandas.read_csv("out/errors.1.csv").distortion_db)
