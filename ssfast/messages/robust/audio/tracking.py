"""Follow the pattern's offset through a stretch, across cuts, joins and unmarked sound."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ....core.checks import Flags, Floats
from ....media.images.picture import Plane
from .levels import ROWS_A_HOP, ROWS_A_SECOND, Stretch, band_columns
from .pattern import BANDS, HOPS, HOPS_A_SECOND, AudioPattern
from .timing import Timing

STEP = 8  # hops. The offset may change between two steps
PHASES = 4  # offsets in a hop
NOWHERE = -1
# The pilots' match in a step, in standard deviations, that the likelihoods assume. Most marks give
# 2 or more, but a lower figure follows those as well, and fainter ones too.
_EXPECTED_MATCH = 0.8
_JUMP, _DRIFT = 9.0, 3.0  # in nats: the costs of a new offset, and of moving on to the next one
_LEAST_STEADY = 10.0  # in nats: a match of 4.5 standard deviations over the stretch
_UNEDITED_PRIOR = 8.0  # in nats, so that 2 standard deviations are enough at that one offset
_OVERFIT = 6.0  # in nats: what a path gains on a faint, steady mark by leaving out its worst steps
_SILENT = 0.05  # of the mean variance: a step with less counts for under half
# Down the rows: a low-pass to the pattern's band, and less of what the rows 30 ms away predict.
_FILTER = np.convolve([-0.06, 0, 0.56, 1, 0.56, 0, -0.06], [-0.15, 0, 0, 1, 0, 0, -0.15])


class Steps(NamedTuple):
    """Steps of sound in which the pilots were found, aligned with the pattern."""

    seconds: Floats  # n x 2: the start and the end of each
    hops: NDArray[np.int64]  # n x STEP: the pattern's hop in each frame
    levels: Plane  # n x STEP x BANDS

    @staticmethod
    def none() -> "Steps":
        levels = np.zeros((0, STEP, BANDS), np.float32)
        return Steps(np.zeros((0, 2)), np.zeros((0, STEP), np.int64), levels)

    def only(self, chosen: Flags) -> "Steps":
        return Steps(self.seconds[chosen], self.hops[chosen], self.levels[chosen])

    def followed_by(self, later: "Steps") -> "Steps":
        return Steps(
            np.concatenate([self.seconds, later.seconds]),
            np.concatenate([self.hops, later.hops]),
            np.concatenate([self.levels, later.levels]),
        )

    def folded(self) -> Floats:
        """Return the sum over the periods, as HOPS x BANDS."""
        in_hop = self.hops.ravel() == np.arange(HOPS)[:, None]
        return np.asarray(in_hop.astype(np.float32) @ self.levels.reshape(-1, BANDS), float)


def best_path(
    scores: Floats, jump: float, drift: float = np.inf
) -> tuple[float, NDArray[np.int64]]:
    """Choose by Viterbi's algorithm a state for each row of `scores`, or NOWHERE, which scores 0.

    Entering a state costs `jump`, or `drift` from a neighbouring one. Returns the total too.
    """
    rows, states = scores.shape
    totals = np.full((rows + 1, states), -np.inf)
    outside = np.zeros(rows + 1)
    beside = (np.arange(states) + np.array([[-1], [1]])) % states
    for n in range(rows):
        staying = np.maximum(totals[n], totals[n][beside].max(0) - drift)
        totals[n + 1] = np.maximum(staying, outside[n] - jump) + scores[n]
        outside[n + 1] = max(outside[n], totals[n + 1].max())
    path = np.empty(rows, np.int64)
    state = NOWHERE
    for n in reversed(range(rows)):
        if state == NOWHERE and outside[n + 1] > outside[n]:
            state = int(totals[n + 1].argmax())
        path[n] = state
        if state != NOWHERE:
            sources = [state, *beside[:, state], NOWHERE]
            costs = [0, drift, drift, jump]
            state = sources[np.argmax(np.append(totals[n, sources[:3]], outside[n]) - costs)]
    return float(outside[-1]), path


def _frames(residual: Plane, timing: Timing) -> Plane:
    """Return the levels at the pattern's own bands and times, as steps x STEP x PHASES x BANDS."""
    bands = ndimage.convolve1d(residual[:, band_columns(timing.pitch)], _FILTER, axis=0)
    steps = int(np.ceil(len(bands) * timing.speed / (ROWS_A_HOP * STEP)))
    rows = np.arange(steps * STEP * PHASES) * (ROWS_A_HOP / PHASES / timing.speed)
    below = np.minimum(rows.astype(int), len(bands))
    share = (rows % 1).astype(np.float32)[:, None]
    bands = np.pad(bands, ((0, 2), (0, 0)))
    frames = bands[below] * (1 - share) + bands[below + 1] * share
    return np.asarray(frames.reshape(steps, STEP, PHASES, BANDS))


