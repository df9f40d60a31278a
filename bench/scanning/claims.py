"""Whether what `scan` prints is true. Give it files that no threshold was set on."""

import difflib
import heapq
import statistics
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.optimize import linear_sum_assignment
from scipy.stats import mannwhitneyu

import ssfast
from fixtures.other_marks import Recipe, Rng, mark_picture, random_bits, rows_of
from ssfast.bulk.ordered import ordered_map

from ..shared.report import Row, figure, report
from ..shared.settings import Settings
from .other_marks import READABLE, Job, lost

BANDS = (6, 22), (15, 15), (20, 16), (30, 20), (44, 12), (52, 12)  # start and L
CLEAN_TEXT = 0.01  # the BER of the true carriers
LEGIBLE = 0.6  # the share of the characters that are right


def _reported_text(rng: Rng, size: int) -> bytes:
    """Not the language reference, which the thresholds were set on."""
    pages = heapq.__about__, difflib.SequenceMatcher.__doc__, statistics.__doc__
    words = " ".join(map(str, pages)).encode("ascii", "ignore").split()
    first = int(rng.integers(len(words)))
    return np.resize(
        np.frombuffer(b" ".join(words[first:] + words[:first]), np.uint8), size
    ).tobytes()


def _drawn(rng: Rng, distortion_db: float) -> Recipe:
    start, L = BANDS[rng.integers(len(BANDS))]
    return Recipe(int(rng.choice([1, 2, 3, 4, 6, 8])), L, start, distortion_db)


def _row_rates(scan: ssfast.ScanResult, B: np.ndarray) -> np.ndarray:
    """Each found row against its own true one, or the nearest if they have run out."""
    if scan.bits.shape[1] != B.shape[1]:
        return np.full(len(scan.bits), 0.5)
    agreement = scan.bits[:, scan.marked].astype(float) @ B[:, scan.marked].T / scan.marked.sum()
    table = (1 - np.abs(agreement)) / 2
    rates = table.min(1)
    pairs = linear_sum_assignment(table)
    rates[pairs[0]] = table[pairs]
    return np.asarray(rates)


def _is_legible(payload: bytes, text: bytes) -> bool:
    start = np.frombuffer(payload[:200], np.uint8)
    places = np.lib.stride_tricks.sliding_window_view(np.frombuffer(text, np.uint8), len(start))
    return bool((places == start).mean(1).max() >= LEGIBLE)


def _claims(job: Job) -> Row:
    """Those that apply to one marked file, and whether each held."""
    rng = np.random.default_rng(job.seed)
    has_text = job.case % 2 == 1
    quality = int(rng.choice([0, 0, 0, 0, 95, 90, 85, 75]))
    recipe = _drawn(rng, float(rng.integers(21 if quality else 12, 31)))
    text = _reported_text(rng, 1 << 16)
    recipe = recipe._replace(
        payload=(lambda _, K, M: rows_of(text, K, M)) if has_text else random_bits
    )
    with tempfile.TemporaryDirectory() as folder:
        truth = mark_picture(job.cover, path := Path(folder, "marked.bmp"), recipe, rng)
        if quality:
            with Image.open(path) as image:
                image.save(path := Path(folder, "marked.jpg"), quality=quality)
        Y = ssfast.read_blocks(path, recipe.L, start=recipe.start)
        scan = ssfast.scan_file(path)
    keyed = ssfast.bit_error_rate(ssfast.decode(Y, truth.V).bits, truth.B)
    is_right = scan.text is not None and has_text and _is_legible(scan.payload, text)
    held: Row = {}
    if keyed <= READABLE:
        held["A readable mark is found, with the right K"] = len(scan.bits) == recipe.K
    if has_text and keyed < CLEAN_TEXT:
        held["Clean text is printed"] = is_right
    if scan.expected_ber is not None:
        rates = _row_rates(scan, truth.B)
        held["No trusted row has a fifth of its bits wrong"] = not (
            rates[scan.quality >= 0.5] > 0.2
        ).any()
        held["`expected_ber` is not under a third of the true rate"] = (
            rates.mean() <= 3 * scan.expected_ber + 0.005
        )
    if scan.text is not None and scan.quality.min() >= 0.5:
        held["Trusted text is right"] = is_right
    return held


def _score_of_faint_mark(job: Job) -> Row:
    rng = np.random.default_rng(job.seed)
    with tempfile.TemporaryDirectory() as folder:
        mark_picture(job.cover, path := Path(folder, "marked.bmp"), _drawn(rng, 15), rng)
        return {"score": ssfast.scan_file(path).score}


def run(settings: Settings) -> None:
    covers = settings.photographs
    paths = covers.paths
    count = 2 if settings.quick else 800
    jobs = [Job(n, paths[n % len(paths)], (settings.seed, n)) for n in range(count)]
    results = list(ordered_map(_claims, jobs, lost, None, None))
    faint = ordered_map(_score_of_faint_mark, jobs[:150], lost, None, None)
    marked_scores = [row["score"] for row in faint]
    clean_scores = [scan.score for scan in ssfast.scan_files(paths)]
    rows: list[Row] = []
    for claim in sorted({claim for held in results for claim in held}):
        verdicts = [held[claim] for held in results if claim in held]
        rows.append(
            {"Claim": claim, "Files": len(verdicts), "Held in, %": 100 * float(np.mean(verdicts))}
        )
    report(settings.out, "scan_claims", f"What scan claims, on {covers.label}", rows)
    pairs = len(marked_scores) * len(clean_scores)
    area = mannwhitneyu(marked_scores, clean_scores).statistic / pairs
    rows = [figure("Area under the ROC curve, marks at 15 dB against the covers", float(area))]
    report(settings.out, "scan_score", "The score", rows)
