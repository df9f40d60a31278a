"""`ssfast compile`, and the cache that it fills."""

import gc
import os
import shutil
import subprocess
from pathlib import Path

import psutil
import pytest

import ssfast
from ssfast.kernels import catalogue
from ssfast.kernels.simd import cache
from ssfast.kernels.simd.compiler import Kernel
from tests.processes import SSFAST, has_ended, python, wait_until

NO_COMPILING = """
import numba.core.compiler
def refuse(*_, **__): raise SystemExit("it compiled")
numba.core.compiler.compile_extra = refuse
"""
EVERYTHING = """
import io, numpy as np, soundfile, ssfast
from PIL import Image
from ssfast.media.samples import generated_cover
rng, grey = np.random.default_rng(0), generated_cover(side=704)
V, Y = rng.standard_normal((12, 11)), rng.standard_normal((12, 500))
for dtype in "f4", "f8":
    for options in {}, dict(soft=1), dict(tune=1), dict(count_nodes=1), dict(method="zf", soft=1):
        ssfast.decode(Y.astype(dtype), V, **options)
for method in "isd", "igls":
    ssfast.decode_blind(Y, 2, method=method, restarts=1)
for pixels in grey, grey * np.uint16(257), np.dstack([grey] * 2), np.dstack([grey] * 3):
    Image.fromarray(pixels).save(file := io.BytesIO(), "TIFF")
    for robust in False, True:
        ssfast.embed_file(file, io.BytesIO(), ssfast.Key(bytes(32), robust=robust), "x")
for channels in 1, 2, 3:
    for subtype in "PCM_16", "PCM_24", "DOUBLE":
        soundfile.write(file := io.BytesIO(), Y.T[:, :channels] / 9, 8000, subtype, format="WAV")
        ssfast.read_blocks(file, 8)
print(ssfast.__file__)
"""
TWO_SMALL_KERNELS = """
from ssfast.kernels import building
from ssfast.kernels import noise
from ssfast.kernels.media import pixels
from ssfast.kernels import viterbi
kernels = viterbi.viterbi, pixels.mix_colours
"""


def test_the_catalogue_has_every_kernel():
    import ssfast.bulk.scans
    import ssfast.messages.robust.image.marker  # noqa: F401

    made = {kernel for kernel in gc.get_objects() if type(kernel) is Kernel}
    assert made == set(catalogue.EVERY_KERNEL)


@pytest.mark.parametrize("place", ["NUMBA_CACHE_DIR", "a read-only install"])
def test_after_compile_nothing_compiles_even_in_a_copy(run, tmp_path, place):
    status, out, _ = run("compile")
    assert status == 0 and f"{len(catalogue.EVERY_KERNEL)} kernels are ready" in out
    package = tmp_path / "ssfast"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(
        Path(ssfast.__file__).parent, package, ignore=ignored, copy_function=shutil.copy
    )
    chosen = tmp_path / "cache" if place == "NUMBA_CACHE_DIR" else ""
    target = chosen / "ssfast" if chosen else package / "kernels" / "__pycache__"
    target.mkdir(parents=True)
    for kernel in catalogue.EVERY_KERNEL:
        assert str(kernel.folder()) in out.splitlines()
        for path in kernel.folder().glob(f"*{kernel._entry()}*"):
            shutil.copy(path, target)
    # Permissions do not stop root, so make every attempt to write fail instead.
    read_only = (
        "import tempfile\ndef fail(**_): raise PermissionError\ntempfile.TemporaryFile = fail"
    )
    code = read_only + NO_COMPILING + EVERYTHING
    assert python(code, tmp_path, NUMBA_CACHE_DIR=chosen).strip() == str(package / "__init__.py")


def test_a_cached_kernel_loads_without_numbas_library():
    code = TWO_SMALL_KERNELS + "import sys\nkernels[0].load()\nprint('scipy.linalg' in sys.modules)"
    python(code)
    assert python(code) == "False\n"


