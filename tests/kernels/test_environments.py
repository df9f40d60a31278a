"""The kernels on other CPUs, without a cache folder, after a fork, and under Ctrl-C."""

import platform
import shutil
from pathlib import Path

import pytest

import ssfast
from fixtures.processes import CPUS
from tests.processes import python

X86 = "x86_64", "AMD64"
CHECK = """
import numpy as np, ssfast
rng = np.random.default_rng(0)
def same(L, K, method, twin, M=333, **options):
    V = rng.standard_normal((L, K))
    Y = V @ rng.choice([-1, 1], (K, M)) + 2 * rng.standard_normal((L, M))
    ours = ssfast.decode(Y, V, method=method, noise_cov=4, **options)
    theirs = ssfast.reference.decode(Y, V, method=twin, noise_cov=4, **options)
    alike = ours.llr is None or np.allclose(ours.llr, theirs.llr)
    return alike and (ours.bits == theirs.bits).all()
"""


@pytest.mark.parametrize("cpu", ["generic", "SSE4", "AVX2"])
def test_other_cpus(tmp_path, cpu):
    if not CPUS[cpu].runs_here():
        pytest.skip(f"this processor cannot run {cpu}")
    code = f"""
import pytest
from ssfast.kernels.simd.shuffles import SHUFFLES
status = pytest.main(["-q", "-p", "no:cacheprovider", r"{Path(__file__).parent}/test_this_cpu.py"])
print(type(SHUFFLES).__name__, int(status))
"""
    printed = python(code, NUMBA_CACHE_DIR=tmp_path, **CPUS[cpu].environment())
    shuffles = {"generic": "Portable", "SSE4": "Ssse3", "AVX2": "Avx2"}[cpu]
    assert printed.split()[-2:] == [shuffles if platform.machine() in X86 else "Neon", "0"], printed


def test_no_folder_is_writable(tmp_path):
    # Files where the folders would go, because permissions do not stop root.
    home = Path(ssfast.__file__).parent
    shutil.copytree(home, tmp_path / "ssfast", ignore=shutil.ignore_patterns("__pycache__"))
    blocked = tmp_path / "ssfast" / "kernels" / "__pycache__"
    blocked.touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    code = CHECK + 'print(ssfast.__file__, same(9, 7, "zf", "zf"))'
    assert python(code, tmp_path, **places).split() == [f"{tmp_path}/ssfast/__init__.py", "True"]
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_later_process_loads_the_kernels_from_disk():
    code = """
from ssfast.kernels.search.sweep import sweep_for
print(len(sweep_for(__import__("numpy").dtype(float)).load().stats.cache_hits))
"""
    python(code)
    assert python(code) == "1\n"


def test_threads_work_after_a_fork():
    code = """
import os, threading, numpy as np, ssfast
V, Y = ssfast.make_carriers(8, 8), np.random.default_rng(0).normal(0, 30, (8, 200_000))
bits = ssfast.decode(Y, V, workers=2).bits
if not os.fork():
    same = (ssfast.decode(Y, V, workers=2).bits == bits).all()
    os._exit(0 if same and threading.active_count() > 1 else 1)
print(os.wait()[1])
"""
    assert python(code) == "0\n"


@pytest.mark.parametrize(
    "options", ["workers=1", "workers=2", "workers=2, count_nodes=True", "workers=2, tune=True"]
)
def test_ctrl_c_ends_a_search_that_would_never_finish(options):
    code = f"""
import os, signal, threading, numpy as np, ssfast
signal.signal(signal.SIGINT, signal.default_int_handler)
rng = np.random.default_rng(0)
V, Y = rng.standard_normal((10, 56)), rng.standard_normal((10, 4096))
ssfast.decode(Y[:, :9] * 0, V[:, :4], noise_cov=1)
threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    ssfast.decode(Y, V, noise_cov=1e-3, max_nodes=10**15, {options})
except KeyboardInterrupt:
    print(ssfast.decode([[-2.0]], [[1.0]], workers=2).bits)
"""
    assert python(code) == "[[-1]]\n"
