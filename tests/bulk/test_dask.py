"""On a real cluster of processes, on loopback."""

import itertools
import json
import os
import signal
import time
from types import SimpleNamespace

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import ssfast
from ssfast.bulk.ordered import ordered_map
from tests.problems import assert_same, problem, untimed


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster) as connection,
    ):
        yield connection


@pytest.mark.parametrize("method", ["zf", "mmse", "sic", "sd"])
@pytest.mark.parametrize(("M", "noise_cov"), [(5000, None), (150_000, None), (5000, 0.2)])
def test_a_dask_array_gives_the_local_answer(client, method, M, noise_cov):
    Y, V, _, _ = problem(8, 6, M, coloured=True)
    Y[:, : M // 2] += np.random.default_rng(0).normal(0, 0.5, (1, M // 2))  # chunks differ
    lazy = ssfast.decode(da.from_array(Y, (3, M // 7)), V, method=method, noise_cov=noise_cov)
    assert lazy.bits.chunks == ((6,), da.from_array(Y, (3, M // 7)).chunks[1])
    assert_same(lazy.bits.compute(), ssfast.decode(Y, V, method=method, noise_cov=noise_cov).bits)


def test_every_field_is_lazy(client):
    Y, V, _, _ = problem(8, 6, 500)

    def refuse(*_, **__):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        lazy = ssfast.decode(da.from_array(Y, 100), V, count_nodes=True, soft=True)
    for name, value in vars(ssfast.decode(Y, V, count_nodes=True, soft=True)).items():
        np.testing.assert_allclose(getattr(lazy, name).compute(), value)


def test_a_nan_is_located_in_the_whole_array(client):
    Y, V, _, _ = problem(8, 6, 500)
    Y[1, 432] = np.nan
    with pytest.raises(ValueError, match="row 1, column 432"):
        ssfast.decode(da.from_array(Y, 100), V, noise_cov=1).bits.compute()


def test_copies_are_made_on_a_cluster(client, cover, run, key, tmp_path):
    key.save("key")
    rows = [f"cover.png,out/{n}.png,{n:03}" for n in range(6)]
    (tmp_path / "jobs.csv").write_text("\n".join(["cover,out,message", *rows]))
    address = client.scheduler.address
    assert run("embed", "--jobs", "jobs.csv", "--key", "key", "--scheduler", address)[0] == 0
    assert [r.message for r in ssfast.extract_files("out", key)] == [b"%03d" % n for n in range(6)]


def test_the_command_uses_a_scheduler(client, archive, run):
    archive(20)
    address = client.scheduler.address
    status, out, _ = run("extract", "archive", "--key", "key", "--json", "--scheduler", address)
    assert status == 0
    assert [json.loads(line)["message"] for line in out.splitlines()] == list("012" * 7)[:20]
    np.save("V.npy", ssfast.make_carriers(4, 2))
    run("decode", "archive", "--carriers", "V.npy", "-o", "bits", "--scheduler", address)
    assert len(os.listdir("bits")) == 20


def test_every_result_arrives_once_when_a_worker_is_killed(client, archive, key):
    paths, results = archive(3000), []
    victim = min(client.run(os.getpid).values())
    for result in ssfast.extract_files(paths, key, executor=client):
        results.append((result.path, result.message))
        if len(results) == 100:
            os.kill(victim, signal.SIGKILL)
    assert results == [(path, str(number % 3).encode()) for number, path in enumerate(paths)]


def test_a_file_that_kills_every_worker_costs_only_itself(client):
    def deadly(number):
        return os._exit(1) if number == 5 else number

    results = ordered_map(deadly, range(30), lambda number, reason: None, client, None)
    assert list(results) == [None if number == 5 else number for number in range(30)]


def test_workers_that_join_late_get_work():
    class Cluster:
        threads, submitted = 0, 0

        def nthreads(self):
            return {"worker": self.threads}

        def submit(self, task, pure):
            self.submitted += 1
            return SimpleNamespace(result=task, done=bool, cancel=bool)

    cluster = Cluster()
    results = ordered_map(abs, itertools.count(), None, cluster, None)
    next(results)
    cluster.threads = 50
    time.sleep(0.3)
    next(results)
    assert cluster.submitted >= 150


def test_a_study_gives_the_same_rows_on_a_cluster(client):
    options = {"L": 4, "K": 4, "distortion_db": 12, "methods": "sic"}
    alone = ssfast.study.error_rates(workers=1, **options)
    assert untimed(ssfast.study.error_rates(executor=client, **options)) == untimed(alone)
