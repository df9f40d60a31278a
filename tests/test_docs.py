"""Every example in the README and the manual runs, in order, and every link leads somewhere."""

import os
import re
import runpy
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

from bench import manual
from bench.manual import PAGES, ROOT
from ssfast.media.samples import packaged_photograph

RUN_BY_CI = "scripts/", ".venv/"


def examples(page):
    """Each one's language and code, and what the page says that it prints."""
    pattern = r"^```(python|sh)\n(.*?)^```\n(?:\n```output\n(.*?)^```)?"
    blocks = re.findall(pattern, page.read_text(), re.DOTALL | re.MULTILINE)
    return [block for block in blocks if not block[1].startswith(RUN_BY_CI)]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, clip, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    Image.open(packaged_photograph()).save("photo.png")
    clip.rename("song.wav")
    names = {}
    for language, code, output in examples(page):
        if language == "python":
            exec(code, names)
            printed = capsys.readouterr().out
            assert not output or printed == output
        else:
            script = code.replace("8786", free_port()) + "wait"
            assert subprocess.run(["sh", "-ec", script], timeout=120).returncode == 0, code


def printed_by(script, capsys):
    runpy.run_path(ROOT / "docs" / "examples" / script, run_name="__main__")
    return capsys.readouterr().out


def test_the_bulk_example_shows_what_thorough_gains(capsys):
    printed = printed_by("bulk_extraction.py", capsys)
    rates = [float(rate) for rate in re.findall(r"BER (.*)", printed)]
    assert len(rates) == 6 and max(rates[3:]) < min(rates[:3]) and "empty.png: " in printed


def test_the_study_example_resumes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ssfast.study.record.StudyFiles.plot", lambda self, rows: None)
    assert printed_by("error_study.py", capsys) == printed_by("error_study.py", capsys)
    assert sorted(path.name for path in Path("study").glob("*.csv")) == ["errors.csv", "nodes.csv"]


def test_the_reference_example_agrees(capsys):
    assert len(printed_by("reference_check.py", capsys).splitlines()) == 6


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_tables_are_those_of_the_committed_run(page):
    text = page.read_text()
    assert manual.with_tables(text, manual.RESULTS) == text


def test_a_table_is_filled_from_its_csv(tmp_path):
    (tmp_path / "a.csv").write_text("Case,Rate\nx|y,1234.5678\nz,0.012345\n")
    table = "| Case | Rate |\n|---|---|\n| x\\|y | 1,235 |\n| z | 0.0123 |\n"
    page = "Before\n<!-- table: a -->\n{}<!-- end -->\nAfter\n"
    assert manual.with_tables(page.format("| stale |\n"), tmp_path) == page.format(table)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
