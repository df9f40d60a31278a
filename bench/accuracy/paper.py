"""Rerun the paper's experiments: images and audio, with and without the carriers."""

import numpy as np

import ssfast
from ssfast.media.kinds import Kind
from ssfast.study import error_rates, plots
from ssfast.study.running import Row

from ..shared.covers import Covers
from ..shared.problems import skewed
from ..shared.report import progress, report, write_csv
from ..shared.settings import Settings

TABLE_1 = {
    "image": {(8, 8): 1.6887, (12, 10): 1.3819, (15, 12): 1.3475},
    "audio": {(10, 4): 1.0892, (12, 6): 1.1417, (15, 8): 1.1695},
}
QUICK_LEVELS = {"image": [24], "audio": [5]}
KEYED = {
    "zf:Ry": "ZF",
    "sic:Ry": "SIC",
    "mmse": "SMI-MMSE",
    "mmse:Rz": "Ideal-MMSE",
    "sd:Ry": "SD with Ry",
    "sd:Rz": "SD with true Rz",
    "sd": "SD, our default",
    "sd:local": "SD, local model",
}
BLIND = {"jade": "JADE", "igls": "M-IGLS", "isic": "M-ISIC", "isd": "ISD, our default"}
BLIND |= {bound: KEYED[bound] for bound in ("mmse", "mmse:Rz")}
# Each pair says that the first makes fewer errors than the second.
CLAIMS = [
    ("SIC", "ZF"),
    ("SD with Ry", "SMI-MMSE"),
    ("SD with Ry", "Ideal-MMSE"),
    ("SD, our default", "Ideal-MMSE"),
    ("SD, our default", "SD with Ry"),
    ("SD, local model", "SD with true Rz"),
    ("M-ISIC", "M-IGLS"),
    ("M-IGLS", "JADE"),
    ("ISD, our default", "M-ISIC"),
    ("ISD, our default", "SMI-MMSE"),
]


def _rates(names: dict[str, str], covers: Covers, draws: int, **options: object) -> list[Row]:
    """Every method sees the same trials, whatever its count of errors."""
    blocks = sum(min(ssfast.read_blocks(path, 1).shape[1], 4096) for path in covers.paths)
    K = options.get("K") or np.asarray(options["V"]).shape[1]
    limits = {"min_errors": 10**15, "max_bits": draws * blocks * K}  # type: ignore[operator]
    rows = error_rates(methods=names, covers=covers.paths, **limits, **options)  # type: ignore[arg-type]
    return [row | {"method": names[row["method"]]} for row in rows]


def _compared(rows: list[Row], pair: tuple[str, str]) -> str:
    """For each shape, the ratio of all errors; then the points at which the first has fewer."""
    experiment = "non-blind" if pair[0] in KEYED.values() else "blind"
    own = [row for row in rows if row["experiment"] == experiment]
    shapes = len({row["L"] for row in own})
    first, second = (
        np.reshape([row["errors"] for row in own if row["method"] == name], (shapes, -1))
        for name in pair
    )
    ratios = ", ".join(f"{ratio:.2f}" for ratio in first.sum(1) / np.maximum(second.sum(1), 1))
    return f"{ratios} ({(first < second).sum()} of {first.size})"


def _gaps_against_defect(covers: Covers, skews: list[int], draws: int, seed: int) -> list[Row]:
    """8 x 8 at 24 dB, from orthogonal carriers to ever more skewed ones."""
    rng = np.random.default_rng(seed)
    table = []
    for skew in progress(skews, "defects"):
        carriers = [skewed(rng.standard_normal((8, 8)), skew) for _ in range(draws)]
        rows = [
            row
            for n, V in enumerate(carriers)
            for row in _rates(KEYED, covers, 1, V=V, distortion_db=24, seed=n, workers=1)
        ]
        means = {
            name: float(np.mean([r["ber"] for r in rows if r["method"] == name]))
            for name in KEYED.values()
        }
        table.append(
            {"Defect": float(np.mean(list(map(ssfast.orthogonality_defect, carriers)))), **means}
        )
    return table


def _experiments(medium: Kind, covers: Covers, settings: Settings) -> list[Row]:
    """The rows of both: without the carriers, and with them."""
    quick = settings.quick
    levels = QUICK_LEVELS[medium] if quick else None
    both = []
    for name, methods, usual_draws in ("blind", BLIND, 3), ("non-blind", KEYED, 20):
        draws = 1 if quick else usual_draws
        stem = f"{medium}_{name.replace('-', '')}"
        shapes = list(TABLE_1[medium].items())[: 1 if quick else None]
        rows = []
        for (L, K), defect in progress(shapes, stem):
            given = {"L": L, "K": K, "defect": defect, "distortion_db": levels}
            rows += _rates(methods, covers, draws, seed=settings.seed, **given)
        write_csv(settings.out / f"{stem}.csv", rows)
        title = f"{medium.capitalize()}, {name}: {covers.label}, {draws} draws of V for each"
        plots.save(plots.errors(rows, title), settings.out / f"{stem}.png")
        both += [row | {"experiment": name} for row in rows]
    return both


def run(settings: Settings) -> None:
    grey = settings.photographs.grey()
    images = _experiments("image", grey, settings)
    audio = _experiments("audio", settings.clips, settings)
    rows = [
        {
            "Errors of": pair[0],
            "Over those of": pair[1],
            "Images": _compared(images, pair),
            "Audio": _compared(audio, pair),
        }
        for pair in CLAIMS
    ]
    report(settings.out, "claims", "Ratios of errors, for each shape", rows)
    skews = [2] if settings.quick else [1, 2, 4, 8, 16]
    rows = _gaps_against_defect(grey, skews, 1 if settings.quick else 20, settings.seed)
    report(settings.out, "defect_gaps", f"BER against the defect, on {grey.label}", rows)
