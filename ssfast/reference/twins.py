"""The twin of each detector, for one V and one noise."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.checks import Floats
from ..core.results import DecodeResult
from .algebra import independent, inverse_root, mmse_filter, sic, sign, triangular_form, zf_filter
from .sphere_search import BlockSearch, exhaustive
from .student import Student
from .ties import beats
from .tuning import own_form

LLR_CLIP = 16.0

Form = tuple[Floats, Floats, list[int]]  # a block's z, R and order


class Settings(NamedTuple):
    """The options of `decode`, with their defaults filled in."""

    ordering: str
    regularize: bool
    radius: str
    max_nodes: int
    count_nodes: bool
    soft: bool
    tune: bool
    llr_clip: float | None = None  # None is 16 for "sd", and no clip for "ml"
    student: Student | None = None  # for a filter's ratios, where the noise was estimated


def clip_of(method: str, settings: Settings) -> float:
    if settings.llr_clip is not None:
        return settings.llr_clip
    return LLR_CLIP if method == "sd" else np.inf


def _require_independent(method: str, V: Floats) -> None:
    if not independent(V):
        raise ValueError(f"method {method!r} needs linearly independent carriers (so K <= L)")


def linear(Y: Floats, V: Floats, Rz: Floats, settings: Settings, W: Floats) -> DecodeResult:
    """Take the signs of W Y. For the ratios, what is left of the other bits counts as noise."""
    own = (W @ V).diagonal()
    W = W / np.where(own > 0, own, 1.0)[:, None]
    outputs = W @ Y
    bits = sign(outputs)
    if not settings.soft:
        return DecodeResult(bits)
    if settings.student is not None:
        sizes = settings.student.of_levels(Y, W, list(range(len(W))), None)
        return DecodeResult(bits, llr=bits * sizes)
    variances = (W @ Rz @ W.T).diagonal() + ((W @ V - np.eye(len(W))) ** 2).sum(1)
    return DecodeResult(bits, llr=2 * outputs / variances[:, None])


def zero_forcing(Y: Floats, V: Floats, Rz: Floats, settings: Settings) -> DecodeResult:
    _require_independent("zf", V)
    return linear(Y, V, Rz, settings, zf_filter(V, inverse_root(Rz)))


def mmse(Y: Floats, V: Floats, Rz: Floats, settings: Settings) -> DecodeResult:
    return linear(Y, V, Rz, settings, mmse_filter(V, inverse_root(Rz)))


def cancelling(Y: Floats, V: Floats, Rz: Floats, settings: Settings) -> DecodeResult:
    if not settings.regularize:
        _require_independent("sic", V)
    T = inverse_root(Rz)
    W, R, order = triangular_form(V, T, settings.ordering, regularize=settings.regularize)
    bits, centres = sic(Y, W, R, order)
    if not settings.soft:
        return DecodeResult(bits)
    if settings.student is None:
        llr = 2 * R.diagonal()[:, None] ** 2 * centres
    else:
        llr = bits[order] * settings.student.of_levels(Y, W, order, bits[order].astype(np.float64))
    return DecodeResult(bits, llr=llr[np.argsort(order)])


def _max_log(Y: Floats, V: Floats, T: Floats, settings: Settings, clip: float) -> Floats | None:
    if not settings.soft:
        return None
    _, llr = exhaustive(Y, V, T, soft=True)
    assert llr is not None
    return llr.clip(-clip, clip)


def every_point(Y: Floats, V: Floats, Rz: Floats, settings: Settings) -> DecodeResult:
    T = inverse_root(Rz)
    bits, _ = exhaustive(Y, V, T, soft=False)
    return DecodeResult(
        bits, np.ones(Y.shape[1], bool), llr=_max_log(Y, V, T, settings, clip_of("ml", settings))
    )


def _forms(Y: Floats, V: Floats, T: Floats, settings: Settings) -> Iterator[Form]:
    if settings.tune:
        return (own_form(T @ V, y) for y in (T @ Y).T)
    length = np.linalg.norm(T @ V) / V.shape[1] ** 0.5
    scale = np.clip(length, 0.1, 1e8) / length if settings.regularize and length else 1.0
    W, R, order = triangular_form(V, scale * T, settings.ordering, regularize=settings.regularize)
    return ((z, R, order) for z in (W @ Y).T)


def sphere(Y: Floats, V: Floats, Rz: Floats, settings: Settings) -> DecodeResult:
    K, M = V.shape[1], Y.shape[1]
    T = inverse_root(Rz)
    llr = _max_log(Y, V, T, settings, clip_of("sd", settings))
    starts = mmse(Y, V, Rz, settings._replace(soft=False)).bits.astype(np.float64)
    bits = np.empty((K, M), np.int8)
    exact = np.empty(M, np.bool_)
    nodes = np.empty(M, np.int64)
    for m, (z, R, order) in enumerate(_forms(Y, V, T, settings)):
        start = starts[order, m] if settings.radius == "mmse" else None
        wins_tie = partial(beats, y=Y[:, m], V=V, T=T)
        found = BlockSearch(z, R, order, start, settings.max_nodes, wins_tie)
        bits[order, m] = found.best
        exact[m] = found.exact
        nodes[m] = found.nodes
    if not exact.all():
        message = f"some blocks reached max_nodes={settings.max_nodes}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return DecodeResult(bits, exact, nodes if settings.count_nodes else None, llr)


Twin = Callable[[Floats, Floats, Floats, Settings], DecodeResult]  # of Y, V, Rz and the settings

TWINS: dict[str, Twin] = {
    "zf": zero_forcing,
    "mmse": mmse,
    "sic": cancelling,
    "sd": sphere,
    "ml": every_point,
}
