import io
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import ssfast
from ssfast.cli.demo import SENTENCE
from ssfast.media.tables.matrix import read_matrix, write_matrix
from tests.processes import SSFAST, python


@pytest.fixture
def bits(run, cover):
    """Those in marked.png, under the carriers in V.csv."""
    B = np.random.default_rng(0).choice([-1, 1], (4, 1024))
    write_matrix("B.mat", (B + 1) // 2, "B")
    assert run("carriers", "-L", 8, "-K", 4, "--distortion-db", 34, "-o", "V.csv")[0] == 0
    assert "PSNR" in run("embed", cover, "marked.png", "--carriers", "V.csv", "--bits", "B.mat")[1]
    return B


def test_raw_bits_come_back(run, bits):
    assert run("decode", "marked.png", "--carriers", "V.csv", "-o", "out.npy")[0] == 0
    assert ssfast.bit_error_rate(np.load("out.npy"), bits) < 0.002
    np.save("Y.npy", ssfast.read_blocks("marked.png", 8))
    printed = run("decode", "Y.npy", "--carriers", "V.csv", "--method", "zf", "--noise-cov", 2)[1]
    assert ssfast.bit_error_rate(np.loadtxt(io.StringIO(printed)), bits) < 0.02


def test_blind_recovery_finds_the_carriers_or_says_that_there_are_none(run, bits, cover):
    status, out, _ = run("blind", "marked.png", "-L", 8, "-o", "out.txt", "--carriers-out", "W.npy")
    assert status == 0 and out.startswith("4 carriers") and np.load("W.npy").shape == (8, 4)
    assert ssfast.bit_error_rate(read_matrix("out.txt", "B"), bits, align=True) < 0.002
    assert run("blind", cover, "-L", 8, "-o", "none.npy")[0] == 1
    assert not os.path.exists("none.npy")


def test_many_raw_inputs_go_to_a_folder(run, bits, cover):
    status, out, err = run("decode", "marked.png", "gone.png", "--carriers", "V.csv", "-o", "out")
    assert (status, out) == (2, "out/marked.png.npy\n") and "1 decoded, 1 failed" in err
    assert run("blind", "marked.png", cover, "-L", 8, "-K", 4, "-o", "found")[0] == 0
    assert ssfast.bit_error_rate(np.load("found/marked.png.npy"), bits, align=True) < 0.002


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("decode marked.png --carriers V.csv -o V.csv", "overwrite an input"),
        ("decode marked.png --carriers V.csv -o out.png", "extensions"),
        ("decode marked.png --carriers V.csv -o nowhere/out.npy", "nowhere/out.npy: No such"),
        ("decode marked.png --carriers marked.png", "a matrix"),
        ("decode marked.png cover.png --carriers V.csv -o out.npy", "output folder"),
        ("decode marked.png --carriers V.csv --start 60", "start must be"),
        ("embed cover.png cover.png --carriers V.csv --bits B.mat", "overwrite an input"),
        ("embed cover.png out.png --carriers V.csv --bits V.csv", "B must be"),
        ("embed cover.png out.png --carriers V.csv --bits B.mat --message x", "either"),
        ("blind marked.png -K 4", "L, the number"),
        ("blind marked.png -L 4 -K 8", "K <= L"),
        ("extract marked.png --key V.csv", "not an ssfast key"),
        ("keygen V.csv", "never replaced"),
        ("carriers -L 8", "required"),
        ("demo gone.png", "No such file"),
    ],
)
def test_an_error_has_status_2_names_its_cause_and_writes_nothing(
    run, bits, tmp_path, words, cause
):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, err = run(*words.split())
    assert (status, out) == (2, "") and cause in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_message_comes_back_with_greps_statuses(run, cover):
    assert run("keygen", "key")[0] == 0
    assert "capacity" in run("embed", cover, "m.png", "--key", "key", "--message", "Grüße")[1]
    assert run("extract", "m.png", "--key", "key")[:2] == (0, "Grüße\n")
    assert run("extract", cover, "--key", "key")[:2] == (1, "")
    assert run("extract", cover, "m.png", "--key", "key")[:2] == (0, "m.png: Grüße\n")
    assert run("extract", "gone.png", "m.png", "--key", "key")[:2] == (2, "m.png: Grüße\n")
    assert "1 found, 1 not found, 1 skipped" in run("extract", ".", "--key", "key")[2]


def test_control_characters_in_messages_and_names_are_escaped(run, cover, key, tmp_path):
    key.save("key")
    message, name = b"\x1b[2J\\\xff\n\xc2\x9b", os.fsdecode(b"\x1b\xfe.png")
    (tmp_path / "message").write_bytes(message)
    out = run("embed", cover, name, "--key", "key", "--message-file", "message")[1]
    assert out.startswith("\\x1b\\xfe.png: ")
    assert run("extract", name, "--key", "key")[1] == "\\x1b[2J\\\\\\xff\\n\\u009b\n"
    assert json.loads(run("extract", name, "--key", "key", "--json")[1]) == {
        "path": name,
        "found": True,
        "message": None,
        "message_hex": message.hex(),
        "error": None,
    }
    assert "\x1b" not in run("extract", "\x1b", "--key", "key")[2] + run("keygen", "a", "\x1b")[2]


def test_a_list_on_standard_input_and_a_bar_on_a_terminal(run, cover, key):
    key.save("key")
    ssfast.embed_file(cover, "m.png", key, "hi")
    screen, terminal = pytest.importorskip("pty").openpty()
    command = [*SSFAST, "extract", "-", "--key", "key"]
    done = subprocess.run(command, input=b"m.png\nm.png\n", stdout=subprocess.PIPE, stderr=terminal)
    assert done.stdout == b"m.png: hi\n" * 2
    assert b"files/s" in os.read(screen, 4096)


def test_the_demo_ranks_the_detectors_on_a_photograph(run):
    status, out, _ = run("demo")
    rows = [line.split() for line in out.splitlines() if " M " in line]
    errors = {row[0]: int(row[2]) for row in rows}
    assert status == 0 and errors["sd"] < errors["sic"] < errors["zf"] > errors["mmse"]
    assert Image.open("ssfast-demo/demo.png").size == (1100, 800)
    assert out.splitlines()[-1] == f"  {SENTENCE}"


def test_the_demo_without_matplotlib_says_that_its_cover_is_generated(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "Cover: generated" in run("demo")[1]
    assert sorted(os.listdir("ssfast-demo")) == ["cover.png", "marked.png", "sentence.png"]


def test_help_loads_nothing_heavy():
    code = "import sys, ssfast.cli.main; print({'numpy', 'numba', 'PIL'} & set(sys.modules))"
    assert python(code) == "set()\n"
