"""Raw bits from many files that are marked with long patterns."""

import functools
import os

from ..media.kinds import FilePath
from ..media.tables.matrix import bits_file
from ..patterns.api import checked_pattern_options, decode_patterns
from ..patterns.inputs import checked_block, checked_patterns
from .raw import Conversion, save_extras
from .single import Keywords
from .stamps import stamp_for


def _decode_to_files(patterns: str, options: Keywords, path: str, stem: str, stamp: bytes) -> None:
    result = decode_patterns(path, patterns, workers=1, **options)
    with bits_file(stem + ".npy", result.bits.shape, stamp) as bits:  # last: it means "done"
        bits[:] = result.bits
        save_extras(path, stem, result.found, result.llr)


def pattern_decoding(
    patterns: FilePath, block: tuple[int, ...] | None, options: Keywords
) -> Conversion:
    """Describe the decoding of each file. Every worker maps the patterns for itself."""
    array = checked_patterns(patterns)
    options = checked_pattern_options(options)
    marking = {"patterns": array, "block": list(checked_block(block, array))}
    stamp = stamp_for(options | marking)
    run = functools.partial(_decode_to_files, os.path.abspath(patterns), options | {"block": block})
    return Conversion(run, stamp, estimates_noise=False)
