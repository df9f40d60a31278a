"""`ssfast decode` and `ssfast blind`."""

import os
import sys
from argparse import Namespace
from collections import Counter
from typing import Any

from ..blind.api import decode_blind
from ..bulk.raw import (
    Convert,
    FolderRun,
    blind_recovery,
    decode_to_file,
    decoding,
    read_blind_input,
    read_input,
)
from ..checks import carrier_matrix
from ..detection.decoder import Decoder
from ..media.kinds import EXTENSIONS, BadFileError, extension, require_extension
from ..media.matrix import read_matrix, write_matrix, write_text
from ..media.output import refuse_overwrite
from .main import ERROR, NOT_FOUND, SUCCESS
from .many import executor_for, is_one_file, named_inputs, summarise
from .terminal import complain, progress_bar, reporting, say


def _shared_options(arguments: Namespace) -> dict[str, Any]:
    noise_cov = arguments.noise_cov
    if noise_cov is not None:
        try:
            noise_cov = float(noise_cov)
        except ValueError:
            matrix = read_matrix(noise_cov, "Rz")
            noise_cov = matrix.item() if matrix.size == 1 else matrix
    return {"method": arguments.method, "noise_cov": noise_cov}


def _goes_to_one_file(
    arguments: Namespace, outputs: list[str | None], *sources: str | None
) -> bool:
    """Whether this is one input with one output. If so, the outputs are checked before any work."""
    out = arguments.output
    if not is_one_file(arguments) or (out and (os.path.isdir(out) or out.endswith(os.sep))):
        return False
    if arguments.scheduler or arguments.resume:
        raise ValueError("--scheduler and --resume are for many inputs and an output folder")
    named = list(filter(None, outputs))
    if len(set(map(os.path.realpath, named))) < len(named):
        raise ValueError("the bits and the carriers need two different files")
    for output in named:
        require_extension(output, "matrix")
        if not arguments.force:
            refuse_overwrite(
                output, *filter(None, (*arguments.inputs, arguments.noise_cov, *sources))
            )
    return True


def _to_folder(arguments: Namespace, convert: Convert) -> int:
    folder = arguments.output
    if folder is None:
        raise ValueError("many inputs need an output folder: add -o FOLDER")
    if extension(folder) in EXTENSIONS["matrix"] and not os.path.isdir(folder):
        raise BadFileError(folder, "many inputs need an output folder, not one file")
    run = FolderRun(named_inputs(arguments), folder)
    outcomes: Counter[str] = Counter()
    with executor_for(arguments) as executor, progress_bar(" files") as bar:
        for result in run.results(convert, arguments.resume, executor, arguments.workers):
            outcomes["decoded" if result.error is None else "failed"] += 1
            if result.error is None:
                bar.clear()
                say(result.output)
            else:
                complain(f"{result.path}: {result.error}")
            bar.update()
    summarise(outcomes, run.walk)
    return ERROR if outcomes["failed"] else SUCCESS if outcomes else NOT_FOUND


def decode(arguments: Namespace) -> int:
    V = carrier_matrix(read_matrix(arguments.carriers, "V"))
    options = _shared_options(arguments) | {"max_nodes": arguments.max_nodes}
    if not _goes_to_one_file(arguments, [arguments.output], arguments.carriers):
        return _to_folder(arguments, decoding(V, arguments.start, options))
    decoder, path = Decoder(V, workers=arguments.workers, **options), arguments.inputs[0]
    if arguments.output is None:
        with reporting(" blocks") as advance:
            result = decoder.decode(read_input(path, len(V), arguments.start), progress=advance)
        write_text(sys.stdout, result.bits, " ")
    else:
        with reporting(" blocks") as advance:
            decode_to_file(decoder, V, arguments.start, path, arguments.output, advance)
        say(arguments.output)
    return SUCCESS


def blind(arguments: Namespace) -> int:
    options = _shared_options(arguments)
    options |= {name: getattr(arguments, name) for name in ("restarts", "max_iter", "seed")}
    if arguments.initial is not None:
        options["initial"] = read_matrix(arguments.initial, "V")
    L, K, start = arguments.L, arguments.K, arguments.start
    if not _goes_to_one_file(
        arguments, [arguments.output, arguments.carriers_out], arguments.initial
    ):
        if arguments.carriers_out:
            raise ValueError(
                "with many inputs the carriers go beside the bits; drop --carriers-out"
            )
        return _to_folder(arguments, blind_recovery(L, K, start, options))

    Y = read_blind_input(arguments.inputs[0], L, start)
    with reporting(" starts") as advance:
        result = decode_blind(Y, K, workers=arguments.workers, progress=advance, **options)
    if not len(result.bits):
        complain(f"{arguments.inputs[0]}: no carriers found")
        return NOT_FOUND
    if arguments.carriers_out is not None:
        write_matrix(arguments.carriers_out, result.carriers, "V")
    if arguments.output is None:
        write_text(sys.stdout, result.bits, " ")
    else:
        write_matrix(arguments.output, result.bits, "B")
    tell = complain if arguments.output is None else say
    ending = "converged" if result.converged else "did not converge"
    tell(f"{len(result.bits)} carriers; {ending} in {result.iterations} rounds")
    tell("quality (0.5 and up is real): " + " ".join(f"{value:.2f}" for value in result.quality))
    tell("the order and the signs of the rows cannot be known; the longest carrier comes first")
    return SUCCESS
