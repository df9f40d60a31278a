"""The paper's two plots, from a study's rows."""

import numpy as np
from matplotlib.figure import Figure

from ..core.integers import ceil_div
from ..media.kinds import FilePath
from ..media.output import written_whole
from .rows import Row

_AXES = {
    "distortion_db": "distortion for each carrier (dB)",
    "K": "carriers K",
    "defect": "orthogonality defect",
}
_STATISTICS = {"mean": "mean", "median": "median", "p99": "99th percentile", "max": "maximum"}
_MARKERS = "os^Dx+*ph"


def _groups(rows: list[Row], *columns: str) -> dict[tuple[object, ...], list[Row]]:
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[column] for column in columns), []).append(row)
    return groups


def _columns(rows: list[Row], *names: str) -> list[np.ndarray]:
    """In the order of the first."""
    ordered = sorted(rows, key=lambda row: row[names[0]])
    return [np.array([row[name] for row in ordered], float) for name in names]


def _save(figure: Figure, title: str, path: FilePath) -> None:
    entries = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside lower center",
        ncols=min(len(entries), 2 + 2 * len(figure.axes)),
    )
    figure.suptitle(title, parse_math=False)
    with written_whole(path) as temporary:
        figure.savefig(temporary, dpi=90)


def errors(rows: list[Row], path: FilePath, title: str = "") -> None:
    """A panel for each shape."""
    shapes = _groups(rows, "L", "K")
    methods = sorted({row["method"] for row in rows})
    figure = Figure(figsize=(2.5 + 3.6 * len(shapes), 5), layout="constrained")
    for panel, (shape, own) in zip(
        figure.subplots(1, len(shapes), squeeze=False)[0], shapes.items(), strict=True
    ):
        for (method,), line in sorted(_groups(own, "method").items()):
            levels, ber, low, high = _columns(line, "distortion_db", "ber", "low", "high")
            number = methods.index(method)
            seen = ber > 0
            style = {"color": f"C{number % 10}", "marker": _MARKERS[number % len(_MARKERS)]}
            bars = (ber - low)[seen], (high - ber)[seen]
            panel.errorbar(
                levels[seen],
                ber[seen],
                bars,
                ms=5,
                elinewidth=0.7,
                capsize=2,
                label=method,
                **style,
            )
            panel.plot(levels[~seen], high[~seen], "v", color=style["color"], mfc="none", ms=8)
        if not all(row["errors"] for row in own):
            panel.plot([], [], "kv", mfc="none", label="no errors: upper bound")
        panel.set(
            title="L x K = {} x {}".format(*shape), xlabel=_AXES["distortion_db"], yscale="log"
        )
        panel.grid(alpha=0.3)
    figure.axes[0].set_ylabel("bit error rate, with 95% interval")
    _save(figure, title, path)


def nodes(rows: list[Row], path: FilePath, axis: str | None = None) -> None:
    """A panel for each statistic. Where K varies, a line for each distortion too."""
    axis = axis or ("K" if len(_groups(rows, "K")) > 1 else "distortion_db")
    levels = len(_groups(rows, "distortion_db")) > 1 and axis != "distortion_db"
    lines = _groups(rows, "search", "distortion_db") if levels else _groups(rows, "search")
    figure = Figure(figsize=(13, 4.4), layout="constrained")
    for panel, (column, name) in zip(
        figure.subplots(1, 4, sharey=True), _STATISTICS.items(), strict=True
    ):
        for number, (key, line) in enumerate(lines.items()):
            # Hollow markers of falling size still show where curves coincide.
            marker = _MARKERS[number % len(_MARKERS)]
            size = 11 - 1.75 * (number % 5)
            label = f"{key[0]}, {key[1]:g} dB" if levels else key[0]
            panel.semilogy(
                *_columns(line, axis, column), marker=marker, ms=size, mfc="none", label=label
            )
        places, K = _columns(rows, axis, "K")
        panel.semilogy(places, 2 ** (K + 1) - 2, "k--", label="full tree")
        if capped := [row["max"] for row in rows if row["capped"]]:
            panel.axhline(max(capped), color="grey", ls=":", label="node budget")
        panel.set(title=name, xlabel=_AXES[axis])
        if axis != "defect":
            ticks = np.unique(places)
            ticks = ticks[:: ceil_div(len(ticks), 8)]
            panel.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
        panel.grid(alpha=0.3)
    highest = min(
        30.0 * max(row["max"] for row in rows), 2.0 ** (max(row["K"] for row in rows) + 2)
    )
    figure.axes[0].set(
        ylabel="nodes for a block", ylim=(min(row["median"] for row in rows) / 2, highest)
    )
    shape = "" if axis == "K" else "L x K = {L} x {K}".format(**rows[0])
    level = (
        ""
        if levels or axis == "distortion_db"
        else "{distortion_db:.3g} dB for each carrier".format(**rows[0])
    )
    _save(figure, ", ".join(filter(None, (shape, level))), path)
