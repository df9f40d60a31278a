"""Exact, fast extraction of multi-carrier spread-spectrum hidden data by lattice decoding."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import reference, study
    from .blind.api import decode_blind
    from .bulk.copies import embed_files
    from .bulk.extraction import extract_files
    from .bulk.inputs import FileOutput
    from .bulk.raw import decode_files
    from .bulk.recovery import decode_blind_files
    from .bulk.scans import scan_files
    from .bulk.single import decode_file
    from .detection.decoder import Decoder, decode
    from .media.blocks import read_blocks
    from .media.marking import write_blocks
    from .messages.files import embed_file, extract_file
    from .messages.in_memory import embed_audio, embed_image, extract_audio, extract_image
    from .messages.key import Key
    from .messages.results import Embedding, Extraction, Mark
    from .results import BlindResult, DecodeResult
    from .scanning.scan import ScanResult, scan_file
    from .scheme import bit_error_rate, embed, make_carriers, orthogonality_defect

__version__ = "0.3.0"

__all__ = [
    "BlindResult",
    "DecodeResult",
    "Decoder",
    "Embedding",
    "Extraction",
    "FileOutput",
    "Key",
    "Mark",
    "ScanResult",
    "bit_error_rate",
    "decode",
    "decode_blind",
    "decode_blind_files",
    "decode_file",
    "decode_files",
    "embed",
    "embed_audio",
    "embed_file",
    "embed_files",
    "embed_image",
    "extract_audio",
    "extract_file",
    "extract_files",
    "extract_image",
    "make_carriers",
    "orthogonality_defect",
    "read_blocks",
    "reference",
    "scan_file",
    "scan_files",
    "study",
    "write_blocks",
]

# Names load at first use, so that `ssfast --help` and the reference never wait for Numba.
_HOMES = {
    "blind.api": ("decode_blind",),
    "bulk.copies": ("embed_files",),
    "bulk.extraction": ("extract_files",),
    "bulk.inputs": ("FileOutput",),
    "bulk.raw": ("decode_files",),
    "bulk.recovery": ("decode_blind_files",),
    "bulk.scans": ("scan_files",),
    "bulk.single": ("decode_file",),
    "scanning.scan": ("ScanResult", "scan_file"),
    "detection.decoder": ("Decoder", "decode"),
    "media.blocks": ("read_blocks",),
    "media.marking": ("write_blocks",),
    "messages.files": ("embed_file", "extract_file"),
    "messages.in_memory": ("embed_audio", "embed_image", "extract_audio", "extract_image"),
    "messages.results": ("Embedding", "Extraction", "Mark"),
    "messages.key": ("Key",),
    "results": ("BlindResult", "DecodeResult"),
    "scheme": ("bit_error_rate", "embed", "make_carriers", "orthogonality_defect"),
}


def __getattr__(name: str) -> Any:
    if name in ("reference", "study"):
        return import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f".{home}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
