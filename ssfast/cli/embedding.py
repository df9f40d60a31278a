"""`ssfast carriers`, `keygen` and `embed`."""

import os
import sys
import warnings
from argparse import Namespace

import ssfast

from ..core.checks import Bits, bit_matrix
from ..core.scheme import bits_from_bytes
from ..media.framing import Framing
from ..media.kinds import BadFileError, extension
from ..media.output import refuse_overwrite
from ..media.source import Source
from ..media.tables.carriers import Carriers
from ..media.tables.matrix import read_matrix, write_matrix, write_text
from .main import SUCCESS
from .terminal import say

_BAND = "start", "channels", "origin", "size"
_MOST_MISREAD = 0.01  # of the bits, without a warning
_LONGEST_MESSAGE_FILE = 1 << 20  # far past any capacity, and quick to refuse


def carriers(arguments: Namespace) -> int:
    L, K = arguments.L, arguments.K
    M, out = arguments.blocks, arguments.output
    if M is not None and (out is None or extension(out) not in (".npy", ".mat")):
        raise ValueError("--blocks writes a stack, which needs -o with a .npy or a .mat file")
    V = ssfast.make_carriers(
        L,
        K,
        distortion_db=arguments.distortion_db,
        kind=arguments.kind,
        seed=arguments.seed,
        blocks=M,
    )
    if out is None:
        write_text(sys.stdout, V, " ")
        return SUCCESS
    write_matrix(out, V, "V")
    if M is None:
        defect = ssfast.orthogonality_defect(V)
        say(f"{out}: {L} x {K} carriers, orthogonality defect {defect:.4f}")
    else:
        say(f"{out}: {L} x {K} carriers for each of {M} blocks")
    return SUCCESS


def keygen(arguments: Namespace) -> int:
    try:
        ssfast.Key.generate(robust=arguments.robust).save(arguments.key)
    except FileExistsError:
        raise BadFileError(arguments.key, "already exists, and a key is never replaced") from None
    say(f"{arguments.key}: a new key; keep it private, and keep a copy")
    return SUCCESS


def _message(arguments: Namespace, most: int = _LONGEST_MESSAGE_FILE) -> bytes:
    if arguments.message is not None:
        return os.fsencode(arguments.message)
    with open(0 if arguments.message_file == "-" else arguments.message_file, "rb") as file:
        message = file.read(most + 1)
    if len(message) > most:
        raise BadFileError(
            arguments.message_file, f"over {most / 2**20:.3g} MB, which is too long for the cover"
        )
    return message


def _embed_message(arguments: Namespace) -> tuple[float, str]:
    key = ssfast.Key.load(arguments.key)
    message = _message(arguments)
    strength = 1.0 if arguments.strength is None else arguments.strength
    done = ssfast.embed_file(
        arguments.cover,
        arguments.out,
        key,
        message,
        strength=strength,
        overwrite=arguments.force,
        quality=arguments.quality,
    )
    fidelity = done.snr_db if done.psnr_db is None else done.psnr_db
    assert fidelity is not None
    return fidelity, f"{len(message)} bytes (capacity {done.capacity} bytes)"


def _raw_bits(arguments: Namespace, K: int, M: int) -> tuple[Bits, str]:
    """Return the bits to embed, for at most M blocks, and what to call them."""
    if arguments.bits is not None:
        B = bit_matrix("B", read_matrix(arguments.bits, "B"))
        return B.T if M == 1 and B.shape == (1, K) else B, f"{B.size} bits"
    capacity = M * K // 8
    message = _message(arguments, max(capacity, _LONGEST_MESSAGE_FILE))
    if not 0 < len(message) <= capacity:
        raise BadFileError(
            arguments.cover, f"the message must have 1 to {capacity} bytes, with these carriers"
        )
    B = bits_from_bytes(message, K)
    return B, f"{len(message)} bytes in {B.shape[1]} of {M} blocks"


def _embed_bits(arguments: Namespace) -> tuple[float, str]:
    # These load Numba, which `keygen` need not wait for.
    from ..detection.readback import share_misread
    from ..media.blocks import require_a_block
    from ..media.images.reader import read_picture

    band = {name: getattr(arguments, name) for name in _BAND}
    kind = Source.of(arguments.cover).media_kind()
    V = Carriers(arguments.carriers).for_band(Framing.checked(size=arguments.size).block_size(kind))
    L, K = V.shape[-2:]
    Y = ssfast.read_blocks(arguments.cover, L, **band)
    require_a_block(arguments.cover, Y.shape[1])
    M = Y.shape[1] if V.ndim == 2 else min(Y.shape[1], len(V))
    B, payload = _raw_bits(arguments, K, M)
    used = M if arguments.bits is not None else B.shape[1]
    Y[:, :used] = ssfast.embed(Y[:, :used], V if V.ndim == 2 else V[:used], B)
    saving = {"overwrite": arguments.force, "quality": arguments.quality}
    fidelity = ssfast.write_blocks(arguments.cover, arguments.out, Y, **band, **saving)
    if kind == "audio":
        louder = fidelity < 0
    else:
        contrast = read_picture(arguments.cover, "luma").luma().std()
        louder = 255 * 10 ** (-fidelity / 20) > contrast + 16
    if louder:
        warnings.warn(
            "the mark is louder than the cover; draw the carriers with a lower --distortion-db",
            stacklevel=2,
        )
    wrong = share_misread(ssfast.read_blocks(arguments.out, L, **band), V, B)
    if wrong > _MOST_MISREAD:
        warnings.warn(
            f"{arguments.out}: {wrong:.1%} of the bits do not read back from the saved file; "
            "try a higher --distortion-db, a lower --start, or a format that loses less",
            stacklevel=2,
        )
    return fidelity, payload


def embed(arguments: Namespace) -> int:
    def given(*names: str) -> int:
        return sum(getattr(arguments, name) is not None for name in names)

    if given("jobs"):
        if not given("key") or given(
            "cover", "message", "message_file", "carriers", "bits", *_BAND
        ):
            raise ValueError("--jobs needs --key, and takes the covers and messages from its file")
        from .copying import embed_jobs

        return embed_jobs(arguments)
    if not given("out"):
        raise ValueError("embed needs COVER and OUT, or --jobs")
    if arguments.resume or given("workers", "scheduler"):
        raise ValueError("--resume, --workers and --scheduler are for --jobs")
    checked = (
        given("key") and given("message", "message_file") and not given("carriers", "bits", *_BAND)
    )
    raw = (
        given("carriers")
        and given("bits", "message", "message_file") == 1
        and not given("key", "strength")
    )
    if not (checked or raw):
        raise ValueError(
            "embed takes either --key and --message (and --strength), "
            "or --carriers and one of --bits and --message (and the band)"
        )
    others = arguments.key, arguments.message_file, arguments.carriers, arguments.bits
    refuse_overwrite(arguments.out, *filter(None, others))
    measure = "PSNR" if Source.of(arguments.cover).media_kind() == "image" else "SNR"
    fidelity, payload = (_embed_message if checked else _embed_bits)(arguments)
    say(f"{arguments.out}: {payload}, {measure} {fidelity:.1f} dB")
    return SUCCESS
