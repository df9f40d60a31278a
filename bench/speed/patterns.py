"""The time and the memory that long patterns take."""

import tracemalloc
from functools import partial

import numpy as np
from PIL import Image

import ssfast
from fixtures.patterns import as_pixels, fixed_filter_bits, in_pixels

from ..shared.report import figure, report
from ..shared.settings import Settings
from ..shared.timing import race


def run(settings: Settings) -> None:
    rng = np.random.default_rng(settings.seed)
    pixels = np.asarray(Image.open(settings.photographs.paths[0]).convert("L"))
    side, large = (64, 128) if settings.quick else (512, 2832)
    rows = []
    for K in 32, 128:
        patterns = in_pixels(rng, K, (side, side))
        cover = np.pad(pixels, (0, side), "symmetric")[:side, :side]
        marked = as_pixels(cover + 0.1 * patterns.sum(0))
        ours = partial(ssfast.decode_patterns, marked, patterns, soft=True, workers=1)
        seconds, fixed = race(ours, partial(fixed_filter_bits, marked[None], patterns), rounds=3)
        rows.append(figure(f"{side} x {side}, K = {K}: ms", 1e3 * seconds))
        rows.append(figure("The same, over the mean time of a fixed filter", 4 * seconds / fixed))
    chips = rng.integers(-1, 2, (32, large, large), np.int8)
    cover = np.pad(pixels, (0, large), "symmetric")[:large, :large]
    marked = as_pixels(cover + chips.sum(0, dtype=np.float32))
    tracemalloc.start()
    ssfast.decode_patterns(marked, chips)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    rows.append(figure(f"{large} x {large}, K = 32, int8: peak MB allocated", peak / 1e6))
    report(settings.out, "patterns_speed", "The cost of long patterns", rows)
