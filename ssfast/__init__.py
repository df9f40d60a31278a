"""Exact, fast extraction of multi-carrier spread-spectrum hidden data by lattice decoding."""

import sys as _sys

import lazy_loader

__version__ = "0.5.0"

# Names load at first use, so that `ssfast --help` and the reference never wait for Numba.
# Not `attach_stub`, which cannot read `__init__.pyi` from a zipped package.
__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submodules=["reference", "study"],
    submod_attrs={
        "blind.api": ["decode_blind"],
        "bulk.copies": ["embed_files"],
        "bulk.extraction": ["extract_files"],
        "bulk.inputs": ["FileOutput"],
        "bulk.raw": ["decode_files"],
        "bulk.recovery": ["decode_blind_files"],
        "bulk.scans": ["scan_files"],
        "bulk.single": ["decode_file"],
        "core.results": ["BlindResult", "DecodeResult"],
        "core.scheme": ["bit_error_rate", "embed", "make_carriers", "orthogonality_defect"],
        "detection.decoder": ["Decoder", "decode"],
        "media.blocks": ["read_blocks"],
        "media.marking": ["write_blocks"],
        "messages.files": ["embed_file", "extract_file"],
        "messages.in_memory": ["embed_audio", "embed_image", "extract_audio", "extract_image"],
        "messages.key": ["Key"],
        "messages.results": ["Embedding", "Extraction", "Mark"],
        "patterns.api": ["decode_patterns"],
        "scanning.scan": ["ScanResult", "scan_file"],
    },
)

# Pickles from version 0.4 and before look for some of those names in these two modules.
_sys.modules[f"{__name__}.results"] = _sys.modules[f"{__name__}.scheme"] = _sys.modules[__name__]
