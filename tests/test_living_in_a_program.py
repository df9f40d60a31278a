"""A program's own settings of NumPy, Dask and logging neither change ssfast nor are changed."""

import os
import subprocess
import sys

import numpy as np
import pytest

import ssfast
from fixtures.marks import mark
from ssfast.core.parallel import cpu_quota
from tests.problems import problem, stacked_problem


@pytest.mark.parametrize("method", ["zf", "mmse", "sic", "sd"])
@pytest.mark.parametrize(
    "noise_cov", [None, 1e-4, np.full((600, 1, 1), 1e-4)], ids=["", "one", "each"]
)
@pytest.mark.parametrize("make", [problem, stacked_problem])
def test_decoding_under_strict_numpy(make, noise_cov, method):
    Y, V = make(8, 4, 600, sigma=0.01)[:2]
    Y[:, 0] *= 1e-300
    expected = ssfast.decode(Y, V, method=method, noise_cov=noise_cov, soft=True).llr
    with np.errstate(all="raise"):
        found = ssfast.decode(Y, V, method=method, noise_cov=noise_cov, soft=True).llr
        assert np.geterr()["under"] == "raise"
    assert (found == expected).all()


def test_files_under_strict_numpy(tmp_path, cover):
    truth = mark(cover, tmp_path / "m.png", np.random.default_rng(0), (8, 4), 30)
    with np.errstate(all="raise"):
        assert ssfast.scan_file(truth.path).found
        assert ssfast.decode_file(truth.path, truth.V, thorough=True).found
        assert ssfast.decode_blind(ssfast.read_blocks(truth.path, 8)).bits.shape[0] == 4


def run_python(program, **variables):
    limits = "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"
    environment = {name: value for name, value in os.environ.items() if name not in limits}
    command = [sys.executable, "-c", program]
    return subprocess.run(command, env=environment | variables, capture_output=True, check=True)


@pytest.mark.parametrize(("given", "limit"), [({}, b"256"), ({"OMP_NUM_THREADS": "1"}, b"1")])
def test_a_dask_cluster_leaves_the_limit_on_threads_as_it_was(given, limit):
    program = """
from distributed import LocalCluster
with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None):
    from ssfast.core.parallel import _thread_limit
    print(_thread_limit())
"""
    assert run_python(program, **given).stdout.strip() == limit


def test_a_control_group_may_list_its_controllers_in_another_order(tmp_path):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text("3:cpuacct,cpu:/job\n")
    (group := tmp_path / "sys/fs/cgroup/cpu,cpuacct/job").mkdir(parents=True)
    (tmp_path / "sys/fs/cgroup/cpu").symlink_to("cpu,cpuacct")
    (group / "cpu.cfs_quota_us").write_text("300000")
    (group / "cpu.cfs_period_us").write_text("100000")
    assert cpu_quota(tmp_path) == 3


@pytest.mark.parametrize(("level", "is_quiet"), [(0, True), (10, False)])
def test_compiling_fills_no_log_unless_numba_was_given_a_level(tmp_path, level, is_quiet):
    program = f"""
import logging
logging.basicConfig(level=10)
logging.getLogger("numba").setLevel({level})
from ssfast.kernels.algebra.gains import block_gains
block_gains.load()
assert logging.getLogger("numba").level == {level}
"""
    log = run_python(program, NUMBA_CACHE_DIR=str(tmp_path)).stderr
    assert (log.count(b"\n") < 10) == is_quiet
