"""The four experiments: which methods run, on which trials."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ssfast
from ssfast.blind.api import BlindMethod
from ssfast.checks import Bits, Floats
from ssfast.detection import options
from ssfast.scheme import CarrierKind

from ..protocol import AUDIO_NOISE, IMAGE_NOISE, Trial, marked
from ..report import progress

Method = Callable[[Trial], Bits]

TABLE_1 = {
    "image": {(8, 8): 1.6887, (12, 10): 1.3819, (15, 12): 1.3475},
    "audio": {(10, 4): 1.0892, (12, 6): 1.1417, (15, 8): 1.1695},
}
LEVELS: dict[str, list[float]] = {
    "image": list(range(24, 39, 2)),
    "audio": [tenths / 10 for tenths in range(5, 13)],
}
AUDIO_FRAMES = 4096  # as many blocks as a 512 x 512 image has


def _known(method: options.Method, whitening: str | None = None) -> Method:
    def run(trial: Trial) -> Bits:
        Y, V, _, Rz = trial
        noise_cov = Y @ Y.T / Y.shape[1] if whitening == "Ry" else Rz if whitening else None
        return ssfast.decode(Y, V, method=method, noise_cov=noise_cov).bits

    return run


def _blind(method: BlindMethod) -> Method:
    return lambda trial: ssfast.decode_blind(trial.Y, trial.V.shape[1], method=method).bits


BOUNDS = {"SMI-MMSE": _known("mmse"), "Ideal-MMSE": _known("mmse", "Rz")}
NON_BLIND = {
    "ZF": _known("zf", "Ry"),
    "SIC": _known("sic", "Ry"),
    **BOUNDS,
    "SD with Ry": _known("sd", "Ry"),
    "SD with true Rz": _known("sd", "Rz"),
    "SD, our default": _known("sd"),
}
BLIND = {
    "JADE": _blind("jade"),
    "M-IGLS": _blind("igls"),
    "M-ISIC": _blind("isic"),
    "ISD, our default": _blind("isd"),
}


class Curves(NamedTuple):
    """One shape of one experiment."""

    shape: tuple[int, int]
    levels: list[float]
    errors: dict[str, Floats]  # for each method: levels x covers x draws
    bits: Floats  # in one trial of each cover
    defects: list[float]


def carriers_near(
    L: int, K: int, kind: CarrierKind, defect: float, rng: np.random.Generator
) -> Floats:
    """Unit carriers whose orthogonality defect is within 1% of `defect`."""
    while True:
        V = ssfast.make_carriers(L, K, distortion_db=0, kind=kind, seed=rng)
        if abs(ssfast.orthogonality_defect(V) / defect - 1) < 0.01:
            return V


def host(path: Path, medium: str, L: int) -> Floats:
    X = ssfast.read_blocks(path, L)
    first = max(0, X.shape[1] - AUDIO_FRAMES) // 2
    return X if medium == "image" else X[:, first : first + AUDIO_FRAMES]


def run_shape(
    medium: str,
    blind: bool,
    shape: tuple[int, int],
    paths: list[Path],
    levels: list[float],
    draws: int,
    rng: np.random.Generator,
) -> Curves:
    (L, K), image = shape, medium == "image"
    methods = BLIND | BOUNDS if blind else NON_BLIND
    errors: dict[str, Floats] = {
        name: np.zeros((len(levels), len(paths), draws)) for name in methods
    }
    hosts, defects = [host(path, medium, L) for path in paths], []
    title = f"{medium}, {'blind' if blind else 'non-blind'}, {L} x {K}"
    for cover, draw in progress(np.ndindex(len(paths), draws), title):
        for number, level in enumerate(levels):
            V = carriers_near(L, K, "gaussian" if image else "binary", TABLE_1[medium][shape], rng)
            defects.append(ssfast.orthogonality_defect(V))
            V *= 10 ** (level / 20) if image else level * L**0.5
            trial = marked(hosts[cover], V, IMAGE_NOISE if image else AUDIO_NOISE, rng)
            for name, method in methods.items():
                errors[name][number, cover, draw] = trial.errors(method(trial), align=name in BLIND)
    return Curves(shape, levels, errors, np.array([K * X.shape[1] for X in hosts]), defects)
