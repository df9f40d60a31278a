"""`plot`, and the figures that a study saves. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..core.checks import Floats, one_of
from ..core.integers import ceil_div
from ..media.kinds import FilePath
from ..media.output import written_whole
from .rows import LABELS, Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    Axes = Figure = object  # so that the annotations can be evaluated without Matplotlib

AXIS_TITLES = {
    "distortion_db": "distortion for each carrier (dB)",
    "ebn0_db": "Eb/N0 (dB)",
    "K": "carriers K",
    "defect": "orthogonality defect",
    "ber": "bit error rate",
    "block_error_rate": "block error rate",
    "seconds_per_block": "seconds for a block",
    "mean": "mean nodes for a block",
    "median": "median nodes",
    "p99": "99th percentile of the nodes",
    "max": "most nodes",
}
LINEAR = "distortion_db", "ebn0_db", "K", "L", "defect", "capped"  # the others are on a log scale
MARKERS = "os^Dx+*ph"
PANELS_ACROSS = 3


def _groups(rows: list[Row], *columns: str) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row.get(column) for column in columns), []).append(row)
    return groups


def _varies(rows: list[Row], column: str) -> bool:
    return len(_groups(rows, column)) > 1


def _column(rows: list[Row], name: str) -> Floats:
    """Return a column as numbers, with NaN where a row lacks it."""
    values = [row.get(name) for row in rows]
    return np.array([math.nan if value in (None, "") else float(value) for value in values])


def _lines(rows: list[Row], x: str, y: str) -> dict[str, list[Row]]:
    """Split rows by their label, and by each setting that varies and is not on an axis."""
    label = [name for name in LABELS if name in rows[0]]
    drawn = {"distortion_db" if name == "ebn0_db" else name for name in (x, y)}
    settings = [name for name in ("K", "distortion_db") if name not in drawn]
    if x not in LINEAR:  # one result against another is a curve along the levels, or else K
        settings = ["K"] if _varies(rows, "distortion_db") else []
    if x in ("L", "defect"):
        settings = ["distortion_db"]
    if len(_groups(rows, "L", "K")) > len(_groups(rows, "K")) and x != "L":
        settings.insert(0, "L")
    settings = [name for name in settings if _varies(rows, name)]
    forms = {"L": "L = {:g}", "K": "K = {:g}", "distortion_db": "{:.4g} dB"}
    lines = {}
    for _, line in sorted(
        _groups(rows, *label, *settings).items(), key=lambda item: str(item[0][:1])
    ):
        words = [str(line[0][name]).replace("$", r"\$") for name in label]
        words += [forms[name].format(float(line[0][name])) for name in settings]
        lines[", ".join(words)] = sorted(line, key=lambda row: _column([row], x)[0])
    return lines


def _draw_line(ax: Axes, line: list[Row], x: str, y: str, label: str, *, has_bars: bool) -> None:
    places, values = _column(line, x), _column(line, y)
    is_zero = (values <= 0) & (y not in LINEAR)
    values[is_zero] = math.nan
    # Hollow markers of falling size still show where curves coincide.
    number = len(ax.get_legend_handles_labels()[1])
    style: dict[str, Any] = {"marker": MARKERS[number % len(MARKERS)], "ms": 9 - number % 5}
    # Matplotlib leaves a label that starts with an underscore out of the legend.
    shown = f" {label}" if label.startswith("_") else label
    (curve,) = ax.plot(places, values, mfc="none", label=shown, **style)
    if has_bars:
        low, high = _column(line, "low"), _column(line, "high")
        colour = curve.get_color()
        ax.vlines(places[~is_zero], low[~is_zero], high[~is_zero], colour, lw=1)
        if is_zero.any():
            ax.plot(places[is_zero], high[is_zero], "v", color=colour, mfc="none", ms=8)


def plot(
    rows: Iterable[Mapping[str, Any]],
    x: str | None = None,
    y: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a study's rows, with a line for each method or search. It needs the plot extra.

    Parameters
    ----------
    rows : list of dict, or pandas.DataFrame
        From `error_rates` or `node_counts`, or read from their CSV.
    x : str, optional
        A column. By default it is `distortion_db`, or `K` if only that varies.
    y : str, optional
        A column. By default it is `ber` for error rates and `mean` for node counts, which are
        drawn with their intervals. A triangle marks the upper bound of a point with no errors.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If there are no rows, or they lack the column.

    Examples
    --------
    >>> rows = ssfast.study.error_rates(np.eye(4), distortion_db=[6, 9], methods="sd")
    >>> ssfast.study.plot(rows, x="ebn0_db").get_xlabel()
    'Eb/N0 (dB)'
    """
    to_dict = getattr(rows, "to_dict", None)
    listed = [dict(row) for row in (to_dict("records") if to_dict else rows)]
    if not listed:
        raise ValueError("there are no rows to plot")
    columns = list(dict.fromkeys(name for row in listed for name in row if name not in LABELS))
    measure = "mean" if "search" in listed[0] else "ber"
    is_by_K = _varies(listed, "K") and not _varies(listed, "distortion_db")
    x = one_of("x", x or ("K" if is_by_K else "distortion_db"), columns)
    y = one_of("y", y or measure, columns)
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    has_bars = y == measure and "low" in columns
    for label, line in _lines(listed, x, y).items():
        _draw_line(ax, line, x, y, label, has_bars=has_bars)
    ax.set(xlabel=AXIS_TITLES.get(x, x), ylabel=AXIS_TITLES.get(y, y))
    if x not in LINEAR and (_column(listed, x) > 0).any():
        ax.set_xscale("log")
    if y not in LINEAR and (has_bars or (_column(listed, y) > 0).any()):
        ax.set_yscale("log")
    if x in ("K", "L"):
        ax.locator_params("x", integer=True)
    ax.grid(alpha=0.3)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(fontsize="small")
    return ax


