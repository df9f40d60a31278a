"""The paper's protocol: a host from a cover or none, carriers, random bits, and white noise."""

import functools
import hashlib
import math
import os
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..bulk.inputs import Walk
from ..core.checks import Bits, Floats, flag, one_or_many, real_number, whole_number
from ..core.integers import ceil_div
from ..core.scheme import CarrierKind, bit_error_rate, make_carriers, orthogonality_defect
from ..core.stacks import checked_carriers, require_finite_stack, signal_of
from ..kernels.simulation import add_signal, fill_normal, scale_columns
from ..local.picture import PictureHost
from ..local.section import Host
from ..local.sound import SoundHost
from ..media.blocks import open_medium, read_blocks, require_a_block
from ..media.framing import USUAL
from ..media.images.picture import Picture
from ..media.kinds import FilePath
from ..media.source import Source

Covers = FilePath | Iterable[FilePath] | None

IMAGE_NOISE, AUDIO_NOISE = 3.0, 1.0  # variances
IMAGE_LEVELS = tuple(range(24, 39, 2))
AUDIO_AMPLITUDES = tuple(tenths / 10 for tenths in range(5, 13))
BLOCKS = 4096  # of a 512 x 512 image
# The blocks that share a draw of V, where a trial has many draws. Set on `bench coverage`.
SHORT_DRAW = 8


class Trial(NamedTuple):
    """Marked blocks, with the true bits and noise, which are for scoring and for the bounds."""

    Y: Floats
    V: Floats
    B: Bits
    Rz: Floats

    def errors(self, bits: Bits, align: bool = False) -> int:
        return round(bit_error_rate(bits, self.B, align=align) * self.B.size)


def marked(X: Floats, V: Floats, variance: float, rng: np.random.Generator) -> Trial:
    B = rng.choice(np.array([-1, 1], np.int8), (V.shape[-1], X.shape[1]))
    Z = X + variance**0.5 * rng.standard_normal(X.shape)
    return Trial(Z + signal_of(V, B), V, B, Z @ Z.T / X.shape[1])


def _normal(shape: tuple[int, ...], deviation: float, rng: np.random.Generator) -> Floats:
    values = np.empty(shape)
    fill_normal(np.uint64(rng.bit_generator.random_raw()), deviation, values.reshape(-1))
    return values


def _in_white_noise(V: Floats, M: int, variance: float, rng: np.random.Generator) -> Trial:
    L, K = V.shape[-2:]
    packed = rng.bit_generator.random_raw(ceil_div(K * M, 64)).astype("<u8").view(np.uint8)
    B = 1 - 2 * np.unpackbits(packed, count=K * M).view(np.int8).reshape(K, M)
    Y = _normal((L, M), variance**0.5, rng)
    add_signal(V.reshape(-1, L, K), B, Y)
    return Trial(Y, V, B, variance * np.eye(L))


def _middle(frames: Floats) -> Floats:
    first = max(0, frames.shape[1] - BLOCKS) // 2
    return frames[:, first : first + BLOCKS].copy()


@functools.lru_cache(maxsize=32)
def _host(path: str, _changed: int, L: int, start: int | None) -> Floats:
    X = read_blocks(path, L, start=start)
    require_a_block(path, X.shape[1])
    return X if Source.of(path).media_kind() == "image" else _middle(X)


def _file_digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _cover_paths(covers: Covers) -> tuple[tuple[str, ...], bool]:
    """Return the covers' paths, and whether they are audio."""
    paths = () if covers is None else tuple(source.location for source in Walk(covers))
    kinds = {Source.of(path).media_kind() for path in paths}
    if covers is not None and len(kinds) != 1:
        raise ValueError(
            "covers must be all images or all audio"
            if kinds
            else "covers holds no image or audio file"
        )
    return paths, kinds == {"audio"}


