"""The command line's grammar. It imports nothing heavy, so that --help answers at once."""

import argparse
from typing import Any, NoReturn

from .. import __version__
from ..detection.methods import METHODS
from .terminal import printable

KINDS = "gaussian", "binary", "orthogonal", "rayleigh", "chips"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def _carrier_count(text: str) -> int | None:
    return None if text == "auto" else int(text)


def _add_start(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--start", type=int, metavar="N", help="first DCT coefficient (default: the last L of 64)"
    )


def _block(text: str) -> tuple[int, ...]:
    try:
        return tuple(map(int, text.lower().split("x")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither N nor HxW") from None


def _add_band(parser: argparse.ArgumentParser) -> None:
    _add_start(parser)
    add = parser.add_argument
    add(
        "--channels",
        type=float,
        nargs="+",
        metavar="W",
        help="a weight for each (default: luma, or the mean)",
    )
    add(
        "--origin",
        type=int,
        nargs="+",
        metavar="N",
        help="the first block's row and column, or sample",
    )
    add(
        "--size",
        type=int,
        metavar="N",
        help="a block's side, or a frame's length (default: 8, or 64)",
    )


def _add_inputs(parser: argparse.ArgumentParser, what: str) -> None:
    add = parser.add_argument
    add("inputs", nargs="*", metavar="INPUT", help=f"{what}, folders, or - for a list on stdin")
    _add_cores(parser)
    add("--resume", action="store_true", help="go on with an interrupted run that had the same -o")
    add("--force", action="store_true", help="let the output replace an input or earlier results")


def _add_raw_options(parser: argparse.ArgumentParser, methods: list[str], *, default: str) -> None:
    _add_inputs(parser, "image, audio or matrix files")
    _add_band(parser)
    add = parser.add_argument
    add(
        "-o",
        "--output",
        metavar="PATH",
        help="bits (.npy, .mat, .csv, .txt), bytes (.bin), or a folder (default: print the bits)",
    )
    add("--thorough", action="store_true", help="model the host locally: slower, with fewer errors")
    add("--method", choices=methods, default=default, help=f"default: {default}")
    add("--noise-cov", metavar="VALUE", help="a variance or a matrix file (default: estimate it)")


def _add_embed(parser: argparse.ArgumentParser) -> None:
    # Not nargs="?": before Python 3.12, a flag between the two would leave OUT without a value.
    for name, meaning in (
        ("cover", "an image or audio file"),
        ("out", "its extension sets the format"),
    ):
        parser.add_argument(name, metavar=name.upper(), help=meaning).required = False
    parser.add_argument(
        "--force", action="store_true", help="let OUT replace COVER; with --jobs, replace outputs"
    )
    parser.add_argument(
        "--quality", type=int, metavar="Q", help="1 to 100, for JPEG, WebP, AVIF, MP3 and Ogg"
    )
    checked = parser.add_argument_group("a checked message")
    checked.add_argument("--key", metavar="KEY", help="a file from `ssfast keygen`")
    source = checked.add_mutually_exclusive_group()
    source.add_argument("--message", metavar="TEXT")
    source.add_argument("--message-file", metavar="FILE", help="any bytes; - is standard input")
    checked.add_argument("--strength", type=float, help="scales the mark (default: 1)")
    many = parser.add_argument_group("many checked messages, in place of COVER and OUT")
    many.add_argument("--jobs", metavar="CSV", help="with the columns cover, out and message")
    many.add_argument("--resume", action="store_true", help="skip outputs that hold their message")
    _add_cores(many)  # type: ignore[arg-type]
    raw = parser.add_argument_group("raw bits, as in the paper")
    raw.add_argument("--carriers", metavar="V", help="an L x K matrix file, or a stack")
    raw.add_argument(
        "--bits", metavar="B", help="a K x M matrix file, of +-1 or 0/1; or give a message"
    )
    _add_band(raw)  # type: ignore[arg-type]


def _count(text: str) -> int:
    """Parse a count, such as 1000 or 1e9."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def _add_study_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        dest="out",
        metavar="FOLDER",
        required=True,
        help="for the CSV and the plot",
    )
    add("--carriers", metavar="V", help="a matrix file or a stack, scaled to each distortion")
    add("-L", type=int, help="the length of the carriers to draw")
    add("--kind", choices=KINDS, help="of the carriers to draw")
    add("--per-block", action="store_true", help="each block draws carriers of its own")
    add("--distortion-db", type=float, nargs="+", metavar="D", help="for each carrier")
    add("--covers", nargs="+", metavar="PATH", help="images or audio (default: white noise alone)")
    _add_start(parser)
    add("--noise-variance", type=float, metavar="VALUE", help="added (default: 3, or 1 for audio)")
    add("--draws", type=int, metavar="N", help="the fewest draws of V on each cover")
    add("--seed", type=int, help="default: 0")
    add("--resume", action="store_true", help="keep the points that are finished in the folder")
    _add_cores(parser)


def _add_cores(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, metavar="N", help="cores to use (default: all)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="send the work to this Dask cluster")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ssfast",
        description="Hide data in images and audio, and extract it by lattice decoding.",
        epilog="Exit status: 0 success, 1 nothing found, 2 error.",
    )
    parser.add_argument("--version", action="version", version=f"ssfast {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=summary, description=summary[0].upper() + summary[1:] + "."
        )

    add = command("demo", "hide bits in a photograph, and compare the detectors").add_argument
    add("image", nargs="?", metavar="IMAGE", help="the cover (default: a packaged photograph)")
    add("-o", "--output", metavar="FOLDER", default="ssfast-demo", help="default: %(default)s")

    add = command("compile", "build every kernel now, so that no later run has to").add_argument
    add("--workers", type=int, metavar="N", help="cores to use (default: all)")

    add = command("carriers", "draw random carriers").add_argument
    add("-L", type=int, required=True, help="coefficients in a block")
    add("-K", type=int, required=True, help="carriers, and so bits in a block")
    add("--distortion-db", type=float, default=30, metavar="D", help="per carrier (default: 30)")
    add("--kind", choices=KINDS, default="gaussian")
    add("--seed", type=int, default=0, help="default: 0")
    add("--blocks", type=_count, metavar="M", help="draw a stack, with carriers for each block")
    add("-o", "--output", metavar="FILE", help=".npy, .mat, .csv or .txt (default: print them)")

    keygen = command("keygen", "make a new key file")
    keygen.add_argument("key", metavar="KEY")
    keygen.add_argument(
        "--robust",
        action="store_true",
        help="its marks survive cropping, scaling, turning and trimming, and hold up to 32 bytes",
    )
    _add_embed(command("embed", "hide a message, or raw bits, in a file"))

    extract = command("extract", "read checked messages with a key")
    _add_inputs(extract, "image or audio files")
    add = extract.add_argument
    add("--key", metavar="KEY", required=True)
    add("--json", action="store_true", help="print a line of JSON for each file")
    add("-o", "--output", metavar="FILE", help="write the JSON lines here, resumably")
    add(
        "--thorough",
        action="store_true",
        help="with a robust key: give every message and its place, and look past harder edits",
    )
    add("--message-file", metavar="FILE", help="save one input's message as its bytes; - is stdout")

    scan = command("scan", "say which files hide raw bits, and recover them with nothing known")
    _add_inputs(scan, "image or audio files")
    add = scan.add_argument
    add("--json", action="store_true", help="print a line of JSON for each file")
    add(
        "--thorough", action="store_true", help="also try other block sizes, and each channel apart"
    )
    add("-o", "--output", metavar="FOLDER", help="save each find, and the results, resumably")

    decode = command("decode", "recover raw bits with known carriers or patterns")
    _add_raw_options(decode, list(METHODS), default="sd")
    decode.set_defaults(method=None)  # so that patterns can choose their own
    add = decode.add_mutually_exclusive_group(required=True).add_argument
    add("--carriers", metavar="V", help="an L x K matrix file, or a stack")
    add("--patterns", metavar="P", help="long patterns: K x h x w, K x h x w x 3, or K x n")
    add = decode.add_argument
    add("--block", type=_block, metavar="N|HxW", help="with --patterns: what holds one set of bits")
    add("--max-nodes", type=_count, metavar="N", help="the search's budget for a block")
    add("--ordering", choices=["none", "norm", "vblast"], help="of the levels, for sic and sd")
    add("--regularize", action=argparse.BooleanOptionalAction, help="factor [V; I], for sic and sd")
    add("--radius", choices=["sic", "mmse"], help="the point that sets the search's first radius")
    add("--tune", action="store_true", help="give every block its own tree, as hard ones get")
    add("--prior", metavar="FILE", help="prior ratios: K x M, or K for all blocks")
    add("--llr-out", metavar="FILE", help="save the log-likelihood ratios too")
    add("--nodes-out", metavar="FILE", help="count each block's nodes, and save them")
    add("--exact-out", metavar="FILE", help="save 1 for each block whose search finished, or 0")
    add("--truth", metavar="B", help="print the bit error rate against these bits")
    add("--soft", action="store_true", help="for many inputs: save the ratios beside the bits")

    blocks = command("blocks", "give a file's DCT coefficients as the matrix Y")
    add = blocks.add_argument
    add("input", metavar="INPUT", help="an image or audio file")
    add("-L", type=int, required=True, help="coefficients in a block")
    _add_band(blocks)
    add("-o", "--output", metavar="FILE", help=".npy, .mat, .csv or .txt (default: print them)")

    blind = command("blind", "recover raw bits and carriers from the marked file alone")
    _add_raw_options(blind, ["isd", "isic", "igls", "jade"], default="isd")
    add = blind.add_argument
    add("-L", type=int, help="coefficients in a block (needed for images and audio)")
    add("-K", type=_carrier_count, help="carriers (default: auto, which estimates it)")
    add("--restarts", type=int, metavar="N", help="starts to try")
    add("--max-iter", type=int, default=50, metavar="N", help="rounds for a start (default: 50)")
    add("--seed", type=int, default=0, help="default: 0")
    add("--initial", metavar="FILE", help="a first guess at the carriers or the bits")
    add("--carriers-out", metavar="FILE", help="save the recovered carriers too")

    studies = command("study", "measure error rates or search complexity")
    subjects = studies.add_subparsers(dest="subject", required=True, metavar="SUBJECT")
    errors = subjects.add_parser("errors", help="bit error rate against distortion")
    _add_study_options(errors)
    add = errors.add_argument
    add("-K", type=int, nargs="+", help="carriers to draw; L is 4 K / 3 unless it is given")
    add(
        "--methods",
        nargs="+",
        metavar="METHOD",
        help="of decode or blind, or LABEL=MODULE:FUNCTION (default: zf mmse sic sd)",
    )
    add("--defect", type=float, help="draw until the orthogonality defect is within 1%% of this")
    add("--min-errors", type=_count, metavar="N", help="that end a point (default: 100)")
    add("--max-bits", type=_count, metavar="N", help="that end a point (default: 1e8)")
    add("--min-ber", type=float, metavar="P", help="end a method's sweep once it is under this")

    nodes = subjects.add_parser("nodes", help="nodes of the exact search")
    _add_study_options(nodes)
    add = nodes.add_argument
    add("-K", type=int, nargs="+", help="carriers to draw; L is 4 K / 3 unless it is given")
    add("--searches", nargs="+", metavar="FORM", help="paper, ordered, regularized, default, tuned")
    add("--blocks", type=_count, metavar="N", help="in a trial (default: 256)")
    add("--max-nodes", type=_count, metavar="N", help="a block's budget (default: 2e6)")
    return parser
