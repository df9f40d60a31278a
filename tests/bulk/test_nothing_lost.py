"""Copies replace no file without permission, and leave none behind."""

import contextlib
import errno
import os
import signal
import subprocess
import sys

import pytest

import ssfast
from ssfast.bulk import copies
from ssfast.media.kinds import BadFileError
from ssfast.media.tables.jobs import read_jobs
from tests.processes import python, wait_until

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the workers are threads")


def test_an_output_through_a_missing_folder_replaces_nothing(tmp_path, cover, key):
    before = cover.read_bytes()
    (done,) = ssfast.embed_files([(cover, tmp_path / "new/../cover.png", "x")], key)
    assert "already exists" in done.error
    assert cover.read_bytes() == before and os.listdir(tmp_path) == ["cover.png"]


@pytest.mark.parametrize("links", [True, False], ids=["ext4", "exFAT"])
def test_a_file_that_appears_meanwhile_is_kept(tmp_path, cover, key, monkeypatch, links):
    def no_links(*_):
        raise PermissionError(errno.EPERM, "no links here")

    def after_another_worker(*arguments):
        (tmp_path / "taken.png").write_text("theirs")
        return real_cover(*arguments)

    real_cover = copies._cover
    monkeypatch.setattr(copies, "_cover", after_another_worker)
    if not links:
        monkeypatch.setattr(os, "link", no_links)
    jobs = [(cover, tmp_path / name, "x") for name in ("taken.png", "free.png")]
    taken, free = ssfast.embed_files(jobs, key, workers=1)
    assert "already exists" in taken.error and (tmp_path / "taken.png").read_text() == "theirs"
    assert ssfast.extract_file(free.output, key).message == b"x"
    assert sorted(os.listdir(tmp_path)) == ["cover.png", "free.png", "taken.png"]


def test_jobs_above_the_header_are_named(tmp_path):
    path = tmp_path / "jobs.csv"
    path.write_text("a,c.png,a.png,1\nb,c.png,b.pgn,2\nbuyer,cover,out,message\nc,c.png,d.png,3\n")
    with pytest.raises(BadFileError, match="above its header, on lines 1, 2;"):
        read_jobs(path)


@pytest.mark.parametrize("title", ["Copies of c.png", "Cover,c.png", "Sent,May,2026"])
def test_a_title_is_not_a_job(tmp_path, title):
    (tmp_path / "jobs.csv").write_text(f"{title}\ncover,out,message\nc.png,d.png,3\n")
    assert read_jobs(tmp_path / "jobs.csv") == [(3, "c.png", "d.png", "3")]


def test_a_tilde_is_the_home_folder(tmp_path, cover, key, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    (done,) = ssfast.embed_files([("~/cover.png", "~/x.png", "x")], key)
    assert ssfast.extract_file(tmp_path / "x.png", key).found and not os.listdir()
    assert os.path.samefile(done.output, tmp_path / "x.png")


@on_linux
@pytest.mark.parametrize("workers", "12")
def test_terminating_the_whole_group_leaves_no_temporary_file(tmp_path, cover, key, workers):
    key.save(tmp_path / "key")
    (tmp_path / "j.csv").write_text("cover.png,out/a.png,1\ncover.png,out/b.png,2\n")
    code = f"""
import time
from ssfast.cli.main import main
from ssfast.messages.covers import ImageCover
ImageCover.draft = lambda *_, **__: time.sleep(60)
main("embed --jobs j.csv --key key --workers {workers}".split())
"""
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, process_group=0) as process:
        wait_until(lambda: len(list(tmp_path.glob("out/.*"))) == int(workers))
        os.killpg(process.pid, signal.SIGTERM)
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 143 and not os.listdir(tmp_path / "out")


@on_linux
@pytest.mark.parametrize("case", ["it ends soon", "it begins at the fork", "it never ends"])
def test_no_worker_inherits_another_threads_import(tmp_path, case):
    (tmp_path / "slow.py").write_text("import __main__\n__main__.inside()\n")
    code = f"""
import faulthandler, os, threading
from ssfast.bulk import pool
faulthandler.dump_traceback_later(30, exit=True)
begun, done = threading.Event(), threading.Event()
def inside():
    begun.set()
    done.wait(None if "never" in "{case}" else 0.3)
def begin():
    if not begun.is_set():
        threading.Thread(target=__import__, args=("slow",)).start()
        begun.wait()
def task():
    done.set()
    import slow
    return os.getpid()
pool.IMPORT_SECONDS = 0.2 if "never" in "{case}" else 20
os.register_at_fork(before=begin) if "fork" in "{case}" else begin()
with pool.local_pool(2) as workers:
    print(workers.submit(task).result() != os.getpid())
"""
    assert python(code, tmp_path) == f"{'never' not in case}\n"