def _panels(count: int, across: int, title: str, *, sharey: bool = False) -> list[Axes]:
    from matplotlib.figure import Figure

    across = min(count, across)
    down = ceil_div(count, across)
    figure = Figure(figsize=(1.4 + 4.2 * across, 0.6 + 4 * down), layout="constrained")
    figure.suptitle(title, parse_math=False)
    panels = list(figure.subplots(down, across, squeeze=False, sharey=sharey).flat)
    for spare in panels[count:]:
        spare.remove()
    return panels[:count]


def _figure_of(panels: list[Axes]) -> Figure:
    return cast("Figure", panels[0].figure)


def _by_shape(rows: list[Row], title: str, *, sharey: bool) -> Figure:
    shapes = _groups(rows, "L", "K")
    panels = _panels(len(shapes), 2 if len(shapes) == 4 else PANELS_ACROSS, title, sharey=sharey)
    for panel, (shape, own) in zip(panels, shapes.items(), strict=True):
        plot(own, "distortion_db", ax=panel).set_title("L x K = {} x {}".format(*shape))
    return _figure_of(panels)


def errors(rows: list[Row], title: str = "") -> Figure:
    """Draw a panel for each shape, or one against K if there is only one level."""
    notes = [title, "95% intervals"]
    if not all(row["errors"] for row in rows):
        notes.append("a triangle bounds a point with no errors")
    if _varies(rows, "distortion_db") or not _varies(rows, "K"):
        return _by_shape(rows, "; ".join(filter(None, notes)), sharey=True)
    (panel,) = _panels(1, 1, "; ".join(filter(None, notes)))
    plot(rows, ax=panel).set_title("{distortion_db:.4g} dB for each carrier".format(**rows[0]))
    return _figure_of([panel])


def nodes(rows: list[Row], x: str | None = None) -> Figure:
    """Draw a panel for each statistic, or for each shape if both K and the level vary."""
    if x is None and _varies(rows, "K") and _varies(rows, "distortion_db"):
        return _by_shape(rows, "Mean nodes, with 95% intervals", sharey=False)
    titles = []
    if not _varies(rows, "K"):
        titles.append("L x K = {L} x {K}".format(**rows[0]))
    if not _varies(rows, "distortion_db"):
        titles.append("{distortion_db:.3g} dB for each carrier".format(**rows[0]))
    panels = _panels(4, 2, ", ".join(titles))
    for panel, y in zip(panels, ("mean", "median", "p99", "max"), strict=True):
        plot(rows, x, y, panel)
    if capped := [row["max"] for row in rows if row["capped"]]:
        panels[-1].axhline(max(capped), color="grey", ls=":", label="node budget")
        panels[-1].legend(fontsize="small")
    return _figure_of(panels)


def save(figure: Figure, path: FilePath) -> None:
    with written_whole(path) as temporary:
        figure.savefig(temporary, dpi=90)
