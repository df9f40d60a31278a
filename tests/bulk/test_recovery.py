"""Killed workers, a second run, and resuming with the wrong settings."""

import io
import json
import multiprocessing
import os
import signal
import subprocess
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import soundfile
from PIL import Image

import ssfast
from ssfast.bulk.journal import Journal
from ssfast.bulk.ordered import ordered_map
from tests.problems import problem
from tests.processes import SSFAST

EXTRACT = "extract", "archive", "--key", "key"


def deadly(number):
    if number in (0, 57):
        os.kill(os.getpid(), signal.SIGKILL)
    return number


def assert_only_the_killers_fail(executor):
    results = ordered_map(deadly, range(200), lambda number, reason: f"{number} lost", executor, 2)
    assert list(results) == [f"{n} lost" if n in (0, 57) else n for n in range(200)]


def test_a_killed_worker_costs_only_the_item_that_killed_it():
    assert_only_the_killers_fail(None)
    with (
        ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as executor,
        pytest.warns(UserWarning, match="local workers take over"),
    ):
        assert_only_the_killers_fail(executor)


def test_a_second_run_on_the_same_results_is_refused(archive, run):
    archive(3)
    first = Journal("out.jsonl", "any", resume=False, force=False)
    done = subprocess.run([*SSFAST, *EXTRACT, "-o", "out.jsonl", "--resume"], capture_output=True)
    first.close()
    assert (
        done.returncode == 2 and b"another run" in done.stderr and not os.path.getsize("out.jsonl")
    )


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_released_results_resume_under_any_spelling(tmp_path, archive, run, ending):
    archive(3)
    line = {"found": True, "message": "old", "message_hex": "6f6c64", "error": None}
    lines = [
        json.dumps({"path": path} | line)
        for path in ("./archive/00000.pgm", f"{tmp_path}/archive/00001.pgm")
    ]
    (tmp_path / "out.jsonl").write_text(ending.join([*lines, ""]), newline="")
    assert run(*EXTRACT, "-o", "out.jsonl", "--resume")[0] == 0
    results = (tmp_path / "out.jsonl").read_text().splitlines()
    assert [json.loads(line)["message"] for line in results] == ["old", "old", "2"]


def test_another_key_is_refused_wherever_the_results_have_been(tmp_path, archive, run):
    archive(3)
    run(*EXTRACT, "-o", "out.jsonl")
    (tmp_path / "copy.jsonl").write_bytes((tmp_path / "out.jsonl").read_bytes())
    run("keygen", "other")
    assert (
        "another key"
        in run("extract", "archive", "--key", "other", "-o", "copy.jsonl", "--resume")[2]
    )


def test_raw_outputs_know_their_settings(tmp_path):
    Y, V, _, _ = problem(5, 3, 400)
    np.save(tmp_path / "Y.npy", Y)

    def decode(carriers=V, **options):
        return list(ssfast.decode_files(tmp_path / "Y.npy", carriers, tmp_path / "out", **options))

    decode(soft=True)
    np.testing.assert_allclose(
        np.load(tmp_path / "out/Y.npy.llr.npy"), ssfast.decode(Y, V, soft=True).llr
    )
    assert decode(soft=True, resume=True, method="sd", ordering="vblast")[0].error is None
    for other in ({"soft": False}, {"carriers": -V}, {"noise_cov": 2}):
        with pytest.raises(ValueError, match="other carriers or options"):
            decode(**{"soft": True, **other}, resume=True)
    with pytest.warns(UserWarning, match="being replaced"):
        decode(method="zf")
    assert os.listdir(tmp_path / "out") == ["Y.npy.npy"]


@pytest.mark.parametrize(
    "option",
    [{"method": "x"}, {"sofft": 1}, {"noise_cov": -1}, {"start": 62}, {"restarts": 0}],
    ids=str,
)
def test_a_bad_option_is_one_error_before_any_work(tmp_path, cover, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        ssfast.decode_files(cover, np.eye(4), tmp_path / "out", **option)
    with pytest.raises(ValueError, match=next(iter(option))):
        ssfast.decode_blind_files(cover, 4, 2, tmp_path / "out", **option)
    assert not (tmp_path / "out").exists()


def test_a_folder_gives_every_file_that_can_be_read(tmp_path, key):
    names = ["a.avif", "b.gif", "c.jfif", "d.jpe", "e.aiff", "f.opus", "no extension"]
    for name in names[:4]:
        Image.new("L", (8, 8)).save(tmp_path / name)
    soundfile.write(tmp_path / names[4], np.zeros(99), 8000)
    soundfile.write(tmp_path / names[5], np.zeros(999), 8000, "OPUS", format="OGG")
    Image.new("L", (8, 8)).save(tmp_path / names[6], "PNG")
    Image.new("L", (8, 8)).save(tmp_path / "raw.dng", "TIFF")
    (tmp_path / "notes").write_text("BMX riding")
    results = ssfast.extract_files(tmp_path, key, workers=1)
    assert [(os.path.basename(r.path), r.error) for r in results] == [
        (name, None) for name in names
    ]


def test_piped_media_is_one_clear_line(run, cover, clip, key, monkeypatch):
    key.save("key")
    Image.open(cover).save("a.pgm")
    soundfile.write("a.mp3", *soundfile.read(clip))
    for path in (cover, clip, "a.pgm", "a.mp3"):
        with open(path, "rb") as file:
            monkeypatch.setattr("sys.stdin", io.TextIOWrapper(file))
            status, _, err = run("extract", "-", "--key", "key")
        assert status == 2 and err.count("\n") == 1 and "list of paths" in err


def test_a_binary_message_can_be_saved_as_its_bytes(tmp_path, run, cover, key):
    key.save("key")
    ssfast.embed_file(cover, "m.png", key, b"\0\xff\n")
    assert run("extract", "m.png", "--key", "key", "--message-file", "out")[0] == 0
    assert (tmp_path / "out").read_bytes() == b"\0\xff\n"
    assert run("extract", cover, "--key", "key", "--message-file", "none")[0] == 1
    assert not os.path.exists("none")
