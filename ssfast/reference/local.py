"""The local model of the host: each block's G and c, and its bits' ratios. See docs/bulk.md."""

import numpy as np
from scipy import ndimage, signal, special

from ..core.checks import Floats

_TAPS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
FILTERS = [np.outer(down, across) for down in _TAPS for across in _TAPS][1:]
FILTER_WEIGHTS = 0.11 * np.array([0.4, 1.0, 0.4, 0.4, 0.7, 1.0, 0.7, 1.5])
WINDOW = np.outer([1, 3, 2, 3, 1], [1, 3, 2, 3, 1]) / 100


def _responses(patch: Floats, mode: str) -> Floats:
    return np.array([signal.correlate2d(patch, taps, mode) for taps in FILTERS])


def _less(responses: Floats, guide: Floats) -> Floats:
    return np.asarray(responses - guide * (responses * guide).sum() / (guide**2 + 2).sum())


def picture_block(
    patch: Floats, guides: list[Floats], patterns: Floats, soft: Floats, floor: float
) -> tuple[Floats, Floats]:
    """Return one block's G and c.

    `patch` is the block less its mark, with 4 pixels all round; so is each guide.

    `patterns` is K x side x side, less what clipping has taken.
    """
    lengths = np.sqrt([2 * 3, 6 * 3, 3 * 2, 2 * 2, 6 * 2, 3 * 6, 2 * 6, 6 * 6])[:, None, None]
    planes = [lengths * _responses(plane, "valid") for plane in (patch, *guides)]
    while len(planes) > 1:
        guide = planes.pop()
        planes = [_less(plane, guide) for plane in planes]
    host = planes[0] / lengths
    deviations = floor + np.array([signal.correlate2d(abs(own), WINDOW, "valid") for own in host])
    filter_weight = FILTER_WEIGHTS * (0.77 if guides else 1)
    weights = (filter_weight[:, None, None] / deviations**2).ravel()
    R = np.array([_responses(pattern, "full").ravel() for pattern in patterns])
    G = (R * weights) @ R.T
    return G, (R * weights) @ host[:, 2:-2, 2:-2].ravel() + G @ soft


def sound_frame(
    host: Floats, m: int, patterns: Floats, soft: Floats, floor: float
) -> tuple[Floats, Floats]:
    """Return the G and c of frame m.

    `host` is the sound less its mark. `patterns` is M x length x K.
    """
    M, length, K = patterns.shape
    order = 32
    span = max(1, 1024 // length) * length
    first = m * length // span * span
    times = np.arange(first, first + span + order)
    known = (times >= order) & (times < len(host))
    past = np.array([host[t - order : t + 1] for t in times[known]])
    moments = past.T @ past
    taps = np.linalg.inv(moments + 1e-11 * moments.trace() * np.eye(order + 1))[-1]
    taps /= taps[-1]
    innovations = np.zeros(len(times))
    innovations[known] = past @ taps
    window = np.ones(49)
    counts = ndimage.correlate1d(1.0 * known, window, mode="constant")
    sizes = ndimage.correlate1d(abs(innovations), window, mode="constant") / counts.clip(1)
    rows = slice(m * length - first, (m + 1) * length + order - first)
    weights = (0.58**0.5 * known / (sizes + floor))[rows]

    def whitened(frame: int) -> Floats:
        placed = np.zeros((3 * length + order, K))
        if 0 <= frame < M:
            placed[(frame - m + 1) * length :][:length] = patterns[frame]
        filtered = signal.lfilter(taps[::-1], 1, placed, axis=0)
        return np.asarray(weights[:, None] * filtered[length : 2 * length + order])

    noise = np.eye(length + order)
    for frame in m - 1, m + 1:
        doubts = 1 - soft[:, frame % M] ** 2
        noise += (whitened(frame) * doubts) @ whitened(frame).T
    matched = np.linalg.solve(noise, whitened(m)).T
    G = matched @ whitened(m)
    return G, matched @ (weights * innovations[rows]) + G @ soft[:, m]


def ratios(G: Floats, c: Floats, *, near: bool) -> Floats:
    """Return the ratios from every point; or if `near`, from those within two flips of the
    likeliest.
    """
    K = len(c)
    points = 1 - 2 * (np.arange(2**K)[:, None] >> np.arange(K) & 1)
    exponents = points @ c - np.einsum("pj,jk,pk->p", points, G, points) / 2
    flips = points != points[exponents.argmax()]
    llr = np.empty(K)
    for k in range(K):
        counted = flips.sum(1) - flips[:, k] <= (1 if near else K)
        plus, minus = (special.logsumexp(exponents[counted & (points[:, k] == b)]) for b in (1, -1))
        llr[k] = plus - minus
    return llr
