"""`ssfast decode` and `ssfast blocks`."""

import contextlib
import dataclasses
import os
import sys
from argparse import Namespace
from collections import Counter

import numpy as np

from ..bulk.patterns import pattern_decoding
from ..bulk.raw import Conversion, convert_files, decoding
from ..bulk.single import FileDecoder, Keywords, Problem
from ..core.checks import Bits, Reals, bit_matrix
from ..core.parallel import resolve_workers
from ..core.results import DecodeResult
from ..kernels.building import build
from ..kernels.catalogue import READING_PICTURES
from ..kernels.noise import DECODING
from ..local.decoding import forecast_errors
from ..media.blocks import read_blocks, require_a_block
from ..media.framing import Framing
from ..media.kinds import (
    EXTENSIONS,
    READABLE,
    BadFileError,
    extension,
    kind_of_format,
    require_extension,
)
from ..media.output import refuse_overwrite
from ..media.source import Source
from ..media.tables.carriers import read_noise_cov
from ..media.tables.matrix import (
    bits_file,
    read_matrix,
    require_bits_extension,
    write_bits,
    write_matrix,
    write_text,
)
from ..patterns.api import decode_patterns
from ..patterns.inputs import checked_patterns
from .main import ERROR, NOT_FOUND, SUCCESS
from .many import executor_for, is_one_file, named_inputs, summarise
from .terminal import Bar, complain, say


def framing_of(arguments: Namespace) -> Framing:
    return Framing.checked(arguments.channels, arguments.origin, arguments.size)


def shared_options(arguments: Namespace) -> Keywords:
    noise_cov = arguments.noise_cov
    if noise_cov is not None:
        try:
            noise_cov = float(noise_cov)
        except ValueError:
            noise_cov = read_noise_cov(noise_cov)
    return {"method": arguments.method, "noise_cov": noise_cov}


def goes_to_one_file(arguments: Namespace, outputs: list[str | None], *sources: str | None) -> bool:
    """Say whether this is one input with one output.

    If so, the outputs are checked before any work.
    """
    out = arguments.output
    if not is_one_file(arguments) or (out and (os.path.isdir(out) or out.endswith(os.sep))):
        return False
    if arguments.scheduler or arguments.resume:
        raise ValueError("--scheduler and --resume are for many inputs and an output folder")
    named = list(filter(None, outputs))
    if len(set(map(os.path.realpath, named))) < len(named):
        raise ValueError("each output needs a file of its own")
    for output in named:
        if output == out:
            require_bits_extension(output)
        else:
            require_extension(output, "matrix")
        if not arguments.force:
            refuse_overwrite(
                output, *filter(None, (*arguments.inputs, arguments.noise_cov, *sources))
            )
    return True


def to_folder(arguments: Namespace, conversion: Conversion) -> int:
    folder = arguments.output
    if folder is None:
        raise ValueError("many inputs need an output folder: add -o FOLDER")
    if extension(folder) in (*EXTENSIONS["matrix"], ".bin") and not os.path.isdir(folder):
        raise BadFileError(folder, "many inputs need an output folder, not one file")
    outcomes: Counter[str] = Counter()
    with executor_for(arguments) as executor, Bar(" files") as bar:
        where = {"executor": executor, "workers": arguments.workers}
        results, walk = convert_files(
            named_inputs(arguments), conversion, folder, resume=arguments.resume, **where
        )
        for result in results:
            outcomes["decoded" if result.error is None else "failed"] += 1
            if result.error is None:
                bar.clear()
                say(result.output)
            else:
                complain(f"{result.path}: {result.error}")
            bar.step()
    summarise(outcomes, walk.passed_over)
    return ERROR if outcomes["failed"] else SUCCESS if outcomes else NOT_FOUND


def _decode_options(arguments: Namespace) -> Keywords:
    given = {
        name: getattr(arguments, name)
        for name in ("max_nodes", "ordering", "regularize", "radius", "tune")
    }
    extras = {
        "soft": arguments.soft or arguments.llr_out is not None,
        "count_nodes": arguments.nodes_out is not None,
    }
    if arguments.exact_out is not None and arguments.method != "sd":
        raise ValueError('--exact-out is for the method "sd"')
    return shared_options(arguments) | given | extras


def _true_bits(path: str | None, shape: tuple[int, ...]) -> Bits | None:
    truth = None if path is None else bit_matrix("--truth", read_matrix(path, "B"))
    if path is not None and truth is not None and truth.shape != shape:
        raise BadFileError(
            path, "has {} x {} bits, but the input gives {} x {}".format(*truth.shape, *shape)
        )
    return truth


def _prior(path: str | None, K: int) -> Reals | None:
    """Read the file of --prior, in which K ratios for all blocks may be one row or one column."""
    prior = None if path is None else read_matrix(path, "prior")
    return prior.ravel() if prior is not None and prior.shape == (1, K) else prior


def _save_extras(arguments: Namespace, result: DecodeResult) -> None:
    for name in ("llr", "nodes", "exact"):
        if (path := getattr(arguments, f"{name}_out")) is not None:
            write_matrix(path, np.atleast_2d(getattr(result, name)), name)


