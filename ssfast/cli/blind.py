"""The command `ssfast blind`."""

import sys
from argparse import Namespace

from ..bulk.recovery import blind_recovery, recover_file
from ..bulk.single import Band
from ..media.tables.matrix import read_matrix, write_bits, write_matrix, write_text
from .decoding import framing_of, goes_to_one_file, shared_options, to_folder
from .main import NOT_FOUND, SUCCESS
from .terminal import Bar, complain, say


def blind(arguments: Namespace) -> int:
    options = shared_options(arguments)
    options |= {name: getattr(arguments, name) for name in ("restarts", "max_iter", "seed")}
    if arguments.initial is not None:
        options["initial"] = read_matrix(arguments.initial, "V")
    L = arguments.L
    K = arguments.K
    band = Band(arguments.start, framing_of(arguments))
    if not goes_to_one_file(
        arguments, [arguments.output, arguments.carriers_out], arguments.initial
    ):
        if arguments.carriers_out:
            raise ValueError(
                "with many inputs the carriers go beside the bits; drop --carriers-out"
            )
        return to_folder(
            arguments, blind_recovery(L, K, *band, options, thorough=arguments.thorough)
        )

    with Bar(" starts") as bar:
        options |= {"workers": arguments.workers, "progress": bar.show}
        result = recover_file(arguments.inputs[0], L, K, band, options, thorough=arguments.thorough)
    if not len(result.bits):
        complain(f"{arguments.inputs[0]}: no carriers found")
        return NOT_FOUND
    if arguments.carriers_out is not None:
        write_matrix(arguments.carriers_out, result.carriers, "V")
    if arguments.output is None:
        write_text(sys.stdout, result.bits, " ")
    else:
        write_bits(arguments.output, result.bits)
    tell = complain if arguments.output is None else say
    ending = "converged" if result.converged else "did not converge"
    tell(f"{len(result.bits)} carriers; {ending} in {result.iterations} rounds")
    tell("quality (0.5 and up is real): " + " ".join(f"{value:.2f}" for value in result.quality))
    tell("the order and the signs of the rows cannot be known; the longest carrier comes first")
    return SUCCESS
