"""A sound's host: each sample follows from those before it, by a rule that changes slowly."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.checks import Floats, Reals
from ..core.stacks import carriers_of
from ..kernels.per_block.layout import packed
from ..media.framing import Framing
from .section import ROUNDS, Numbers

if TYPE_CHECKING:  # it loads libsndfile
    from ..media.audio.reader import Audio

# Set on clips that the benchmark does not use, for the fewest errors and true ratios.
ORDER = 32  # of the predictor
SEGMENT = 1024  # samples that share one, or about so many
WINDOW = 49  # samples whose mean size is the deviation of the one in their middle
INNOVATION_WEIGHT = 0.58  # a Gaussian would give 2 / pi
RIDGE = 1e-11  # of a segment's power: it keeps the predictor of a pure tone finite
LEAST_DEVIATION = 1e-3  # of the mark's own size, for digital silence

SECTION_SEGMENTS = 256


class SoundHost(NamedTuple):
    pieces: Callable[[], Iterable[Floats]]  # of the signal, from the first frame's start
    basis: Floats  # L x the samples in a frame

    @classmethod
    def of(cls, audio: "Audio", basis: Floats, framing: Framing) -> "SoundHost":
        def pieces() -> Iterator[Floats]:
            to_skip = framing.first_sample
            weights = np.array(audio.weights(framing))
            for piece in audio.pieces():
                yield piece[to_skip:] @ weights
                to_skip = max(to_skip - len(piece), 0)

        return cls(pieces, basis)

    def sections(self, M: int) -> Iterator["SoundSection"]:
        length = self.basis.shape[1]
        frames = max(1, SEGMENT // length)  # in a segment
        step, reach = SECTION_SEGMENTS * frames, ROUNDS * frames
        pieces = iter(self.pieces())
        held: Floats = np.empty(0)
        first_held = 0
        for start in range(0, M, step):
            blocks = range(max(start - reach, 0), min(start + step + reach, M))
            parts = [held[(blocks.start - first_held) * length :]]
            while sum(map(len, parts)) < len(blocks) * length:
                parts.append(next(pieces))
            held = np.concatenate(parts)
            first_held = blocks.start
            kept = range(start, min(start + step, M))
            yield SoundSection(held[: len(blocks) * length], self.basis, frames, blocks, kept)


def _predictors(windows: Floats) -> Floats:
    """Return for each segment the filter that leaves what least squares cannot predict."""
    moments = windows.swapaxes(1, 2) @ windows
    ridge = RIDGE * np.einsum("sii->s", moments) + 1e-200
    moments += ridge[:, None, None] * np.eye(ORDER + 1)
    filters = np.linalg.solve(moments, np.eye(ORDER + 1)[-1])
    return np.asarray(filters / filters[:, -1:])


class SoundSection:
    def __init__(
        self, signal: Floats, basis: Floats, frames: int, blocks: range, kept: range
    ) -> None:
        """Hold a section of sound, in which a segment has so many `frames`."""
        self.blocks = blocks
        self.kept = kept
        self._basis = basis
        self._frames = frames
        self.neighbours: tuple[int, ...] = (1,)
        self.modelled = np.ones(len(blocks), np.bool_)
        self._host = signal.copy()

    def saturated_ratios(self, V: Reals) -> Floats:
        return np.zeros((V.shape[-1], len(self.blocks)), np.float32)

    def take_out(self, blocks: Numbers, coefficients: Floats) -> None:
        self._host.reshape(len(self.blocks), -1)[blocks] -= coefficients.T @ self._basis

    def _innovations(self, segments: Numbers) -> tuple[Floats, Floats]:
        """Return these segments' prediction filters, and what those leave of each segment and of
        ORDER samples more.

        A sample whose past or present lies outside the sound is left out, as NaN.
        """
        span = self._frames * self._basis.shape[1]
        places = span * segments[:, None] + np.arange(-ORDER, span + ORDER)
        windows = sliding_window_view(self._host.take(places, mode="clip"), ORDER + 1, axis=1)
        known = (places[:, :-ORDER] >= 0) & (places[:, ORDER:] < len(self._host))
        windows = windows * known[:, :, None]
        filters = _predictors(windows)
        return filters, np.where(known, (windows @ filters[:, :, None])[..., 0], np.nan)

    def _weights(self, innovations: Floats, floor: float) -> Floats:
        """Return the inverse of each innovation's deviation, and 0 for one that is left out."""
        from scipy.ndimage import uniform_filter1d

        known = ~np.isnan(innovations)
        sizes = uniform_filter1d(np.abs(np.nan_to_num(innovations)), WINDOW, mode="constant")
        shares = uniform_filter1d(known.astype(np.float64), WINDOW, mode="constant")
        deviations = np.abs(sizes) / np.maximum(shares, 1 / WINDOW) + floor
        return np.asarray(known * INNOVATION_WEIGHT**0.5 / deviations)

    def _responses(self, V: Reals, blocks: Numbers, filters: Floats) -> Floats:
        """Pass these frames' carriers through a filter each, and return [frame, sample,
        carrier].
        """
        patterns = self._basis.T @ carriers_of(V, blocks.clip(0, len(self.blocks) - 1))
        framed = np.pad(patterns, [(0, 0)] * (V.ndim - 2) + [(ORDER, ORDER), (0, 0)])
        windows = sliding_window_view(framed, ORDER + 1, axis=-2)
        if V.ndim == 2:
            return np.tensordot(filters, windows, (1, 2))
        return np.asarray(np.einsum("mnkp,mp->mnk", windows, filters))

    def grams(self, blocks: Numbers, V: Reals, soft: Floats) -> Floats:
        """Return these frames' G and c, as float32 groups.

        A filter runs across the joins, so the doubt in both neighbours' bits counts as noise.
        """
        K = len(soft)
        length = self._basis.shape[1]
        segments, own = np.unique(blocks // self._frames, return_inverse=True)
        filters, innovations = self._innovations(segments)
        size = np.sqrt(np.square(V[0] if V.ndim == 3 else V).sum() / (K * length))
        weights = self._weights(innovations, LEAST_DEVIATION * size + 1e-100)

        # The columns: the frame's carriers, those of the frames before and after it, and the host.
        A = np.zeros((len(blocks), length + ORDER, 3 * K + 1))
        A[:, :, :K] = before = after = self._responses(V, blocks, filters[own])
        if V.ndim == 3:
            before, after = (self._responses(V, blocks + step, filters[own]) for step in (-1, 1))
        doubts = np.pad(np.sqrt(1 - np.square(soft.T, dtype=np.float64)), ((1, 1), (0, 0)))
        A[:, :ORDER, K : 2 * K] = before[:, length:] * doubts[blocks, None]
        A[:, length:, 2 * K : 3 * K] = after[:, :ORDER] * doubts[blocks + 2, None]
        rows = own[:, None], (blocks % self._frames * length)[:, None] + np.arange(length + ORDER)
        A[:, :, -1] = np.nan_to_num(innovations)[rows]
        A *= weights[rows][:, :, None]

        products = A.swapaxes(1, 2) @ A
        others = slice(K, 3 * K)
        shared = np.linalg.solve(products[:, others, others] + np.eye(2 * K), products[:, others])
        left = products[:, :K] - products[:, :K, others] @ shared
        G = left[:, :, :K]
        return packed(G, left[:, :, -1] + np.einsum("mjk,km->mj", G, soft[:, blocks]))
