"""Rerun the paper's experiments: images and audio, with and without the carriers."""

import numpy as np

from ssfast.media.kinds import Kind, describe

from ..covers import covers_of
from ..report import Row, report, write_csv
from ..settings import Settings, parse, parser_with_settings
from .experiments import LEVELS, TABLE_1, run_shape
from .plots import plot
from .statistics import comparisons, gaps_against_defect, points

DRAWS = {False: 20, True: 5}  # of carriers for each cover and level: non-blind, blind


def _medium(medium: Kind, settings: Settings) -> tuple[list[Row], list[Row]]:
    """Returns its rows of Table 1, and of the claims."""
    rng, quick, out = np.random.default_rng(settings.seed), settings.quick, settings.out
    levels, claims = LEVELS[medium][:: 3 if quick else 1], []
    with covers_of(
        medium, settings.covers if medium == "image" else settings.audio, quick
    ) as covers:
        for blind, name in (True, "blind"), (False, "non-blind"):
            draws = 2 if quick else DRAWS[blind]
            experiment = [
                run_shape(medium, blind, shape, covers.paths, levels, draws, rng)
                for shape in TABLE_1[medium]
            ]
            stem = f"{medium}_{name.replace('-', '')}"
            rows = [row | {"covers": covers.label} for part in experiment for row in points(part)]
            write_csv(out / f"{stem}.csv", rows)
            title = f"{medium.capitalize()}, {name}: {covers.label}, {draws} draws of V for each"
            plot(experiment, medium, title, out / f"{stem}.png")
            claims += comparisons(medium, experiment)
        if medium == "image":
            rows = gaps_against_defect(covers.paths, draws, rng)
            report(out, "defect_gaps", f"BER against the defect, on {covers.label}", rows)
    table = [
        {"L x K": "{} x {}".format(*curves.shape), "paper": f"{TABLE_1[medium][curves.shape]:.4f}"}
        | {f"our {f.__name__}": f"{f(curves.defects):.4f}" for f in (np.mean, np.min, np.max)}
        for curves in experiment
    ]
    return table, claims


def main() -> None:
    parser = parser_with_settings("python -m bench.paper", __doc__)
    settings, _ = parse(parser)
    try:
        image, audio = _medium("image", settings), _medium("audio", settings)
    except (ValueError, OSError) as error:
        parser.error(describe(error))
    report(settings.out, "table1", "Table 1: orthogonality defects", image[0] + audio[0])
    title = "Ratio of errors (levels at which the first has fewer)"
    report(settings.out, "claims", title, image[1] + audio[1])


if __name__ == "__main__":
    main()
