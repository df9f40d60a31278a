"""`ssfast demo`: hide bits in a real file, and read them back with the carriers and without."""

import importlib.util
import timeit
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

import ssfast

from ..core.scheme import bits_from_bytes
from ..detection.methods import METHODS
from ..media.blocks import require_a_block
from ..media.images.reader import read_picture
from ..media.output import refuse_overwrite, written_whole
from ..media.samples import generated_cover, packaged_photograph
from .main import SUCCESS
from .terminal import complain, message_text, say

L, K, DISTORTION_DB = 8, 8, 24
SEED = 0  # draws carriers whose orthogonality defect is near the paper's 1.69
SENTENCE = (
    "If you can read this, then the band, the carriers and the order of the bits have all been "
    "found from the picture alone."
)
SENTENCE_L, SENTENCE_K = 16, 2  # raw bits have no error correction; here the photograph spoils none


def _cover(named: str | None, folder: Path) -> Path:
    if named is not None:
        say(f"Cover: {named}")
        return Path(named)
    if photograph := packaged_photograph():
        say("Cover: the photograph of Grace Hopper that Matplotlib ships")
        return photograph
    say("Cover: generated, because the plot extra and its photograph are not installed")
    with written_whole(folder / "cover.png") as temporary:
        Image.fromarray(generated_cover()).save(temporary)
    return folder / "cover.png"


def _read_a_sentence(cover: Path, out: Path) -> None:
    Y = ssfast.read_blocks(cover, SENTENCE_L)
    B = bits_from_bytes(SENTENCE.encode(), SENTENCE_K)[:, : Y.shape[1]]
    Y[:, : B.shape[1]] += ssfast.make_carriers(SENTENCE_L, SENTENCE_K, seed=SEED) @ B
    ssfast.write_blocks(cover, out, Y)
    say("")
    say(f"Hid a sentence in {out}. With nothing known, `ssfast scan` reads:")
    text = ssfast.scan_file(out).text
    say("  no text" if text is None else f"  {message_text(text.encode())}")


def _print_row(method: str, wrong: NDArray[np.bool_], rate: float, nodes: str) -> None:
    say(f"{method:8} {wrong.mean():8.5f} {wrong.sum():8} {rate / 1e6:8.1f} M {nodes:>13}")


def demo(arguments: Namespace) -> int:
    folder = Path(arguments.output)
    marked, figure, sentence = (folder / f"{name}.png" for name in ("marked", "demo", "sentence"))
    if arguments.image is not None:
        read_picture(arguments.image, "luma")  # fail before anything is written
        for output in figure, sentence:
            refuse_overwrite(output, arguments.image)
    folder.mkdir(parents=True, exist_ok=True)
    cover = _cover(arguments.image, folder)
    complain("the first run compiles the kernels, which takes a few seconds")

    X = ssfast.read_blocks(cover, L)
    M = X.shape[1]
    require_a_block(cover, M)
    V = ssfast.make_carriers(L, K, distortion_db=DISTORTION_DB, seed=SEED)
    B = np.random.default_rng(SEED).choice([-1, 1], (K, M))
    psnr = ssfast.write_blocks(cover, marked, ssfast.embed(X, V, B))
    say(f"Hid {B.size} bits in {marked} ({L} x {K}, {DISTORTION_DB} dB), PSNR {psnr:.1f} dB")

    Y = ssfast.read_blocks(marked, L)
    residual = Y - V @ ssfast.decode(Y, V).bits
    Rz = residual @ residual.T / M + 1e-6 * np.eye(L)
    say("")
    say("method        BER   errors   blocks/s   nodes/block")
    errors: dict[str, NDArray[np.bool_]] = {}
    for method in METHODS:
        errors[method] = ssfast.decode(Y, V, method=method).bits != B
        decoder = ssfast.Decoder(V, method=method, noise_cov=Rz)
        rate = M / min(timeit.repeat(partial(decoder.decode, Y), number=1, repeat=20))
        counts = ssfast.decode(Y, V, count_nodes=True).nodes if method == "sd" else None
        nodes = f"{counts.mean():.1f}" if counts is not None else str(K) if method == "sic" else "-"
        _print_row(method, errors[method], rate, nodes)
    thorough = partial(ssfast.decode_file, marked, V, thorough=True)
    errors["sd:local"] = thorough().bits != B
    _print_row("sd:local", errors["sd:local"], M / min(timeit.repeat(thorough, number=1)), "-")
    say("")
    say("The noise was estimated from the marked file. Rates are those of a prepared Decoder.")
    say("sd:local is --thorough, which models the picture. Its rate includes reading the file.")
    if importlib.util.find_spec("matplotlib"):
        from .demo_figure import draw

        draw(read_picture(cover), read_picture(marked), errors, psnr, figure)
        say(f"Picture: {figure}")
    _read_a_sentence(cover, sentence)
    return SUCCESS