def test_helpers_deliver_and_ignore_the_working_folder(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("open('ran', 'w')")
    code = f"""
import os
os.chdir(r"{tmp_path}")
{TWO_SMALL_KERNELS}{NO_COMPILING}
building._claimed = lambda claims, numbers: []
print(building.build(kernels, 2), building.build(kernels, 2), len([k.load() for k in kernels]))
"""
    assert python(code, NUMBA_CACHE_DIR=tmp_path / "cache").split() == ["2", "0", "2"]
    assert not (tmp_path / "ran").exists()


def test_two_cpus_or_signatures_never_share_an_entry(tmp_path):
    names = {kernel._entry() for kernel in catalogue.EVERY_KERNEL}
    assert len(names) == len(catalogue.EVERY_KERNEL)
    code = "from ssfast.kernels.catalogue import *\nprint(*(k._entry() for k in EVERY_KERNEL))"
    assert set(python(code).split()) == names
    assert not set(python(code, NUMBA_CPU_NAME="generic").split()) & names


def test_numbas_own_way_serves_when_its_private_parts_are_missing(tmp_path):
    code = """
from numba.core import caching, codegen
import numba.core.registry
from types import SimpleNamespace
from ssfast.kernels.simd import internals
internals.caching = SimpleNamespace()
internals.codegen = SimpleNamespace(get_host_cpu_features=codegen.get_host_cpu_features)
import ssfast
from ssfast.kernels.algebra.factor import factor
print(ssfast.decode([[-2.0]], [[1.0]], method="zf", noise_cov=1).bits, factor.folder())
"""
    bits, folder = python(code, NUMBA_CACHE_DIR=tmp_path).split()
    assert bits == "[[-1]]" and Path(folder).parent == tmp_path and Path(folder).name != "ssfast"


def test_compile_says_when_nothing_can_be_saved(run, monkeypatch):
    monkeypatch.setattr(cache, "folders", lambda: [Path(os.devnull, "kernels")])
    monkeypatch.setattr(catalogue.EVERY_KERNEL[0], "_compiled", None)
    status, _, err = run("compile")
    assert status == 2 and "NUMBA_CACHE_DIR" in err


GAIN = """
import numpy as np
from ssfast.kernels.algebra.gains import block_gains
{meanwhile}
one, gains = np.ones((1, 1)), np.empty((1, 16))
block_gains(3 * one, one.astype("i1"), one, one, np.zeros(1, "i8"), gains)
print(gains[0, 0])
"""
UPGRADE = """
from pathlib import Path
source = Path("{package}/kernels/algebra/gains.py")
source.write_text(source.read_text().replace("correlation / energy", "2.0 * correlation / energy"))
"""


def copied_package(folder):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(ssfast.__file__).parent, folder / "ssfast", ignore=ignored)


def test_zipped_versions_do_not_share_kernels(tmp_path):
    upgrade = UPGRADE.format(package=copied_package(tmp_path / "source").as_posix())
    for name, gain in ("old", "3.0"), ("new", "6.0"):
        archive = shutil.make_archive(tmp_path / name, "zip", tmp_path / "source")
        where = {"PYTHONPATH": archive, "NUMBA_CACHE_DIR": tmp_path / "cache"}
        assert python(GAIN.format(meanwhile=""), tmp_path, **where).strip() == gain
        assert python(NO_COMPILING + GAIN.format(meanwhile=""), tmp_path, **where).strip() == gain
        exec(upgrade)


def test_an_upgrade_under_a_running_process_does_not_poison_the_cache(tmp_path):
    upgrade = UPGRADE.format(package=copied_package(tmp_path).as_posix())
    for meanwhile, gain in (upgrade, "3.0"), ("", "6.0"):
        code = GAIN.format(meanwhile=meanwhile)
        assert python(code, tmp_path, NUMBA_CACHE_DIR=tmp_path / "cache").strip() == gain


def test_a_helper_ends_with_its_parent(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "TMPDIR": str(tmp_path)}
    with subprocess.Popen([*SSFAST, "compile", "--workers", "2"], env=environment) as parent:
        wait_until(lambda: len(list(tmp_path.glob("tmp*/*"))) >= 2)  # both have claimed a kernel
        helpers = psutil.Process(parent.pid).children()
        parent.kill()
    wait_until(lambda: all(map(has_ended, helpers)))
    assert helpers and not list(tmp_path.glob("tmp*"))
    assert len(list(tmp_path.glob("ssfast/*.nbc"))) < len(catalogue.EVERY_KERNEL) / 2
