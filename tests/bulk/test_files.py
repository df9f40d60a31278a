import itertools
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import ssfast
from tests.problems import assert_same, problem

EXECUTORS = {
    "threads": lambda: ThreadPoolExecutor(3),
    "processes": lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
}


def assert_in_order(results, paths):
    expected = [(path, str(number % 3).encode()) for number, path in enumerate(paths)]
    assert [(result.path, result.message) for result in results] == expected


@pytest.mark.parametrize("workers", [1, 3])
def test_results_come_in_order(archive, key, workers):
    paths = archive(300)
    assert_in_order(ssfast.extract_files(paths, key, workers=workers), paths)


@pytest.mark.parametrize("name", EXECUTORS)
def test_any_executor_will_do(archive, key, name):
    paths = archive(60)
    with EXECUTORS[name]() as executor:
        assert_in_order(ssfast.extract_files(paths, key, executor=executor), paths)
        assert executor.submit(abs, -1).result() == 1  # it is still the caller's


def test_an_endless_input_is_read_lazily_and_the_workers_end(archive, key):
    results = ssfast.extract_files(itertools.cycle(archive(3)), key, workers=2)
    before = set(multiprocessing.active_children())
    assert all(result.found for result in itertools.islice(results, 200))
    results.close()
    assert set(multiprocessing.active_children()) <= before


def test_a_bad_file_is_one_error_and_folders_are_walked(tmp_path, archive, cover, key):
    folder = archive(1)[0].parent
    (folder / "deeper").mkdir()
    cover.rename(folder / "deeper" / "plain.PNG")
    (folder / "empty.jpg").touch()
    (folder / "notes.txt").touch()
    (folder / "loop").symlink_to(folder)
    os.mkfifo(folder / "pipe.wav")
    results = ssfast.extract_files([folder, tmp_path / "missing.png"], key)
    assert [(os.path.basename(r.path), r.found, r.error) for r in results] == [
        ("00000.pgm", True, None),
        ("plain.PNG", False, None),
        ("empty.jpg", False, "the file is empty"),
        ("pipe.wav", False, "not a regular file"),
        ("missing.png", False, "No such file or directory"),
    ]


def test_raw_outputs_mirror_the_inputs_and_can_be_resumed(tmp_path):
    _, V, B, _ = problem(5, 3, 400)
    for name, sign in ("a", 1), ("b", -1):
        (tmp_path / "in" / name).mkdir(parents=True)
        np.save(tmp_path / "in" / name / "Y.npy", sign * V @ B)
    np.save(tmp_path / "in" / "wrong.npy", np.ones((2, 9)))
    out = tmp_path / "in" / "out"
    first, second, wrong = ssfast.decode_files(tmp_path / "in", V, out, method="sic")
    assert first.output == str(out / "a" / "Y.npy.npy") and "both need L rows" in wrong.error
    assert_same(np.load(first.output), B)
    assert_same(np.load(second.output), -B)

    np.save(first.output, "finished")
    os.remove(second.output)
    assert len(list(ssfast.decode_files(tmp_path / "in", V, out, resume=True))) == 3
    assert np.load(first.output) == "finished"
    assert_same(np.load(second.output), -B)

    (blind,) = ssfast.decode_blind_files(tmp_path / "in" / "a", None, 3, tmp_path / "blind")
    carriers = np.load(tmp_path / "blind" / "Y.npy.carriers.npy")
    np.testing.assert_allclose(carriers @ np.load(blind.output), V @ B, atol=1e-9)
    with pytest.raises(ValueError, match="holds inputs"):
        ssfast.decode_files(tmp_path / "in" / "a", V, tmp_path / "in")
