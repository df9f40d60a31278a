"""The picture of a find: its carriers, how sure each block is, the streams, and the bits."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from ..blind.problem import subsample
from ..core.checks import Floats
from ..core.llr import error_chances
from ..detection.decoder import decode
from ..media.images.picture import Picture
from ..media.kinds import FilePath
from ..media.output import written_whole
from .find import MarkInView
from .scan import ScanResult

MOST_STREAMS, MOST_BLOCKS = 16, 20_000
MOST_BIT_PLANES = 8
MOST_NODES = 10_000  # for a block; a picture needs no more


def _confidence(Y: Floats, scan: ScanResult) -> Floats:
    """Return for each marked block the chance that all of its bits are right.

    NaN for the others.
    """
    chances = np.full(len(scan.marked), np.nan)
    varying = np.ptp(scan.bits, axis=1) > 0
    inside = Y[:, scan.marked] - scan.carriers[:, ~varying] @ scan.bits[~varying][:, scan.marked]
    llr = decode(inside, scan.carriers[:, varying], soft=True, max_nodes=MOST_NODES, workers=1).llr
    assert llr is not None
    chances[scan.marked] = np.prod(1 - error_chances(llr), axis=0)
    return chances


def _cells(area: SubplotSpec, count: int) -> list[SubplotSpec]:
    row = area.subgridspec(1, count)
    return [row[column] for column in range(count)]


def _draw_bits(figure: Figure, area: SubplotSpec, scan: ScanResult, shape: tuple[int, ...]) -> None:
    """Draw each row of bits as the blocks lie in the picture, so that a logo can be seen."""
    rows = np.where(scan.marked, scan.bits[:MOST_BIT_PLANES], 0)
    for number, cell in enumerate(_cells(area, len(rows))):
        axes = figure.add_subplot(cell)
        axes.imshow(rows[number].reshape(shape), "gray", vmin=-1, vmax=1)
        axes.set(title=f"The bits of row {number}", xticks=[], yticks=[])


def draw(scan: ScanResult, find: MarkInView, name: str, path: FilePath) -> None:
    assert scan.start is not None and scan.L is not None
    rows = np.zeros(len(find.reading.carriers), np.bool_)
    rows[find.reading.band] = True
    Y = find.seen.read(rows)
    V = scan.carriers
    medium = find.seen.excerpt.medium
    is_picture = isinstance(medium, Picture)
    figure = Figure(figsize=(12, 7 if is_picture else 4), layout="constrained")
    panels = (
        figure.add_gridspec(2, 1, height_ratios=(4, 3)) if is_picture else figure.add_gridspec()
    )
    spectrum, blocks, streams = (figure.add_subplot(cell) for cell in _cells(panels[0], 3))
    spectrum.bar(scan.start + np.arange(scan.L), (V**2).sum(1), width=0.9)
    spectrum.set(
        xlim=(-1, len(rows) + 1), xlabel="DCT coefficient", ylabel="energy", title="The carriers"
    )

    chances = _confidence(Y, scan)
    label = "chance that all its bits are right"
    if isinstance(medium, Picture):
        grid = chances.reshape(medium.grid(find.seen.view.framing))
        figure.colorbar(blocks.imshow(grid, "viridis", vmin=0, vmax=1), label=label)
        blocks.set(xlabel=f"{scan.size} x {scan.size} block; the white ones are not marked")
        _draw_bits(figure, panels[1], scan, grid.shape)
    else:
        frames = subsample(np.arange(len(chances)), MOST_BLOCKS)
        blocks.plot(frames, chances[frames], ".", markersize=2)
        blocks.set(
            xlabel=f"frame of {scan.size} samples",
            ylabel=label,
            xlim=(0, len(chances)),
            ylim=(0, 1.02),
        )
    blocks.set_title(f"{scan.marked.mean():.0%} of the blocks are marked")

    shown = subsample(np.flatnonzero(scan.marked), MOST_BLOCKS)
    B = scan.bits[:, shown]
    outputs = B + (V / (V * V).sum(0)).T @ (Y[:, shown] - V @ B)
    for output, quality in zip(outputs[:MOST_STREAMS], scan.quality, strict=False):
        streams.hist(output, 100, range=(-2.5, 2.5), histtype="step", label=f"{quality:.2f}")
    streams.set(
        xlabel="output, with the other carriers removed", ylabel="blocks", title="The streams"
    )
    streams.legend(title="quality", fontsize="x-small", ncols=1 + len(B) // 9)
    figure.suptitle(f"{name}: K = {len(B)}, expected BER {scan.expected_ber:.2g}", parse_math=False)
    with written_whole(path) as temporary:
        figure.savefig(temporary, dpi=90)