class TrialPlan(NamedTuple):
    """How trials are made. Picklable, and a trial depends on nothing but its number."""

    V: Floats | None  # of mean energy 1: a matrix, a stack of stored channels, or None to draw
    L: int
    K: int
    kind: CarrierKind
    defect: float | None
    covers: tuple[str, ...]
    audio: bool
    start: int | None
    variance: float
    seed: int
    per_block: bool = False  # each block draws carriers of its own
    has_short_draws: bool = False  # a trial draws carriers anew after every SHORT_DRAW blocks

    @property
    def is_stack(self) -> bool:
        """Say whether a trial's V is a stack."""
        return self.per_block or self.has_short_draws

    @property
    def may_be_dependent(self) -> bool:
        """Say whether some draws may have dependent carriers, where others do not."""
        return self.kind == "chips" if self.V is None else self.V.ndim == 3

    def levels(self, distortion_db: float | Iterable[float] | None) -> list[float]:
        if distortion_db is None and self.audio:
            return [float(20 * np.log10(alpha * self.L**0.5)) for alpha in AUDIO_AMPLITUDES]
        given = IMAGE_LEVELS if distortion_db is None else distortion_db
        listed = one_or_many(given)
        if not listed:
            raise ValueError("distortion_db must have at least one level")
        return list(
            dict.fromkeys(real_number("distortion_db", level, -200, 200) for level in listed)
        )

    def settings(self) -> dict[str, object]:
        """Return the settings that a record keeps. Covers count by content, so they may move."""
        return {
            "V": None if self.V is None else hashlib.sha256(self.V.tobytes()).hexdigest(),
            "L": self.L,
            "K": self.K,
            "kind": self.kind,
            "per_block": self.per_block,
            "defect": self.defect,
            "covers": [_file_digest(path) for path in self.covers],
            "start": self.start,
            "noise_variance": self.variance,
            "seed": self.seed,
        }

    def ebn0_column(self, level: float) -> dict[str, float]:
        """Return the column Eb/N0 for white noise, where N0 is twice the variance."""
        return {} if self.covers else {"ebn0_db": level - 10 * math.log10(2 * self.variance)}

    def _stack(self, draws: int, amplitude: float, rng: np.random.Generator) -> Floats:
        shape = draws, self.L, self.K
        if self.V is not None:
            chosen = rng.choice(len(self.V), min(draws, len(self.V)), replace=False)
            return np.asarray(amplitude * self.V[np.resize(chosen, draws)])
        if self.kind not in ("gaussian", "rayleigh"):
            unit = make_carriers(
                *shape[1:], distortion_db=0, kind=self.kind, seed=rng, blocks=draws
            )
            return amplitude * unit
        V = _normal(shape, amplitude / self.L**0.5, rng)
        if self.kind == "gaussian":
            scale_columns(V, amplitude)
        return V

    def _carriers(self, rng: np.random.Generator) -> Floats:
        for _ in range(100_000):
            V = make_carriers(self.L, self.K, distortion_db=0, kind=self.kind, seed=rng)
            if self.defect is None or abs(orthogonality_defect(V) / self.defect - 1) < 0.01:
                return V
        raise ValueError(f"defect {self.defect} is too unlikely for {self.L} x {self.K} carriers")

    def local_host(self, number: int, trial: Trial) -> Host:
        """Return the cover that gives this trial's Y, with white noise outside the band too."""
        source = Source.of(self.covers[number % len(self.covers)])
        kind = source.media_kind()
        medium = open_medium(source, "pixels")
        whole = USUAL.basis(kind, USUAL.block_size(kind), 0)
        basis = USUAL.basis(kind, self.L, self.start)
        X = medium.coefficients(whole, USUAL)
        X = X if kind == "image" else _middle(X)
        X += self.variance**0.5 * np.random.default_rng([self.seed, number]).standard_normal(
            X.shape
        )
        blocks = X.T @ whole
        blocks += (trial.Y.T - blocks @ basis.T) @ basis
        if not isinstance(medium, Picture):
            return SoundHost(lambda: [blocks.ravel()], basis)
        down, across = medium.grid()
        pixels = blocks.reshape(down, across, USUAL.side, USUAL.side).swapaxes(1, 2)
        plane = pixels.reshape(down * USUAL.side, -1, 1)
        return PictureHost(plane, (1.0,), (1.0,), None, basis, (0, 0))

    def trial(self, level: float, number: int, blocks: int) -> Trial:
        """Make a trial, on the next cover in turn or in so many blocks of white noise.

        Every level has the same carriers, bits and noise.
        """
        rng = np.random.Generator(np.random.SFC64([self.seed, number]))
        amplitude = 10 ** (level / 20)
        host = None
        if self.covers:
            path = self.covers[number % len(self.covers)]
            host = _host(path, os.stat(path).st_mtime_ns, self.L, self.start)
            blocks = host.shape[1]
        if self.per_block:
            V = self._stack(blocks, amplitude, rng)
        elif self.has_short_draws:
            V = self._stack(ceil_div(blocks, SHORT_DRAW), amplitude, rng)
            V = V.repeat(SHORT_DRAW, axis=0)[:blocks]
        else:
            V = amplitude * (self._carriers(rng) if self.V is None else self.V)
        if host is None:
            return _in_white_noise(V, blocks, self.variance, rng)
        return marked(host, V, self.variance, rng)


