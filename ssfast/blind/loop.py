"""The alternation that M-IGLS, M-ISIC and "isd" share: fit a model to the bits, decode again."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..checks import Bits, Floats


class Model(Protocol):
    def fit(self, B: Bits) -> int:
        """Estimate V from B. Returns -1, or a row of B that depends on the earlier ones."""

    def detect(self) -> Bits:
        """Decode with the last fit. The next call may reuse the array."""

    def fingerprint(self) -> bytes:
        """Equal for two fits when the rounds after them will be the same."""

    def carriers(self) -> Floats:
        """V of the last fit."""

    def cost(self) -> float:
        """The negative log-likelihood of the last fit, for each block, up to a constant."""


def never_stop() -> bool:
    return False


class Run(NamedTuple):
    bits: Bits
    carriers: Floats  # fitted to `bits`
    iterations: int
    converged: bool
    cost: float


def random_bits(rng: np.random.Generator, K: int, M: int) -> Bits:
    packed = np.frombuffer(rng.bytes(-(-K * M // 8)), np.uint8)
    return 1 - 2 * np.unpackbits(packed, count=K * M).view(np.int8).reshape(K, M)


def fit_anew(model: Model, B: Bits, rng: np.random.Generator) -> bool:
    """Fit, first drawing anew any row that has collapsed onto others. Returns whether one had."""
    collapsed = False
    while (row := model.fit(B)) >= 0:
        B[row], collapsed = random_bits(rng, 1, B.shape[1])[0], True
    return collapsed


def alternate(
    model: Model,
    B: Bits,
    max_iter: int,
    rng: np.random.Generator,
    stopped: Callable[[], object] = never_stop,
) -> Run:
    """Alternate from B until nothing changes, the rounds repeat, or `max_iter` is reached."""
    fit_anew(model, B, rng)
    seen = {model.fingerprint(): 0}
    rounds, converged = 0, False
    while rounds < max_iter and not stopped():
        rounds += 1
        B = model.detect()
        collapsed = fit_anew(model, B, rng)
        earlier = seen.setdefault(model.fingerprint(), rounds)
        if earlier < rounds:
            converged = earlier == rounds - 1 and not collapsed
            break
    return Run(B, model.carriers(), rounds, converged, model.cost())
