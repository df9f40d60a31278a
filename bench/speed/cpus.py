"""The kernels as they compile for narrower x86 CPUs, run on this one. The peer compiles alike."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import ssfast
from fixtures.processes import CPUS
from ssfast.media.samples import generated_cover

from ..peers.exact import PEERS
from ..shared.problems import draw, received, standard_blocks
from ..shared.report import Row, progress, report
from ..shared.settings import Settings
from ..shared.timing import race
from .search import times_faster


def _measure(seed: int) -> Row:
    row: Row = {}
    for L, K in (8, 8), (15, 12), (63, 32):
        problems = [draw(L, K, standard_blocks(K), 0.01, seed + number) for number in range(5)]
        leads = [times_faster(PEERS[0], each, each.decode(), quick=False) for each in problems]
        row[f"x scalar, {L} x {K}"] = float(np.median(leads))
    rng = np.random.default_rng(seed)
    easy = draw(8, 8, 65_536, 0.01, seed)
    hard = received(ssfast.make_carriers(96, 96, distortion_db=0, seed=rng), 0.3, 128, rng)
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(generated_cover(seed)).save(path := Path(folder, "cover.pgm"))
        jobs: dict[str, Callable[[], object]] = {
            "sd, 8 x 8": easy.decode,
            "sic": partial(easy.decode, "sic"),
            "default call": partial(ssfast.decode, easy.Y, easy.V, workers=1),
            "soft": partial(ssfast.decode, easy.Y, easy.V, noise_cov=0.1, soft=True, workers=1),
            "hard blocks": hard.decode,
            "read_blocks": partial(ssfast.read_blocks, path, 8),
        }
        return row | {f"ms, {name}": 1e3 * race(job, rounds=9)[0] for name, job in jobs.items()}


def run(settings: Settings) -> None:
    rows = []
    for name, cpu in progress(() if settings.quick else CPUS.items(), "CPUs"):
        if cpu.runs_here():
            command = [sys.executable, "-m", __name__, str(settings.seed)]
            printed = subprocess.check_output(command, env=os.environ | cpu.environment())
            rows.append({"Compiled for": name} | json.loads(printed))
    if rows:
        report(settings.out, "cpus", "By CPU", rows)


if __name__ == "__main__":
    print(json.dumps(_measure(int(sys.argv[1]))))