def _of_unit_energy(V: ArrayLike) -> Floats:
    """Return a copy of a matrix or a stack, scaled so that a carrier's mean energy is 1."""
    carriers = np.array(checked_carriers(V), np.float64, order="C")
    if carriers.ndim == 3:
        require_finite_stack("V", carriers, range(len(carriers)))
    if not carriers.any():
        raise ValueError("V is all zeros, so it cannot be scaled to a distortion")
    carriers /= np.abs(carriers).max()
    carriers /= np.sqrt((carriers**2).sum(-2).mean())
    return carriers


def checked_trial_plan(
    V: ArrayLike | None,
    L: int | None,
    K: int | None,
    *,
    kind: CarrierKind | None,
    defect: float | None,
    covers: Covers,
    start: int | None,
    noise_variance: float | None,
    seed: int,
    per_block: bool,
) -> TrialPlan:
    carriers = None if V is None else _of_unit_energy(V)
    is_stored = carriers is not None and carriers.ndim == 3
    if flag("per_block", per_block) and not ((V is None or is_stored) and defect is None):
        raise ValueError("per_block draws each block's carriers: give L and K, and no V or defect")
    paths, audio = _cover_paths(covers)
    kind_drawn = kind or ("binary" if audio else "gaussian")
    if carriers is not None and all(option is None for option in (L, K, kind, defect)):
        L, K = carriers.shape[-2:]
    elif V is None and L is not None and K is not None:
        L, K = make_carriers(L, K, kind=kind_drawn).shape
    else:
        raise ValueError("give either the carriers V, or a shape L and K to draw them in")
    if start is not None and not paths:
        raise ValueError("start chooses a band of the covers, but there are none")
    variance = (AUDIO_NOISE if audio else IMAGE_NOISE) if noise_variance is None else noise_variance
    return TrialPlan(
        carriers,
        L,
        K,
        kind_drawn,
        None if defect is None else real_number("defect", defect, 1, 1e6),
        paths,
        audio,
        None if start is None else whole_number("start", start, least=0),
        real_number("noise_variance", variance, 0 if paths else 1e-30, 1e30),
        whole_number("seed", seed, least=0),
        bool(per_block) or is_stored,
    )


def checked_trial_plans(
    V: ArrayLike | None, L: int | None, K: int | Iterable[int] | None, **options: Any
) -> list[TrialPlan]:
    """Return a plan for each K. `options` are the keywords of `checked_trial_plan`."""
    counts = [] if K is None else [whole_number("K", k) for k in one_or_many(K)]
    if isinstance(options["covers"], Iterator):  # each K walks them again
        options["covers"] = list(options["covers"])
    lengths = {k: round(4 * k / 3) if L is None else L for k in counts}
    plans = [checked_trial_plan(V, length, k, **options) for k, length in lengths.items()]
    return plans or [checked_trial_plan(V, L, None, **options)]
