"""`ssfast scan`."""

import os
from argparse import Namespace

from ..bulk.folders import mirrored
from ..bulk.inputs import MEDIA, Walk
from ..bulk.journal import Journal, Record, json_line
from ..bulk.scans import scan_records
from .many import named_inputs, report_each
from .terminal import say

RESULTS = "scan.jsonl"


def _line(record: Record) -> str:
    if not record["found"]:
        return f"{record['path']}: nothing found"
    band = f"{record['start']} to {record['start'] + record['L'] - 1}"
    return (
        f"{record['path']}: found K = {record['K']} in coefficients {band}, "
        f"{record['marked']:.0%} of the blocks, quality {min(record['quality']):.2f} to "
        f"{max(record['quality']):.2f}, expected BER {record['expected_ber']:.2g}"
    )


def scan(arguments: Namespace) -> int:
    walk, folder, journal = Walk(named_inputs(arguments)), None, None
    if arguments.output is not None:
        walk, folder = mirrored(named_inputs(arguments), arguments.output, MEDIA)
        path = os.path.join(folder.path, RESULTS)
        journal = Journal(path, "scan", resume=arguments.resume, force=arguments.force)
    elif arguments.resume:
        raise ValueError("--resume needs the -o FOLDER of the run that it is to go on with")

    def show(record: Record) -> None:
        if arguments.json or record["error"] is None:
            say(json_line(record) if arguments.json else _line(record))

    return report_each(
        arguments, walk, lambda inputs, *where: scan_records(inputs, folder, *where), journal, show
    )
