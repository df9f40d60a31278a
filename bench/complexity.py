"""Nodes that the search visits, against K, noise and the orthogonality defect of the carriers."""

import itertools
import warnings
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import ssfast
from ssfast.checks import Floats

from .problems import received, skewed
from .report import Row, progress, write_csv
from .settings import Settings, parse, parser_with_settings

# Each adds one change to the one before. The last is the default.
SEARCHES: dict[str, dict[str, Any]] = {
    "the paper's search": {"radius": "mmse", "ordering": "none", "regularize": False},
    "with V-BLAST order": {"radius": "mmse", "regularize": False},
    "and regularized": {"radius": "mmse"},
    "and SIC radius (default)": {},
    "own tree for each block": {"tune": True},
}
STATISTICS = "mean", "median", "99th percentile", "maximum"
AXES = {
    "K": "carriers K",
    "sigma": "noise deviation (carriers of length 1)",
    "defect": "orthogonality defect",
}


class Study(NamedTuple):
    Ks: list[int]
    ratio: float  # L / K along the K axis
    shape: tuple[int, int]  # along the other two
    sigma: float
    blocks: int  # for each draw of V
    draws: int
    max_nodes: int


def _point(axis: str, carriers: list[Floats], sigma: float, study: Study, seed: int) -> list[Row]:
    rng, (L, K) = np.random.default_rng(seed), carriers[0].shape
    problems = [received(V, sigma, study.blocks, rng) for V in carriers]
    defect = float(np.median([ssfast.orthogonality_defect(V) for V in carriers]))
    rows = []
    for name, options in SEARCHES.items():
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # see "capped"
            results: list[Any] = [
                ssfast.decode(
                    Y, V, noise_cov=sigma**2, count_nodes=True, max_nodes=study.max_nodes, **options
                )
                for Y, V, _ in problems
            ]
        nodes = np.concatenate([result.nodes for result in results])
        values = nodes.mean(), np.median(nodes), np.percentile(nodes, 99), nodes.max()
        rows.append(
            {"axis": axis, "L": L, "K": K, "sigma": sigma, "defect": defect, "search": name}
            | dict(zip(STATISTICS, map(float, values), strict=True))
            | {"full tree": 2 ** (K + 1) - 2}
            | {"capped": float(np.mean([~result.exact for result in results]))}
        )
    return rows


def _carriers(L: int, K: int, skew: float | None, study: Study, seed: int) -> list[Floats]:
    """Gaussian, or with `skew` orthogonal carriers whose singular values are spread that far."""
    drawn = []
    for rng in (np.random.default_rng([seed, number]) for number in range(study.draws)):
        V = ssfast.make_carriers(L, K, distortion_db=0, seed=rng)
        drawn.append(V if skew is None else skewed(V, skew))
    return drawn


def _plot(rows: list[Row], axis: str, study: Study, settings: Settings) -> None:
    figure = Figure(figsize=(13, 4), layout="constrained")
    panels = figure.subplots(1, 4, sharey=True)
    for panel, statistic in zip(panels, STATISTICS, strict=True):
        for name in SEARCHES:
            line = [row for row in rows if row["search"] == name]
            x = [row[axis] for row in line]
            panel.semilogy(x, [row[statistic] for row in line], "o-", ms=3, label=name)
        panel.semilogy(x, [float(row["full tree"]) for row in line], "k--", label="full tree")
        if any(row["capped"] for row in rows):
            panel.axhline(study.max_nodes, color="grey", ls=":", label="node budget")
        panel.set(title=statistic, xlabel=AXES[axis])
        panel.grid(alpha=0.3)
    panels[0].set(
        ylabel="nodes for a block",
        ylim=(None, min(rows[-1]["full tree"] * 2, 30 * study.max_nodes)),
    )
    shape = f"L = {study.ratio:.3g} K" if axis == "K" else "L x K = {} x {}".format(*study.shape)
    noise = "" if axis == "sigma" else f", noise deviation {study.sigma}"
    figure.suptitle(f"{shape}{noise}; {study.draws} draws of V, {study.blocks} blocks each")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
    figure.savefig(settings.out / f"complexity_{axis}.png", dpi=90)


def run(settings: Settings, **choices: Any) -> None:
    study = Study(list(range(4, 52, 4)), 4 / 3, (24, 18), 0.35, 256, 5, 2_000_000)
    if settings.quick:
        study = study._replace(Ks=[4, 8, 12], blocks=32, draws=2)
    study = study._replace(**{name: value for name, value in choices.items() if value is not None})
    points: list[tuple[str, int, int, float | None, float]] = [
        *(("K", max(1, round(study.ratio * K)), K, None, study.sigma) for K in sorted(study.Ks)),
        *(("sigma", *study.shape, None, tenths / 10) for tenths in range(1, 11)),
    ]
    if study.shape[0] >= study.shape[1]:  # more carriers than rows have no finite defect
        points += [("defect", *study.shape, skew, study.sigma) for skew in (1, 2, 4, 8, 16, 32, 64)]
    rows = []
    for axis, L, K, skew, sigma in progress(points, "complexity"):
        rows += _point(
            axis, _carriers(L, K, skew, study, settings.seed), sigma, study, settings.seed
        )
    write_csv(settings.out / "complexity.csv", rows)
    for axis, group in itertools.groupby(rows, lambda row: row["axis"]):
        _plot(list(group), axis, study, settings)
    print(
        f"\nThe complexity study is in {settings.out / 'complexity.csv'}, with its plots beside it."
    )


def main() -> None:
    parser = parser_with_settings("python -m bench.complexity", __doc__)
    add = parser.add_argument
    add("--Ks", type=int, nargs="+", metavar="K", help="for the K axis (default: 4, 8, ... 48)")
    add("--ratio", type=float, help="L / K on the K axis (default: 4/3)")
    add(
        "--shape", type=int, nargs=2, metavar=("L", "K"), help="for the other axes (default: 24 18)"
    )
    add("--sigma", type=float, help="the noise where it is not the axis (default: 0.35)")
    add("--blocks", type=int, help="for each draw of V (default: 256)")
    add("--draws", type=int, help="of V (default: 5)")
    add("--max-nodes", type=int, help="for a block (default: 2,000,000)")
    settings, given = parse(parser)
    try:
        run(settings, **{name: getattr(given, name) for name in Study._fields})
    except ValueError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
