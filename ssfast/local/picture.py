"""A picture's host: its responses to small filters are as large as those beside them."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.basis import dct_matrix
from ..core.checks import Flags, Floats, Reals
from ..core.integers import ceil_div
from ..core.stacks import carriers_of
from ..kernels.local.gram import local_grams
from ..kernels.local.marks import subtract_marks
from ..kernels.local.responses import MARGIN, WINDOW_SUM
from ..kernels.per_block.layout import empty_groups
from ..kernels.simd.transpose import SIDE
from ..media.framing import Framing, Weights, shares_of
from ..media.images.picture import LUMA, Picture
from .saturated import Channel, flat_ratios
from .section import ROUNDS, Numbers

_TAPS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]], np.float32)
FILTERS = np.einsum("iy,jx->ijyx", _TAPS, _TAPS).reshape(9, 3, 3)[1:]

# Set on photographs that the benchmark does not use, for the fewest errors and true ratios.
# Each pixel is in 72 responses, so each counts for far less than an independent one.
FILTER_WEIGHTS = 0.11 * np.array([0.4, 1.0, 0.4, 0.4, 0.7, 1.0, 0.7, 1.5])
LEAST_DEVIATION = 0.3  # about what rounding to 8 bits leaves
JPEG_SHARE = 0.6  # of the deviation that its rounding adds to the band
GUIDED_WEIGHT = 0.77  # the guides are fitted to what the bits leave too
CLIPPING_WINDOW = 5  # pixels
SATURATED = 0.1  # the clipped share of a block's samples, from which it may be flat at the limit
OVEREXPOSED = 0.7  # the share from which the cover is past the limit, and the default does better
PILED = 0.002  # the share of the samples at the picture's extreme, from which they were clipped
MOST_PILED = 0.5  # with more, it is a flat background
PILED_OVER_NEXT = 1.5  # times the samples at the next level
DITHERED = 1 / 16  # of a block's pixels, both black and white

FITTED_VALUES = 1 << 18  # of the patterns of saturated blocks at once
SAMPLED_VALUES = 1 << 20  # of a large picture, in which piled samples are looked for
SECTION_PIXELS = 1 << 20
LEAST_ROWS = 16  # of blocks in a section, so that its neighbours are not most of the work
_NONE = np.empty((0, 0), np.float32)
SINGLE = np.dtype(np.float32)


def _jpeg_deviation(steps: Floats | None, basis: Floats) -> float:
    """Return the deviation of the rounding to a JPEG's 8 x 8 steps, at the frequencies
    of the band.
    """
    if steps is None:
        return 0.0
    side = math.isqrt(basis.shape[1])
    transform = dct_matrix(side)
    shares = np.square(transform @ basis.reshape(-1, side, side) @ transform.T).mean(0)
    nearest = np.arange(side) * len(steps) // side
    return math.sqrt((shares * np.square(steps[np.ix_(nearest, nearest)])).sum() / 12)


def _responses(patterns: Floats) -> Floats:
    """Return the filters' responses as [place, filter, pattern], for patterns that are rows of a
    block's pixels.
    """
    side = math.isqrt(patterns.shape[1])
    framed = np.zeros((side + 4, side + 4, len(patterns)), np.float32)
    framed[2:-2, 2:-2] = patterns.T.reshape(side, side, -1)
    windows = np.stack([framed[y : y + side + 2, x : x + side + 2] for y, x in np.ndindex(3, 3)], 2)
    return FILTERS.reshape(-1, 9) @ windows.reshape(-1, 9, len(patterns))


def _lost_share(clipped: Flags) -> Floats:
    """Return the share of the mark that each pixel has lost to clipping.

    A lone clipped pixel has lost little, and one in a white sky all of it.

    There half of the pixels around are clipped too, since half of a mark is positive.
    """
    height, width = clipped.shape
    reach = CLIPPING_WINDOW // 2
    padded = np.zeros((height + 2 * reach, width + 2 * reach), np.uint8)
    padded[reach:-reach, reach:-reach] = clipped
    down = functools.reduce(np.add, (padded[y : y + height] for y in range(CLIPPING_WINDOW)))
    counts = functools.reduce(np.add, (down[:, x : x + width] for x in range(CLIPPING_WINDOW)))
    return np.asarray(np.minimum(counts * clipped * np.float32(2 / CLIPPING_WINDOW**2), 1))


def _moved_limits(picture: Picture) -> tuple[int, ...]:
    """Return the values to which a lower contrast has moved the samples that were clipped."""
    pixels = picture.pixels[:: max(1, picture.pixels.size // SAMPLED_VALUES)]
    limits = []
    for limit, inwards in (int(pixels.min()), 1), (int(pixels.max()), -1):
        if 0 < limit < 255 * picture.unit:
            count = np.count_nonzero(pixels == limit)
            beside = np.count_nonzero(pixels == limit + inwards * picture.unit)
            if PILED_OVER_NEXT * beside < count and PILED < count / pixels.size < MOST_PILED:
                limits.append(limit)
    return tuple(limits)


class PictureHost(NamedTuple):
    samples: Reals  # H x W x channels
    weights: Weights  # of the channels in the signal
    shares: Weights  # how far the mark moves each channel
    brightest: int | None  # a sample that is 0 or this was clipped
    basis: Floats  # L x side^2
    corner: tuple[int, int]
    floor: float = LEAST_DEVIATION
    limits: tuple[int, ...] = ()  # other values at which samples were clipped

    @classmethod
    def of(cls, picture: Picture, basis: Floats, framing: Framing) -> "PictureHost":
        mix = framing.channels or (LUMA if picture.is_colour else (1.0,))
        shares = shares_of(mix) if framing.channels else (1.0,) * len(mix)
        jpeg = JPEG_SHARE * _jpeg_deviation(picture.jpeg_steps, basis)
        return cls(
            picture.samples,
            tuple(weight / picture.unit for weight in mix),
            tuple(share * picture.unit for share in shares),
            255 * picture.unit,
            basis,
            framing.corner,
            (LEAST_DEVIATION / picture.unit + jpeg) * sum(map(abs, mix)),
            _moved_limits(picture),
        )

    @property
    def side(self) -> int:
        return math.isqrt(self.basis.shape[1])

    @property
    def across(self) -> int:
        return int((self.samples.shape[1] - self.corner[1]) // self.side)

    def sections(self, M: int) -> Iterator["PictureSection"]:
        down = ceil_div(M, self.across)
        step = max(SECTION_PIXELS // (self.side * self.samples.shape[1]), LEAST_ROWS)
        reach = ROUNDS * ceil_div(MARGIN, self.side)  # each round lets a row see so much further
        for top in range(0, down, step):
            bottom = min(top + step, down)
            rows = range(max(top - reach, 0), min(bottom + reach, down))
            kept = range(top * self.across, min(bottom * self.across, M))
            yield PictureSection(self, rows, kept, M)


class PictureSection:
    """Some rows of blocks."""

    def __init__(self, host: PictureHost, rows: range, kept: range, M: int) -> None:
        side, across = host.side, host.across
        self.blocks = range(rows.start * across, min(rows.stop * across, M))
        self.kept = kept
        self.neighbours: tuple[int, ...] = 1, across
        self._host = host
        self._side = side
        self._basis = host.basis.astype(np.float32)

        # Where the picture ends inside the margin, its last pixels are repeated.
        top = host.corner[0] + rows.start * side - MARGIN
        left = host.corner[1] - MARGIN
        height = len(rows) * side + 2 * MARGIN
        width = across * side + 2 * MARGIN + SIDE
        samples = host.samples[max(top, 0) : top + height, max(left, 0) : left + width]
        first_row, first_column = max(-top, 0), max(-left, 0)
        self._rows = slice(first_row, first_row + samples.shape[0])
        self._columns = slice(first_column, first_column + samples.shape[1])

        channels = [np.ascontiguousarray(samples[..., c]) for c in range(len(host.weights))]
        guides = [own for own, weight in zip(channels, host.weights, strict=True) if not weight]
        self._planes = np.zeros((1 + len(guides), height, width), np.float32)
        self._gains = _NONE
        for channel, weight, share in zip(channels, host.weights, host.shares, strict=True):
            if weight:
                self._add_channel(channel, weight, weight * share, host.brightest)
        for plane, guide in zip(self._planes[1:], guides, strict=True):
            plane[self._rows, self._columns] = guide
            self._repeat_edges(plane)

        self._grid = slice(top + MARGIN, top + height - MARGIN), len(rows), across
        self._clipped_shares = np.zeros(len(self.blocks))
        self.modelled = np.ones(len(self.blocks), np.bool_)
        if self._gains.size:
            marked = [channel for channel, weight in enumerate(host.weights) if weight]
            counts = sum(self._is_clipped(self._by_block(channel)).sum(1) for channel in marked)
            self._clipped_shares[:] = counts / (len(marked) * side**2)
            is_dithered = self._is_dithered(len(rows), across)[: len(self.blocks)]
            self.modelled = ~is_dithered & (self._clipped_shares < OVEREXPOSED)
        down, along = np.divmod(np.arange(len(self.blocks)), across)
        self._corners = (MARGIN + down * side) * width + MARGIN + along * side
        # The filters are not of length 1, and the window does not sum to 1.
        filter_weights = GUIDED_WEIGHT * FILTER_WEIGHTS if guides else FILTER_WEIGHTS
        floors = host.floor * np.linalg.norm(FILTERS, axis=(1, 2))
        self._weights = WINDOW_SUM**2 * np.array([np.sqrt(filter_weights), floors], np.float32)

    def _by_block(self, channel: int) -> Reals:
        """Return a channel's samples with a row for each block."""
        rows, down, across = self._grid
        side, left = self._side, self._host.corner[1]
        plane = self._host.samples[rows, left : left + across * side, channel]
        blocks = plane.reshape(down, side, across, side).swapaxes(1, 2)
        return blocks.reshape(down * across, side * side)[: len(self.blocks)]

    def _is_clipped(self, samples: Reals) -> Flags:
        clipped = (samples == 0) | (samples == self._host.brightest)
        for limit in self._host.limits:
            clipped |= samples == limit
        return np.asarray(clipped)

    def saturated_ratios(self, V: Reals) -> Floats:
        host = self._host
        llr = np.zeros((V.shape[-1], len(self.blocks)), np.float32)
        blocks = np.flatnonzero((self._clipped_shares > SATURATED) & (self._clipped_shares < 1))
        if not len(blocks) or host.brightest is None:
            return llr
        step = host.brightest / 255
        planes = [
            (self._by_block(channel), share / step)
            for channel, (weight, share) in enumerate(zip(host.weights, host.shares, strict=True))
            if weight
        ]
        at_once = max(1, FITTED_VALUES // (len(llr) * self._side**2))
        for some in np.split(blocks, range(at_once, len(blocks), at_once)):
            channels = [
                Channel(plane[some] / np.float32(step), ~self._is_clipped(plane[some]), share)
                for plane, share in planes
            ]
            patterns = carriers_of(V, some).swapaxes(-1, -2).astype(np.float32) @ self._basis
            llr[:, some] = flat_ratios(channels, patterns)
        return llr

    def _add_channel(
        self, channel: Reals, weight: float, gain: float, brightest: int | None
    ) -> None:
        """Add it to the plane. It carries the share `gain` of the mark, except where clipped."""
        inside = self._rows, self._columns
        self._planes[0][inside] += np.float32(weight) * channel
        if brightest is None:
            return
        clipped = self._is_clipped(channel)
        if clipped.any():
            if not self._gains.size:
                self._gains = np.ones(self._planes.shape[1:], np.float32)
            self._gains[inside] -= np.float32(gain) * _lost_share(clipped)

    def _is_dithered(self, down: int, across: int) -> Flags:
        """Flag the blocks that are dithered.

        Among black and white pixels, which ones a mark moves says more of them than of it.
        """
        side = self._side
        inside = slice(MARGIN, MARGIN + down * side), slice(MARGIN, MARGIN + across * side)
        clipped = self._gains[inside] < 0.5
        plane = self._planes[0][inside]
        black = clipped & (plane < 1)
        white = clipped & (plane > 254)
        if min(np.count_nonzero(black), np.count_nonzero(white)) < DITHERED * side**2:
            return np.zeros(down * across, np.bool_)
        counts = (
            own.reshape(down, side, -1).sum(1, dtype=np.int16).reshape(down, across, side).sum(2)
            for own in (black, white)
        )
        return np.asarray(np.minimum(*counts).ravel() >= DITHERED * side**2)

    def _repeat_edges(self, plane: Floats) -> None:
        rows, columns = self._rows, self._columns
        plane[rows, : columns.start] = plane[rows, columns.start, None]
        plane[rows, columns.stop :] = plane[rows, columns.stop - 1, None]
        plane[: rows.start] = plane[rows.start]
        plane[rows.stop :] = plane[rows.stop - 1]

    def take_out(self, blocks: Numbers, coefficients: Floats) -> None:
        by_block = np.ascontiguousarray(coefficients.T, np.float32)
        where = self._corners[blocks], self._side, self._gains, self._planes[0]
        subtract_marks(by_block, self._basis, *where)
        self._repeat_edges(self._planes[0])

    def grams(self, blocks: Numbers, V: Reals, soft: Floats) -> Floats:
        V = carriers_of(V, blocks)
        soft = soft.take(blocks, 1)
        K, M = soft.shape
        patterns = V.swapaxes(-1, -2).astype(np.float32) @ self._basis
        shared = _responses(patterns).reshape(-1, len(FILTERS) * K) if V.ndim == 2 else _NONE
        patterns = np.broadcast_to(patterns.reshape(-1, K * self._side**2), (M, K * self._side**2))
        groups = empty_groups(M, K, SINGLE)
        where = self._planes, self._gains, self._corners[blocks], self._side
        local_grams(*where, patterns, shared, self._weights, soft, groups)
        return groups
