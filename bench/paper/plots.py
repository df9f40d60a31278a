"""One figure for each experiment. A method has the same colour and marker in all of them."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .experiments import Curves
from .statistics import points

STYLES = {
    "ZF": ("tab:gray", "s-"),
    "SIC": ("tab:olive", "D-"),
    "SMI-MMSE": ("tab:blue", "x--"),
    "Ideal-MMSE": ("tab:cyan", "+--"),
    "SD with Ry": ("tab:orange", "^-"),
    "SD with true Rz": ("black", "*:"),
    "SD, our default": ("tab:red", "o-"),
    "JADE": ("tab:brown", "p-"),
    "M-IGLS": ("tab:green", "h-"),
    "M-ISIC": ("tab:purple", "d-"),
    "ISD, our default": ("deeppink", "o-"),
}
AXES = {"image": "distortion for each carrier (dB)", "audio": "carrier amplitude alpha"}
BOUND = {"marker": "v", "ls": "", "mfc": "none", "ms": 8}


def plot(experiment: list[Curves], medium: str, title: str, path: Path) -> None:
    figure = Figure(figsize=(13, 4.8), layout="constrained")
    panels = figure.subplots(1, len(experiment))
    for panel, curves in zip(panels, experiment, strict=True):
        rows, levels = points(curves), np.array(curves.levels)
        for name in curves.errors:
            colour, style = STYLES[name]
            own = [row for row in rows if row["method"] == name]
            ber, low, high = np.array([[r["ber"], r["ber_low"], r["ber_high"]] for r in own]).T
            seen = ber > 0
            panel.semilogy(levels, np.where(seen, ber, np.nan), style, c=colour, ms=5, label=name)
            panel.fill_between(levels, low, high, where=seen, color=colour, alpha=0.12, lw=0)
            panel.semilogy(levels[~seen], high[~seen], color=colour, **BOUND)
        shape = "{} x {}".format(*curves.shape)
        panel.set(title=f"{shape}, defect {np.mean(curves.defects):.2f}", xlabel=AXES[medium])
        panel.set_ylim(bottom=max(panel.get_ylim()[0], 0.3 / rows[0]["bits"]))
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("bit error rate, with 95% interval")
    handles = panels[0].get_legend_handles_labels()[0]
    handles.append(Line2D([], [], color="black", label="no errors: upper bound", **BOUND))  # type: ignore[arg-type]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    figure.suptitle(title, parse_math=False)
    figure.savefig(path, dpi=90)
