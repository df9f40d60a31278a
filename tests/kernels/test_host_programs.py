"""Inside other people's programs: small stacks, shutdown, damaged caches and containers."""

import pytest

from ssfast.core import parallel
from ssfast.core.parallel import MAX_THREADS, cpu_quota
from tests.processes import python

JOB = """
def job(L=8, K=8, M=200_000, **options):
    import numpy as np, ssfast
    rng = np.random.default_rng(0)
    V, B = rng.standard_normal((L, K)), rng.choice([-1, 1], (K, M))
    Y = np.einsum("lk,km->lm", V, B) + 0.01 * rng.standard_normal((L, M))
    print((ssfast.decode(Y, V, workers=2, **options).bits == B).all(), flush=True)
"""


def on_a_small_stack(body, **environment):
    code = f"""
import threading
def main():
    {body}
threading.stack_size(128 * 1024)
threading.Thread(target=main).start()
"""
    return python(JOB + code, **environment).split()


def test_every_kernel_runs_on_a_small_stack(cover, tmp_path):
    body = f"""
    import numpy as np, ssfast
    for L, K in (63, 32), (1024, 256):
        for options in {{}}, dict(method="mmse", soft=1), dict(count_nodes=1), dict(tune=1, soft=1):
            job(L, K, 70, **options)
    key, out = ssfast.Key.generate(), "{tmp_path}/out.png"
    ssfast.embed_file("{cover}", out, key, b"x")
    Y = ssfast.read_blocks(out, 63)
    print(all(len(ssfast.decode_blind(Y, 3, method=m).bits) == 3 for m in ("isd", "isic")))
    """
    assert on_a_small_stack(body) == ["True"] * 9


def test_a_damaged_cache_is_compiled_again_even_on_a_small_stack(tmp_path):
    call = 'job(method="zf", noise_cov=1)'
    assert on_a_small_stack(call, NUMBA_CACHE_DIR=tmp_path) == ["True"]
    damage = {"factor*.nbi": 0, "*sweep*.nbc": 1000}
    files = {next(tmp_path.rglob(pattern)): size for pattern, size in damage.items()}
    for path, size in files.items():
        path.write_bytes(path.read_bytes()[:size])
    assert on_a_small_stack(call, NUMBA_CACHE_DIR=tmp_path) == ["True"]
    assert all(path.stat().st_size > size for path, size in files.items())


@pytest.mark.parametrize("earlier", ["", "job()"])
@pytest.mark.parametrize(
    "late",
    [
        "atexit.register(job)",
        "threading.Thread(target=lambda: (threading.main_thread().join(), job())).start()",
    ],
)
def test_decoding_while_python_exits(earlier, late):
    printed = python(f"{JOB}import atexit, threading\n{earlier}\n{late}")
    assert printed.split() == ["True"] * (1 + bool(earlier))


def test_disabling_the_jit_is_named():
    code = JOB + "try: job()\nexcept RuntimeError as error: print(error)"
    assert "NUMBA_DISABLE_JIT" in python(code, NUMBA_DISABLE_JIT=1)


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, MAX_THREADS),
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "max 100000"}, 1),
        ("3:cpu,cpuacct:/docker/x", {"cpu,cpuacct/cpu.cfs_quota_us": "300000"}, 3),
        ("3:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "-1"}, MAX_THREADS),
    ],
)
def test_a_containers_quota(tmp_path, groups, files, cores):
    files = files | {"cpu,cpuacct/cpu.cfs_period_us": "100000"}
    paths = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (paths | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cpu_quota(tmp_path) == cores


def test_the_default_workers_keep_to_the_quota(monkeypatch):
    monkeypatch.setattr(parallel, "cpu_quota", lambda: 1)
    assert parallel.resolve_workers(None) == 1
