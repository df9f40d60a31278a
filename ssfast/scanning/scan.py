"""`scan_file`, which looks for a mark in a file with no band or carriers known."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..blind.fit.quality import TRUSTED
from ..blind.readout import LEAST_QUALITY, UNDECIDED, RecoveredMark, with_order_settled
from ..core.checks import Bits, Flags, Floats, flag
from ..core.floats import with_usual_errstate
from ..media.framing import USUAL, Origin, Weights
from ..media.source import Media, Source
from .excerpts import Excerpt, excerpt_of
from .find import MarkInView
from .payload.reading import read_payload
from .thorough import read_locally
from .view_search import best_find
from .views import sizes_with_enough_blocks

OVERFIT_FACTOR = 1.1  # of error rates whose model was fitted to the same bits; set on `scan-others`
GARBLED_RATE = 0.035  # of the bits, at which a quarter of a text's letters are wrong
DOUBTFUL_RATE = 0.15  # half the most that doubtful finds had wrong, on the tuning covers


@dataclass(frozen=True, eq=False)
class ScanResult:
    """What one file hides.

    Rows are defined only up to order and sign, and come as in `BlindResult`.

    Attributes
    ----------
    path : path or binary file
        As it was given.
    found : bool
        Whether there is a mark.
    start, L : int or None
        The band that the carriers occupy, as `read_blocks` takes it.
    carriers : array, L x K
        K is 0 where nothing is found.
    bits : int8 array, K x M
        +-1.
    quality : array, K
        From 0 to 1: how far each row can be trusted. Trust 0.5 and up.
    marked : bool array, M
        Which blocks hold the mark. The other blocks' bits mean nothing.
    expected_ber : float or None
        The share of the marked blocks' bits that is likely to be wrong.
    error : str or None
        From `scan_files`: why the file could not be read.
    channels, origin, size
        As `read_blocks` takes them, to give the Y that the mark was read from.
    payload : bytes
        The marked blocks' bytes. If they are text or a well-known kind of file, the rows are in
        the order, and have the signs, that make them so.
    text : str or None
        The payload, if it is text. A byte that is not UTF-8 becomes U+FFFD.
    other_channels : tuple
        With `thorough`: the `channels` of other, separate marks.
    score : float or None
        For ranking files. A find has 1 plus its mean quality. Under 1, it says how clearly the
        likeliest stream has two values. None if the file is too small to judge, or
        could not be read.

    Examples
    --------
    >>> nothing = ssfast.scan_file("photo.png")
    >>> nothing.found, nothing.bits.shape
    (False, (0, 4800))
    """

    path: Media
    start: int | None = None
    L: int | None = None
    carriers: Floats = field(default_factory=lambda: np.empty((0, 0)))
    bits: Bits = field(default_factory=lambda: np.empty((0, 0), np.int8))
    quality: Floats = field(default_factory=lambda: np.empty(0))
    marked: Flags = field(default_factory=lambda: np.empty(0, np.bool_))
    expected_ber: float | None = None
    error: str | None = None
    channels: Weights | None = None
    origin: Origin | None = None
    size: int | None = None
    payload: bytes = b""
    text: str | None = None
    other_channels: tuple[Weights, ...] = ()
    score: float | None = None

    @property
    def found(self) -> bool:
        return len(self.bits) > 0


class Scan(NamedTuple):
    """A result, with what the command needs beyond it."""

    result: ScanResult
    find: MarkInView | None = None
    payload_kind: str | None = None


def _expected_ber(found: RecoveredMark) -> float:
    """Estimate the bit error rate of a find.

    A row's own rate takes the other rows as right, which says little where it is in doubt.
    """
    least = np.where(found.quality < TRUSTED, DOUBTFUL_RATE, 0.0)
    return min(float(np.maximum(OVERFIT_FACTOR * found.error_rates, least).mean()), 0.5)


def _doubted_if_garbled(found: RecoveredMark) -> RecoveredMark:
    """Lower the quality of a find whose text is garbled.

    A letter needs all of its bits, so a text bears fewer errors than a row does.
    """
    if found.error_rates.mean() < GARBLED_RATE or found.quality.min() < TRUSTED:
        return found
    quality = found.quality.copy()
    quality[found.error_rates.argmax()] = UNDECIDED
    return found._replace(quality=quality)


def _nothing_found(path: Media, excerpt: Excerpt, scores: list[float], *, thorough: bool) -> Scan:
    M = excerpt.count(USUAL)
    bits = np.empty((0, M), np.int8)
    marked = np.zeros(M, np.bool_)
    if not sizes_with_enough_blocks(excerpt, thorough=thorough):
        return Scan(ScanResult(path, bits=bits, marked=marked))
    # Later candidates have fewer blocks or a guessed gain, and chance scores more there.
    return Scan(ScanResult(path, bits=bits, marked=marked, score=scores[0] if scores else 0.0))


@with_usual_errstate
def scan(path: Media, *, thorough: bool) -> Scan:
    excerpt = excerpt_of(Source.of(path))
    scores: list[float] = []
    find = best_find(excerpt, scores.append, thorough=thorough)
    if find is None:
        return _nothing_found(path, excerpt, scores, thorough=thorough)
    found = read_locally(find)
    if found.quality.max() <= LEAST_QUALITY:  # the local model explains every row as the host's own
        return _nothing_found(path, excerpt, scores, thorough=thorough)
    framing = find.seen.view.framing
    payload = read_payload(found.bits, found.marked)
    if payload.settles_rows(float(found.error_rates.mean())):
        found = with_order_settled(found, payload.constant_rows)
    if payload.kind == "text":
        found = _doubted_if_garbled(found)
    V = found.carriers[found.band]
    is_picture = excerpt.kind == "image"
    result = ScanResult(
        path,
        start=found.band.start + (1 if is_picture else 0),
        L=len(V),
        carriers=V,
        bits=found.bits,
        quality=found.quality,
        marked=payload.marked,
        expected_ber=_expected_ber(found),
        channels=framing.channels,
        origin=framing.origin,
        size=framing.side if is_picture else framing.length,
        payload=payload.data,
        text=payload.data.decode(errors="replace") if payload.kind == "text" else None,
        other_channels=find.other_channels,
        score=1 + float(found.quality.mean()),
    )
    return Scan(result, find, payload.kind)


def scan_file(path: Media, *, thorough: bool = False) -> ScanResult:
    """Look for raw bits in an image or audio file, with no band, L, K or carriers known.

    Parameters
    ----------
    path : path or binary file
        A file of fewer than 256 blocks is too small to judge, and its `score` is None.
    thorough : bool
        Also try blocks of 4 and 16 pixels, frames of 128 and 256 samples, and each channel apart.

    Returns
    -------
    ScanResult
        The band, the carriers and the bits, if there are any.

    Raises
    ------
    ValueError
        If the content of the file is unusable.
    OSError
        If it cannot be opened.

    Examples
    --------
    >>> X = ssfast.read_blocks("photo.png", 8, start=40)
    >>> B = np.random.default_rng(0).choice([-1, 1], (4, X.shape[1]))
    >>> Y = ssfast.embed(X, ssfast.make_carriers(8, 4), B)
    >>> _ = ssfast.write_blocks("photo.png", "marked.png", Y, start=40)
    >>> scan = ssfast.scan_file("marked.png")
    >>> scan.start, scan.L, ssfast.bit_error_rate(scan.bits, B, align=True) < 0.01
    (40, 8, True)
    """
    return scan(path, thorough=flag("thorough", thorough)).result
