"""The demo's picture: the cover, the marked image, and where each detector went wrong."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ..media.images.picture import Picture
from ..media.output import written_whole


def draw(
    cover: Picture, marked: Picture, errors: dict[str, NDArray[np.bool_]], psnr: float, path: Path
) -> None:
    figure = Figure(figsize=(11, 8), layout="constrained")
    axes = figure.subplots(2, 4)
    thinning = max(1, max(cover.pixels.shape) // 1200)
    titles = "Cover", f"Marked, PSNR {psnr:.1f} dB"
    for panel, picture, title in zip(axes[:, 0], (cover, marked), titles, strict=True):
        panel.imshow(
            picture.pixels[::thinning, ::thinning], "gray", vmin=0, vmax=255 * picture.unit
        )
        panel.set_title(title)
    for panel, (method, wrong) in zip(axes[:, 1:].flat, errors.items(), strict=False):
        counts = wrong.sum(0).reshape(cover.pixels.shape[0] // 8, -1)
        shown = panel.imshow(counts, "Reds", vmin=0, vmax=len(wrong) / 2)
        panel.set_title(f"{method}: BER {wrong.mean():.5f}")
    for panel in axes[:, 1:].flat[len(errors) :]:
        panel.set_axis_off()
    for panel in axes.flat:
        panel.set(xticks=[], yticks=[])
    figure.colorbar(shown, ax=axes[:, 1:], label="wrong bits in a block", shrink=0.6, extend="max")
    with written_whole(path) as temporary:
        figure.savefig(temporary, dpi=100)
