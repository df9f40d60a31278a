"""How time and memory grow with workers and blocks, and what a process pays before its answer."""

import tempfile
import tracemalloc
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import ssfast
from fixtures.processes import python_cost
from ssfast.media.samples import generated_cover

from ..shared.problems import SMALL_SHAPES, Problem, draw
from ..shared.report import Row, figure, report
from ..shared.settings import Settings
from ..shared.timing import race


def _two_workers(settings: Settings) -> list[Row]:
    gains = []
    for number in range(1 if settings.quick else 5):
        problem = draw(32, 24, 512 if settings.quick else 65_536, 0.01, settings.seed + number)
        quarter = problem.Y[:, : problem.Y.shape[1] // 4]  # made harder, so that shares are uneven
        quarter += problem.sigma * np.random.default_rng(number).standard_normal(quarter.shape)
        with ThreadPoolExecutor(2) as pool:
            both = partial(pool.map, Problem.decode, [problem] * 2)
            calls = problem.decode, partial(problem.decode, workers=2), lambda: list(both())  # noqa: B023
            one, two, apart = race(*calls, rounds=15)
        gains.append((one / two, 2 * one / apart))
    shared, ceiling = np.median(gains, axis=0)
    return [
        figure('two workers / one, "sd" 32 x 24, uneven blocks', shared),
        figure("two separate calls at once / one: what the machine gives", ceiling),
    ]


def _prepared(settings: Settings, method: str, L: int, K: int) -> Row:
    Y, V, sigma = draw(L, K, 1 << (14 if settings.quick else 20), 0.01, settings.seed)
    decoder = ssfast.Decoder(V, method=method, noise_cov=sigma**2, workers=1)
    images = [part.copy() for part in np.split(Y, Y.shape[1] // 4096, axis=1)]
    bulk, singly = race(partial(decoder.decode, Y), lambda: deque(map(decoder.decode, images), 0))
    return figure(f'rate at 4,096 blocks / bulk rate, "{method}" {L} x {K}', bulk / singly)


def _growth(settings: Settings) -> list[Row]:
    M = 1 << (10 if settings.quick else 20)
    large = draw(8, 8, 10 * M, 0.01, settings.seed)
    # Ten different arrays, so that the small case cannot sit in the cache when the large cannot.
    parts = [large._replace(Y=part.copy()) for part in np.split(large.Y, 10, axis=1)]
    whole, tenths = race(large.decode, lambda: [part.decode() for part in parts])
    tracemalloc.start()
    result = ssfast.decode(large.Y, large.V, noise_cov=large.sigma**2)
    extra = tracemalloc.get_traced_memory()[1] - result.bits.nbytes - 10 * M
    tracemalloc.stop()
    return [
        figure(f'time for {10 * M:,} blocks / time for {M:,}, "sd" 8 x 8', 10 * whole / tenths),
        figure(f"peak MB allocated beyond the result, {10 * M:,} blocks", extra / 1e6),
    ]


def _start_up(quick: bool) -> list[Row]:
    repeats = range(1 if quick else 5)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        V = ssfast.make_carriers(8, 8)
        Image.fromarray(generated_cover()).save(image := folder / "image.png")
        X = ssfast.read_blocks(image, 8)
        B = np.random.default_rng(0).choice([-1, 1], (8, X.shape[1]))
        ssfast.write_blocks(image, image, ssfast.embed(X, V, B), overwrite=True)
        np.save(folder / "V.npy", V)
        words = "decode", image, "--carriers", folder / "V.npy", "-o", folder / "B.npy"
        empty_cache = {} if quick else {"NUMBA_CACHE_DIR": scratch}
        decode = partial(python_cost, "-m", "ssfast", *words, **empty_cache)
        cold = decode()
        warm = min(decode() for _ in repeats)
    usage = min(python_cost("-m", "ssfast", "--help") for _ in repeats)
    return [
        figure("seconds for ssfast decode on one image, empty cache", cold.seconds),
        figure("seconds for it in a later process", warm.seconds),
        figure("peak MB of that process", warm.megabytes),
        figure("seconds for ssfast --help", usage.seconds),
    ]


def run(settings: Settings) -> None:
    prepared = [
        _prepared(settings, m, *shape) for m in ("sd", "sic") for shape in SMALL_SHAPES[::2]
    ]
    rows = [*_two_workers(settings), *prepared, *_growth(settings), *_start_up(settings.quick)]
    report(settings.out, "scaling", "Scaling, memory and start-up", rows)
