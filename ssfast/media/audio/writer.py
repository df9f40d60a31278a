"""Write audio in pieces, keeping the source's rate, channels, length, sample format and tags."""

import io
import math
from collections.abc import Callable, Iterable
from typing import BinaryIO

import numpy as np
import soundfile

from ...core.checks import Floats, Reals
from ..containers import flac, id3, ogg, riff
from ..containers.comments import SPEAKERS, new_comments
from ..containers.parts import Tag
from ..kinds import BadFileError
from ..target import Target
from .reader import Audio
from .settings import COMPANDED_BITS, LOSSY, PCM_BITS, Settings, output_settings
from .speakers import is_usual, usual_mask, vorbis_order
from .streams import writing

_WRITE = 1 << 14  # the Vorbis encoder overflows its stack on long writes

Encode = Callable[[BinaryIO, int], None]  # writes the sound to a file, from this many bytes in


def _quantised(piece: Floats, subtype: str) -> Reals:
    """Round samples for the subtype, so that one that was not changed is written back exactly."""
    if subtype in ("FLOAT", "DOUBLE", "OPUS", *LOSSY.values()):
        return piece
    bits = PCM_BITS.get(subtype, 16)
    scale = 2.0 ** (bits - 1)
    # One step short of the most negative value for the companders, whose tables wrap there.
    lowest = -scale if subtype in PCM_BITS else 1 - scale
    return np.rint(piece * scale).clip(lowest, scale - 1).astype(np.int32) << (32 - bits)


def _with_metadata(
    file: BinaryIO, encode: Encode, source: Audio, target: Target, settings: Settings
) -> None:
    """Add the source's metadata to the written file.

    The same format gets the source's own parts, and any other gets its text.
    """
    layout = source.layout
    name = target.format
    same = source.source.format == name
    tags = list(dict.fromkeys(layout.tags))
    early, late = (
        b"".join(p.data for p in layout.parts if same and p.late == after)
        for after in (False, True)
    )
    lost = [part.label for part in layout.parts if not part.data] + ([] if same else layout.others)
    usual = is_usual(layout.speakers, source.channels)
    if name == "MP3":
        early = early if same else id3.new_tag(tags)
        encode(file, len(early))
        file.seek(0)
        file.write(early)
        file.seek(0, io.SEEK_END)
        file.write(late)
    elif name == "OGG":
        encode(plain := io.BytesIO(), 0)
        ogg.write_with_comments(file, plain.getvalue(), early if same else new_comments(tags))
    elif name == "FLAC":
        tags += [] if usual else [Tag(SPEAKERS, f"0x{layout.speakers:04X}")]
        blocks = [early if same else flac.block(flac.COMMENTS, new_comments(tags))]
        encode(file, flac.room_for(blocks))
        flac.finish(file, blocks)
    else:
        early = (
            early if same else riff.text_chunks(tags, name, "big" if name == "AIFF" else "little")
        )
        encode(file, len(early))
        riff.finish(
            file, early, late, layout.speakers or (None if same else usual_mask(source.channels))
        )
    holds_speakers = name == "FLAC" or settings["format"] in ("WAVEX", "RF64")
    if not (holds_speakers or (usual and (name != "AIFF" or same or source.channels < 3))):
        lost.append("speaker layout")
    target.note_lost(lost)


def write_audio(source: Audio, pieces: Iterable[Floats], target: Target) -> float:
    """Write the sound as the target's draft. Returns its SNR against the source, in dB."""
    settings = output_settings(source, target)
    order = vorbis_order(source.channels) if target.format == "OGG" else None

    def encode(file: BinaryIO, offset: int) -> None:
        count = 0
        bits = (PCM_BITS | COMPANDED_BITS).get(settings["subtype"])
        with writing(file, offset, **settings) as stream:
            for piece in pieces:
                count += len(piece)
                for start in range(0, len(piece), _WRITE):
                    part = piece[start : start + _WRITE]
                    stream.write(
                        _quantised(part if order is None else part[:, order], settings["subtype"])
                    )
        if target.format == "AIFF" and bits:
            riff.state_length(file, offset, count, source.channels * bits // 8)

    try:
        with target.drafting() as file:
            _with_metadata(file, encode, source, target, settings)
    except soundfile.LibsndfileError as error:
        raise BadFileError(
            target.name, f"cannot be written ({error.error_string.rstrip('.')})"
        ) from error
    bits = PCM_BITS.get(settings["subtype"])
    if bits and source.layout.bits and source.layout.bits < bits:
        target.notices.append(f"{source.layout.bits}-bit samples become {bits}-bit")
    return _snr(source, Audio.open(target.draft, whole=True))


def _snr(source: Audio, written: Audio) -> float:
    signal = error = 0.0
    after = written.pieces()
    for piece in source.pieces():
        copy = next(after, piece[:0])
        if len(copy) != len(piece):
            raise BadFileError(
                written.source.name, f"{written.subtype} would change the length; use 16-bit PCM"
            )
        signal += float(np.square(piece).sum())
        error += float(np.square(copy - piece).sum())
    if not signal * error:
        return -math.inf if error else math.inf
    return 10 * math.log10(signal / error)
