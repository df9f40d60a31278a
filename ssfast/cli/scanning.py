"""The command `ssfast scan`."""

import functools
import os
from argparse import Namespace
from collections.abc import Iterator, Sequence

from ..bulk.folders import mirrored
from ..bulk.inputs import MEDIA, Walk
from ..bulk.journal import Journal, Record, json_line
from ..bulk.scans import scan_records
from ..media.framing import USUAL_LENGTH, USUAL_SIDE
from .many import named_inputs, report_each
from .terminal import message_text, say

RESULTS = "scan.jsonl"
SHOWN_TEXT = 200  # characters


def _numbers(values: Sequence[float] | int) -> str:
    return " ".join(f"{value:g}" for value in ([values] if isinstance(values, int) else values))


def _flags(record: Record) -> str:
    """Return the flags that make the other commands read the same blocks, where they are not the
    usual ones.
    """
    flags = [f" --channels {_numbers(record['channels'])}"] if record["channels"] else []
    if record["origin"] not in (0, (0, 0)):
        flags.append(f" --origin {_numbers(record['origin'])}")
    if record["size"] not in (USUAL_SIDE, USUAL_LENGTH):
        flags.append(f" --size {record['size']}")
    return f" (with{''.join(flags)})" if flags else ""


def _lines(record: Record, output: str | None) -> Iterator[str]:
    if not record["found"]:
        verdict = "too small to judge" if record["too_small"] else "nothing found"
        yield f"{record['path']}: {verdict}"
        return
    band = f"{record['start']} to {record['start'] + record['L'] - 1}{_flags(record)}"
    yield (
        f"{record['path']}: {'doubtful' if record['doubtful'] else 'found'} K = {record['K']} "
        f"in coefficients {band}, {record['marked']:.0%} of the blocks, "
        f"quality {min(record['quality']):.2f} to {max(record['quality']):.2f}, "
        f"expected BER {record['expected_ber']:.2g}"
    )
    if (text := record["text"]) is not None:
        more = "..." if len(text) > SHOWN_TEXT else ""
        label = "doubtful text" if record["doubtful_text"] else "text"
        yield f"  {label}: {message_text(text[:SHOWN_TEXT].encode())}{more}"
    elif record["payload_kind"] is not None:
        yield f"  the payload starts as a {record['payload_kind']} file does"
    if text is None and output is None:
        yield "  no text; -o FOLDER saves the bits, the carriers and the payload"
    elif text is None:
        yield f"  no text; its bits (.npy), carriers and payload (.bin) are saved in {output}"
    for channels in record["other_channels"]:
        yield f"  there is another mark, with --channels {_numbers(channels)}"


def scan(arguments: Namespace) -> int:
    walk = Walk(named_inputs(arguments))
    folder = None
    journal = None
    if arguments.output is not None:
        walk, folder = mirrored(named_inputs(arguments), arguments.output, MEDIA)
        path = os.path.join(folder.path, RESULTS)
        journal = Journal(
            path,
            "scan --thorough" if arguments.thorough else "scan",
            resume=arguments.resume,
            force=arguments.force,
        )
    elif arguments.resume:
        raise ValueError("--resume needs the -o FOLDER of the run that it is to go on with")

    def show(record: Record) -> None:
        if arguments.json or record["error"] is None:
            for line in [json_line(record)] if arguments.json else _lines(record, arguments.output):
                say(line)

    records = functools.partial(scan_records, folder=folder, thorough=arguments.thorough)
    return report_each(arguments, walk, records, journal, show)