def _forecast(arguments: Namespace, problem: Problem) -> float:
    """Predict the number of wrong bits in an image or an audio file."""
    if kind_of_format(Source.of(arguments.inputs[0]).format) == "matrix":
        return 0.0
    return forecast_errors(problem.Y, problem.V, arguments.method, arguments.workers)


def _is_for_one_file(arguments: Namespace) -> bool:
    """Say whether there is one input, and refuse the flags that are for the other case."""
    extras = [arguments.llr_out, arguments.nodes_out, arguments.exact_out]
    sources = arguments.carriers, arguments.patterns, arguments.truth, arguments.prior
    if goes_to_one_file(arguments, [arguments.output, *extras], *sources):
        if arguments.soft:
            raise ValueError("--soft is for many inputs; for one, use --llr-out FILE")
        return True
    if any(extras) or arguments.truth or arguments.prior:
        raise ValueError(
            "--llr-out, --nodes-out, --exact-out, --truth and --prior are for one input; "
            "for many, --soft saves the LLRs"
        )
    return False


def _report(arguments: Namespace, result: DecodeResult, truth: Bits | None) -> None:
    """Print the bits, or their error rate, and say if no mark was found."""
    if not arguments.output and truth is None:
        write_text(sys.stdout, result.bits, " ")
    if truth is not None:
        errors = np.count_nonzero(result.bits != truth)
        say(f"BER {errors / max(truth.size, 1):.6g} ({errors} of {truth.size} bits)")
    if result.found is False:
        kind = "carriers" if arguments.patterns is None else "patterns"
        complain(f"no mark with these {kind} was found, so the bits may mean nothing")


def _with_patterns(arguments: Namespace) -> int:
    for name in "start", "channels", "origin", "size", "thorough", "noise_cov":
        if getattr(arguments, name) is not None and getattr(arguments, name) is not False:
            raise ValueError(f"--{name.replace('_', '-')} is for --carriers, not --patterns")
    if arguments.exact_out is not None:
        arguments.method = arguments.method or "sd"
    options = _decode_options(arguments)
    if not _is_for_one_file(arguments):
        return to_folder(arguments, pattern_decoding(arguments.patterns, arguments.block, options))
    patterns = checked_patterns(arguments.patterns)
    options |= {"prior": _prior(arguments.prior, len(patterns)), "workers": arguments.workers}
    result = decode_patterns(arguments.inputs[0], patterns, block=arguments.block, **options)
    truth = _true_bits(arguments.truth, result.bits.shape)
    _save_extras(arguments, result)
    if arguments.output:
        write_bits(arguments.output, result.bits)
        say(arguments.output)
    _report(arguments, result, truth)
    return SUCCESS


def _with_carriers(arguments: Namespace) -> int:
    if arguments.block is not None:
        raise ValueError("--block is for --patterns; with --carriers, use --size")
    arguments.method = arguments.method or "sd"
    V = arguments.carriers
    options = _decode_options(arguments)
    band = arguments.start, framing_of(arguments)
    out = arguments.output
    if not _is_for_one_file(arguments):
        return to_folder(arguments, decoding(V, *band, options, thorough=arguments.thorough))
    if arguments.method == "sd" and arguments.noise_cov is None:
        is_picture = extension(arguments.inputs[0]) in READABLE["image"]
        reading = READING_PICTURES if is_picture else ()
        build([*reading, *DECODING], resolve_workers(arguments.workers))
    options["workers"] = arguments.workers
    decoder = FileDecoder(V, *band, options, thorough=arguments.thorough)
    problem = decoder.nonempty_problem(arguments.inputs[0])
    shape = problem.shape
    truth = _true_bits(arguments.truth, shape)
    prior = _prior(arguments.prior, shape[0])
    # A .npy input and a .npy output are both streamed through memory maps.
    with bits_file(out, shape) if out else contextlib.nullcontext() as bits:
        with Bar(" blocks") as bar:
            if arguments.thorough:
                result, expected = problem.decode_thoroughly(bits, bar.show, prior)
            else:
                result = problem.decode(bits, bar.show, prior)
                expected = _forecast(arguments, problem) if prior is None else 0.0
        _save_extras(arguments, result)
        if out and truth is not None:  # the mapped bits do not outlive their file
            result = dataclasses.replace(result, bits=np.array(result.bits))
    if out:
        say(out)
    _report(arguments, result, truth)
    if result.found is not False and expected >= 1:
        advice = "" if arguments.thorough else "; --thorough usually makes far fewer errors"
        complain(f"expect about {float(f'{expected:.2g}'):,.0f} wrong bit(s){advice}")
    return SUCCESS


def decode(arguments: Namespace) -> int:
    return _with_carriers(arguments) if arguments.patterns is None else _with_patterns(arguments)


def blocks(arguments: Namespace) -> int:
    if arguments.output is not None:
        require_extension(arguments.output, "matrix")
        refuse_overwrite(arguments.output, arguments.input)
    Y = read_blocks(
        arguments.input, arguments.L, start=arguments.start, **framing_of(arguments)._asdict()
    )
    require_a_block(arguments.input, Y.shape[1])
    if arguments.output is None:
        write_text(sys.stdout, Y, " ")
    else:
        write_matrix(arguments.output, Y, "Y")
        say(f"{arguments.output}: {len(Y)} x {Y.shape[1]}")
    return SUCCESS
