"""A message in an image: four orthogonal carriers in the low-middle band of every luma block.

On photographs a symbol is the sign of a weighted correlation. Where the cover is too busy for
that (dense text, noise), the plain correlation is moved onto a lattice instead, which works for
any host. The receiver tries both readings, and the keyed check tells which was meant.
"""

import functools
import math

import numpy as np

from ..core.checks import Floats
from ..media.framing import USUAL
from ..media.images.picture import Picture, turned
from .frame import capacity, read_message, require_room, slots_needed
from .informed import Symbols
from .key import Key, derive
from .layout import PERIOD, Fold, spread
from .results import Mark

L, K, START = 12, 4, 3
REPEATS = 2  # the fewest slots that a symbol may have
PSNR_DB = 42.0  # at strength 1
NOISE_FLOOR = 30.0  # the variance that even the flattest block is given, for what a codec adds
STEPS = [4 * 2 ** (i / 3) for i in range(15)]  # of the lattices
ENOUGH_MARGIN = 2.0  # the code starts to fail near 0.8
AMPLE_MARGIN = 4.0  # with this for one message, any other of its length has enough


@functools.lru_cache(maxsize=8)
def _basis(key: Key) -> Floats:
    """Return the band, rotated: the K carriers first, then the directions that the mark leaves
    alone.
    """
    entries = np.frombuffer(derive(key, "carriers", L * L), np.uint8).reshape(L, L) - 127.5
    Q, R = np.linalg.qr(entries)
    return np.asarray((Q * np.where(R.diagonal() < 0, -1, 1)).T @ USUAL.basis("image", L, START))


def _weights(rotated: Floats) -> Floats:
    """Weigh the blocks.

    Errors sit in textured blocks, so each counts inversely to its own residual variance.
    """
    return np.asarray(1 / (np.einsum("im,im->m", rotated[K:], rotated[K:]) / (L - K) + NOISE_FLOOR))


def _fold(key: Key, rotated: Floats, weights: Floats | float) -> Fold:
    """Sum the blocks' evidence for each cell.

    With orthogonal carriers, every detector comes down to the projections in `rotated`.
    """
    slots = np.empty((rotated.shape[1], K))
    np.multiply(rotated[:K], weights, out=slots.T)
    return Fold(key).add(slots.ravel())


def find(picture: Picture, key: Key) -> list[Mark]:
    message = _read(picture, key)
    if message is None and picture.xmp_turn > 1:  # some viewers do turn it, and so did version 0.1
        message = _read(Picture(turned(picture.samples, picture.xmp_turn), picture.mode), key)
    height, width = picture.samples.shape[:2]
    return [] if message is None else [Mark(message, box=(0, 0, width, height))]


def _read(picture: Picture, key: Key) -> bytes | None:
    rotated = picture.coefficients(_basis(key))
    message = read_message(key, _fold(key, rotated, _weights(rotated)).cells)
    if message is not None:
        return message
    means = _fold(key, rotated, 1.0).means()
    readings = (read_message(key, means, step) for step in STEPS)
    return next((message for message in readings if message is not None), None)


class Marker:
    """A marker with two ways to put a message in a picture, both at one PSNR."""

    def __init__(self, picture: Picture, name: str, key: Key, strength: float) -> None:
        self._picture = picture
        self._name = name
        self._key = key
        self._slots = K * picture.blocks
        self._easy_lengths: set[int] = set()
        self.capacity = capacity(self._slots, REPEATS)
        self._psnr_db = PSNR_DB - 20 * math.log10(strength)
        self._amplitude = 255 * (64 / K) ** 0.5 / 10 ** (self._psnr_db / 20)
        rotated = picture.coefficients(_basis(key))
        weights = _weights(rotated)
        self._host = _fold(key, rotated, weights).cells
        self._response = Fold(key, signed=False).add(np.repeat(weights, K)).cells

    def _with_cells(self, cells: Floats) -> Picture:
        change = spread(self._key, cells, 0, self._slots).reshape(-1, K).T
        return self._picture.plus(change, _basis(self._key)[:K])

    def _by_sign(self, symbols: Symbols) -> Picture:
        amplitude = self._amplitude
        # Rounding adds distortion and clipping takes some away, so aim again by what a try gave.
        for _ in range(4):
            cells = amplitude * symbols.lifting_amplitudes(self._host, amplitude * self._response)
            marked = self._with_cells(cells)
            spare = self._picture.psnr(marked) - self._psnr_db
            if abs(spare) < 0.15:
                break
            amplitude = min(amplitude * 10 ** (spare / 20), 2 * self._amplitude)
        return marked

    def _means(self, picture: Picture) -> Floats:
        return _fold(self._key, picture.coefficients(_basis(self._key)), 1.0).means()

    def _by_lattice(self, symbols: Symbols) -> Picture | None:
        """Mark the picture on the coarsest lattice that the PSNR allows, if any does."""
        host = self._means(self._picture)
        for step in reversed([step for step in STEPS if step < 3.7 * self._amplitude]):
            goals = symbols.lattice_points(host, step)
            shifts = goals - symbols.means(host)
            for _ in range(8):  # clipping eats part of each shift, so push on by what is missing
                marked = self._with_cells(shifts[symbols.numbers])
                missing = goals - symbols.means(self._means(marked))
                if missing.std() < step / 40:
                    break
                shifts += missing
            if self._picture.psnr(marked) > self._psnr_db - 0.15:
                return marked
        return None

    def marked(self, message: bytes) -> Picture:
        side = 8 * math.ceil((slots_needed(len(message), REPEATS) / K) ** 0.5)
        size = "{1} x {0} pixels".format(*self._picture.pixels.shape)
        require_room(self._name, message, self.capacity, size, f"{side} x {side} pixels")
        symbols = Symbols(self._key, message, min(self._slots, PERIOD))
        marked = self._by_sign(symbols)
        if len(message) in self._easy_lengths:
            return marked
        rotated = marked.coefficients(_basis(self._key))
        margin = symbols.margin(_fold(self._key, rotated, _weights(rotated)).cells)
        if margin > AMPLE_MARGIN:
            self._easy_lengths.add(len(message))
        return (self._by_lattice(symbols) or marked) if margin < ENOUGH_MARGIN else marked