def _matches(frames: Plane, pilots: Floats) -> tuple[Floats, Floats]:
    """Return the pilots' match in standard deviations, as steps x offsets, and each step's weight.

    Also each step's weight.

    At offset PHASES * h - p, the frames at phase p carry hop h, and then the next ones.
    """
    steps = len(frames)
    products = (frames.reshape(-1, BANDS) @ pilots.T.astype(np.float32)).reshape(-1, PHASES, HOPS)
    hops, phases = np.divmod(np.arange(PHASES * HOPS) + PHASES - 1, PHASES)
    numbers = np.arange(steps * STEP)[:, None]
    matches = products[numbers, PHASES - 1 - phases, (numbers + hops) % HOPS]
    matches = matches.reshape(steps, STEP, -1).sum(1)
    variances = np.mean(matches**2, axis=1, keepdims=True)
    weights = variances / (variances + _SILENT * variances.mean() + 1e-20)  # 0 in a silence
    return matches / np.sqrt(variances + 1e-20), weights


def _offsets(matches: Floats, weights: Floats, unedited: int) -> tuple[float, NDArray[np.int64]]:
    """Return the likeliest offset for each step, and their log-likelihood ratio.

    A mark that is too faint to follow may still show at one offset throughout, and above all at
    the one that it has in an `unedited` file.
    """
    scores = weights * _EXPECTED_MATCH * (matches - _EXPECTED_MATCH / 2)
    followed, path = best_path(scores, _JUMP, _DRIFT)
    sums = (weights * matches).sum(0)
    count = weights.sum() + 1e-20
    levels = np.clip(sums / count, 0, _EXPECTED_MATCH)
    steady = levels * (sums - levels * count / 2)
    steady[unedited] += _UNEDITED_PRIOR
    if steady.max() > max(followed - _OVERFIT, _LEAST_STEADY):
        return max(float(steady.max()), followed), np.full(len(path), steady.argmax())
    return followed, path


def tracked(stretch: Stretch, layout: AudioPattern, timing: Timing) -> tuple[float, Steps]:
    """Return the steps that hold pilots at this timing, and their log-likelihood ratio."""
    frames = _frames(stretch.residual, timing)
    unedited = round(stretch.start * HOPS_A_SECOND) % HOPS * PHASES
    likelihood, offsets = _offsets(*_matches(frames, layout.pilots), unedited)
    edges = np.arange(len(frames) + 1) * (STEP * ROWS_A_HOP / timing.speed)
    own = (stretch.own.start <= edges[:-1]) & (edges[:-1] < stretch.own.stop)
    steps = np.flatnonzero(own & (offsets != NOWHERE))
    hops, phases = np.divmod(offsets[steps] + PHASES - 1, PHASES)
    hops = ((hops + STEP * steps)[:, None] + np.arange(STEP)) % HOPS
    rows = np.minimum(np.stack([edges[steps], edges[steps + 1]], 1), len(stretch.residual))
    seconds = stretch.start + rows / ROWS_A_SECOND
    return likelihood, Steps(seconds, hops, frames[steps, :, PHASES - 1 - phases])
