"""The picture of a find: where the carriers lie, which blocks are marked, and the streams."""

import numpy as np
from matplotlib.figure import Figure

from ..media.blocks import BlockReader
from ..media.kinds import FilePath
from ..media.output import written_whole
from .scan import ScanResult

MOST_STREAMS, MOST_BLOCKS = 16, 20_000


def draw(scan: ScanResult, reader: BlockReader, title: str, path: FilePath) -> None:
    assert scan.start is not None and scan.L is not None
    figure = Figure(figsize=(12, 4), layout="constrained")
    spectrum, blocks, streams = figure.subplots(1, 3)
    spectrum.bar(scan.start + np.arange(scan.L), (scan.carriers**2).sum(1), width=0.9)
    spectrum.set(xlim=(-1, 64), xlabel="DCT coefficient", ylabel="energy", title="The carriers")

    if reader.across is None:
        blocks.fill_between(np.arange(len(scan.marked)), scan.marked, step="post")
        blocks.set(xlabel="frame of 64 samples", yticks=[0, 1], yticklabels=["bare", "marked"])
    else:
        blocks.imshow(scan.marked.reshape(-1, reader.across), "Blues", vmin=-0.1, vmax=1.4)
        blocks.set(xlabel="8 x 8 block; the dark ones are marked")
    blocks.set_title(f"{scan.marked.mean():.0%} of the blocks")

    shown = np.flatnonzero(scan.marked)[:: -(-int(scan.marked.sum()) // MOST_BLOCKS)]
    Y, V, B = (
        reader.read(reader.basis(scan.L, scan.start))[:, shown],
        scan.carriers,
        scan.bits[:, shown],
    )
    outputs = B + (V / (V * V).sum(0)).T @ (Y - V @ B)
    for output, quality in zip(outputs[:MOST_STREAMS], scan.quality, strict=False):
        streams.hist(output, 100, (-2.5, 2.5), histtype="step", label=f"{quality:.2f}")
    streams.set(
        xlabel="output, with the other carriers removed", ylabel="blocks", title="The streams"
    )
    streams.legend(title="quality", fontsize="x-small", ncols=1 + len(B) // 9)
    figure.suptitle(title, parse_math=False)
    with written_whole(path) as temporary:
        figure.savefig(temporary, dpi=90)
