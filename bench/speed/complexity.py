"""Nodes that the search visits, against K, noise and the orthogonality defect of the carriers."""

from functools import partial

import numpy as np

from ssfast.study import node_counts, plots

from ..shared.problems import skewed
from ..shared.report import report, write_csv
from ..shared.settings import Settings


def run(settings: Settings) -> None:
    quick, out = settings.quick, settings.out
    count = partial(
        node_counts, seed=settings.seed, blocks=16 if quick else 256, draws=1 if quick else 5
    )
    V = np.random.default_rng(settings.seed).standard_normal((24, 18))
    studies = {
        "K": count(K=range(4, 16 if quick else 52, 4)),
        "distortion_db": count(L=24, K=18),
        "defect": [
            row
            for skew in (1, 2, 4, 8, 16, 32, 64)
            for row in count(skewed(V, skew), distortion_db=14)
        ],
    }
    for axis, rows in studies.items():
        write_csv(out / f"complexity_{axis}.csv", rows)
        plots.save(plots.nodes(rows, axis), out / f"complexity_{axis}.png")
    means: dict[str, dict[str, object]] = {}
    for row in (row for row in studies["K"] if row["K"] % 12 == 0):
        means.setdefault(row["search"], {"Search": row["search"]})[f"K = {row['K']}"] = row["mean"]
    report(
        out, "complexity", "Mean nodes for a block, with L = 4K/3 at 14 dB", list(means.values())
    )
