"""Runs that are killed, that fill the disk, or that lose their reader."""

import json
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import ssfast
from fixtures.processes import python_cost
from ssfast.bulk.pool import local_pool
from ssfast.media.output import opened_whole
from tests.problems import problem
from tests.processes import SSFAST, has_ended, wait_until

EXTRACT = "extract", "archive", "--key", "key"


def assert_resumes(run, journal, paths):
    finished = journal.read_bytes().count(b"\n")
    assert 0 < finished < len(paths)
    for path in paths[:finished]:  # a repeat would now be an error
        path.unlink()
        path.touch()
    assert run(*EXTRACT, "-o", journal, "--resume")[0] == 0
    lines = [json.loads(line) for line in journal.read_text().splitlines()]
    expected = [(f"archive/{path.name}", str(number % 3)) for number, path in enumerate(paths)]
    assert [(line["path"], line["message"]) for line in lines] == expected


@pytest.mark.parametrize("number", [getattr(signal, "SIGKILL", signal.SIGTERM), signal.SIGTERM])
def test_a_killed_run_resumes_and_leaves_no_workers(tmp_path, archive, run, number):
    paths, journal = archive(6000), tmp_path / "out.jsonl"
    with subprocess.Popen([*SSFAST, *EXTRACT, "-o", journal, "--workers", "2"]) as process:
        wait_until(lambda: journal.exists() and journal.stat().st_size > 5000)
        workers = psutil.Process(process.pid).children()
        process.send_signal(number)
    wait_until(lambda: all(map(has_ended, workers)))
    assert_resumes(run, journal, paths)


def with_little_disk(*words):
    resource = pytest.importorskip("resource")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    return subprocess.run([*SSFAST, *words], preexec_fn=limit, capture_output=True, text=True)


def test_a_full_disk_tears_one_line_and_resumes(tmp_path, archive, run):
    paths, journal = archive(100), tmp_path / "out.jsonl"
    done = with_little_disk(*EXTRACT, "-o", journal)
    assert done.returncode == 2 and "--resume" in done.stderr and "Traceback" not in done.stderr
    assert not journal.read_bytes().endswith(b"\n")
    assert_resumes(run, journal, paths)


def test_a_full_disk_leaves_no_partial_output(tmp_path, cover, clip, key, run):
    key.save("key")
    np.save("V.npy", ssfast.make_carriers(8, 8))
    before = set(tmp_path.iterdir())
    for words in (
        ("embed", cover, "out.png", "--key", "key", "--message", "x"),
        ("embed", clip, "out.wav", "--key", "key", "--message", "x"),
        ("embed", clip, "out.ogg", "--key", "key", "--message", "x"),
        ("embed", clip, "out.mp3", "--key", "key", "--message", "x"),
        ("embed", clip, "out.flac", "--key", "key", "--message", "x"),
        ("embed", cover, "out.jpg", "--key", "key", "--message", "x"),
        ("decode", cover, "--carriers", "V.npy", "-o", "out.npy"),
    ):
        done = with_little_disk(*words)
        assert done.returncode == 2 and re.fullmatch(
            r"ssfast: out\.\w+: File too large\n", done.stderr
        )
    assert set(tmp_path.iterdir()) == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_standard_output_on_a_full_disk(archive, run):
    archive(3)
    with open("/dev/full", "w") as full:
        done = subprocess.run([*SSFAST, *EXTRACT], stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (2, b"ssfast: No space left on device\n")


def test_a_closed_pipe_ends_the_run_quietly(archive, run):
    archive(3000)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*SSFAST, *EXTRACT, "--json"], **pipes) as process:
        assert json.loads(process.stdout.readline())["found"]
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 2)


def test_earlier_results_are_never_lost_or_mixed(tmp_path, archive, run):
    archive(3)
    assert run(*EXTRACT, "-o", "out.jsonl")[:2] == (0, "")
    results = (tmp_path / "out.jsonl").read_text()
    (tmp_path / "notes").write_text("not results")
    assert "--resume" in run(*EXTRACT, "-o", "out.jsonl")[2]
    assert "cannot be resumed" in run(*EXTRACT, "-o", "notes", "--resume")[2]
    assert "overwrite an input" in run(*EXTRACT, "-o", "key", "--force")[2]
    assert run(*EXTRACT, "-o", "out.jsonl", "--resume")[0] == 0
    assert (tmp_path / "out.jsonl").read_text() == results
    assert (tmp_path / "notes").read_text() == "not results"


def test_a_large_array_is_decoded_without_holding_it(tmp_path, run):
    Y, V, B, _ = problem(8, 8, 1 << 16, sigma=0.01)
    stored = np.lib.format.open_memmap("Y.npy", "w+", np.float64, (8, 128 << 16))
    stored.reshape(8, 128, -1)[:] = Y[:, None]
    np.save("V.npy", V)
    ssfast.decode(Y * 0, V)  # so that the memory of compiling is not counted
    cost = python_cost("-m", "ssfast", "decode", "Y.npy", "--carriers", "V.npy", "-o", "B.npy")
    assert cost.megabytes < 400 < stored.nbytes / 1e6
    assert (np.load("B.npy").reshape(8, 128, -1) == B[:, None]).all()


def write_slowly(path):
    with opened_whole(path):
        time.sleep(60)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the workers are threads")
def test_workers_that_are_called_off_leave_no_temporary_files(tmp_path):
    with local_pool(2) as pool:
        for name in "ab":
            pool.submit(write_slowly, tmp_path / name)
        wait_until(lambda: len(os.listdir(tmp_path)) == 2)
    assert not os.listdir(tmp_path)
