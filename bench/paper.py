"""Rerun the paper's experiments: images and audio, with and without the carriers."""

import numpy as np

import ssfast
from ssfast.media.kinds import Kind, describe
from ssfast.study import error_rates, plots
from ssfast.study.running import Row

from .covers import Covers, covers_of
from .problems import skewed
from .report import progress, report, write_csv
from .settings import Settings, parse, parser_with_settings

TABLE_1 = {
    "image": {(8, 8): 1.6887, (12, 10): 1.3819, (15, 12): 1.3475},
    "audio": {(10, 4): 1.0892, (12, 6): 1.1417, (15, 8): 1.1695},
}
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


def _comparisons(medium: str, rows: list[Row]) -> list[Row]:
    """For each shape: the ratio of all errors, and at how many levels the first has fewer."""
    claims = []
    for pair in (pair for pair in CLAIMS if set(pair) <= {row["method"] for row in rows}):
        claim: Row = {"medium": medium, "errors of": pair[0], "over those of": pair[1]}
        for size, (L, _) in zip(("small", "middle", "large"), TABLE_1[medium], strict=True):
            ours, theirs = (
                np.array([r["errors"] for r in rows if (r["method"], r["L"]) == (name, L)])
                for name in pair
            )
            ratio = ours.sum() / theirs.sum() if theirs.any() else np.nan
            claim[f"{size} shape"] = f"{ratio:.2f} ({(ours < theirs).sum()}/{len(ours)})"
        claims.append(claim)
    return claims


def _gaps_against_defect(covers: Covers, draws: int, seed: int) -> list[Row]:
    """8 x 8 at 24 dB, from orthogonal carriers to ever more skewed ones."""
    rng, table = np.random.default_rng(seed), []
    for skew in progress((1, 2, 4, 8, 16), "defects"):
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
            {"defect": float(np.mean(list(map(ssfast.orthogonality_defect, carriers)))), **means}
        )
    return table


def _medium(medium: Kind, settings: Settings) -> list[Row]:
    quick, out, claims = settings.quick, settings.out, []
    levels = ([24, 30] if medium == "image" else [5, 9]) if quick else None
    with covers_of(
        medium, settings.covers if medium == "image" else settings.audio, quick
    ) as covers:
        for name, methods, draws in ("blind", BLIND, 3), ("non-blind", KEYED, 20):
            draws, stem, rows = 1 if quick else draws, f"{medium}_{name.replace('-', '')}", []
            for (L, K), defect in progress(TABLE_1[medium].items(), stem):
                rows += _rates(
                    methods,
                    covers,
                    draws,
                    L=L,
                    K=K,
                    defect=defect,
                    distortion_db=levels,
                    seed=settings.seed,
                )
            write_csv(out / f"{stem}.csv", [row | {"covers": covers.label} for row in rows])
            title = f"{medium.capitalize()}, {name}: {covers.label}, {draws} draws of V for each"
            plots.errors(rows, out / f"{stem}.png", title)
            claims += _comparisons(medium, rows)
        if medium == "image":
            rows = _gaps_against_defect(covers, draws, settings.seed)
            report(out, "defect_gaps", f"BER against the defect, on {covers.label}", rows)
    return claims


def main() -> None:
    parser = parser_with_settings("python -m bench.paper", __doc__)
    settings, _ = parse(parser)
    try:
        claims = _medium("image", settings) + _medium("audio", settings)
    except (ValueError, OSError) as error:
        parser.error(describe(error))
    report(settings.out, "claims", "Ratio of errors (levels at which the first has fewer)", claims)


if __name__ == "__main__":
    main()
