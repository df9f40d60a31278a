"""Saved files, with nothing known."""

import json
import os

import numpy as np
import pytest
import soundfile
from PIL import Image

import ssfast
from fixtures.covers import generated_clip
from fixtures.marks import PAYLOADS, mark
from fixtures.protocol import image_trial
from fixtures.unmarked import UNMARKED, unmarked
from ssfast.media.samples import generated_cover, packaged_photograph

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot keep the comment")


@pytest.fixture
def marked(tmp_path):
    def make(*shape_and_level, cover=None, seed=0, **options):
        rng, cover = np.random.default_rng(seed), cover or packaged_photograph()
        return mark(cover, tmp_path / "marked.bmp", rng, *shape_and_level, **options)

    return make


@pytest.mark.parametrize(
    ("shape", "level", "start"),
    [((8, 8), 20, 56), ((12, 5), 22, 30), ((15, 6), 30, 9)],
)
def test_the_band_the_carriers_and_the_bits_are_found(marked, shape, level, start):
    truth = marked(shape, level, start=start)
    scan = ssfast.scan_file(truth.path)
    assert truth.recovered(scan.bits) and scan.marked.mean() > 0.98 and scan.quality.min() >= 0.5
    assert (
        abs(scan.start - start) <= 1
        and abs(scan.L - shape[0]) <= 1
        and len(scan.carriers) == scan.L
    )
    ber = truth.row_errors(scan.bits).sum() / truth.B.size
    assert ber / 2 - 0.002 < scan.expected_ber < 2 * ber + 0.002


def test_one_carrier_is_found_within_its_band(marked):
    """Its smallest entries do not show, and a carrier of a few large ones may be doubted."""
    truth = marked((8, 1), 24, start=40)
    scan = ssfast.scan_file(truth.path)
    assert truth.recovered(scan.bits) and scan.start >= 39 and scan.start + scan.L <= 49


@pytest.mark.parametrize("share", [0.25, 0.7])
def test_a_short_payload_is_found_with_its_blocks(marked, share):
    truth = marked((8, 4), 24, share=share)
    for found in (
        ssfast.scan_file(truth.path),
        ssfast.decode_blind(ssfast.read_blocks(truth.path, 8), 4),
    ):
        assert truth.recovered(found.bits)
        assert (found.marked != (np.arange(4800) < truth.B.shape[1])).mean() < 0.01


@pytest.mark.parametrize("payload", list(PAYLOADS)[1:])
@pytest.mark.parametrize("K", [4, 8])
def test_a_payload_that_is_not_random_is_recovered_or_doubted(marked, payload, K):
    truth = marked((12, K), 28, payload=payload)
    scan = ssfast.scan_file(truth.path)
    if payload == "text":  # a lone capital can be written in several ways
        wrong = np.frombuffer(scan.payload, np.uint8) != np.packbits(truth.B.T > 0)
        assert wrong.mean() < 0.05 and scan.quality.min() >= 0.5
    else:
        assert truth.recovered(scan.bits) or (K == 8 and scan.quality.max(initial=0) < 0.5)


@pytest.mark.parametrize("L", [8, 63])
@pytest.mark.parametrize("slope", [0, 0.2])
def test_rounding_in_a_smooth_cover_is_not_taken_for_carriers(tmp_path, marked, L, slope):
    Image.fromarray(np.uint8(70 + slope * np.add.outer(np.arange(256), np.arange(256) / 2))).save(
        tmp_path / "a.png"
    )
    truth = marked((8, 4), 30, cover=tmp_path / "a.png")
    assert truth.recovered(ssfast.decode_blind(ssfast.read_blocks(truth.path, L)).bits)


def test_clipping_at_white_is_not_taken_for_carriers(tmp_path, marked):
    Image.fromarray(np.minimum(generated_cover().astype(int) + 110, 255).astype(np.uint8)).save(
        tmp_path / "a.png"
    )
    truth = marked((12, 4), 28, cover=tmp_path / "a.png")
    assert truth.recovered(ssfast.scan_file(truth.path).bits)


@pytest.mark.parametrize("quality", [95, 90, 75, 50])
def test_jpeg_gives_the_bits_or_a_low_quality(tmp_path, marked, quality):
    truth = marked((8, 4), 30, start=28)
    Image.open(truth.path).save(tmp_path / "a.jpg", quality=quality)
    scan, truth = ssfast.scan_file(tmp_path / "a.jpg"), truth._replace(path=tmp_path / "a.jpg")
    assert quality < 90 or truth.recovered(scan.bits)
    assert (truth.row_errors(scan.bits)[scan.quality >= 0.5] < 0.15 * 4800).all()


@pytest.mark.parametrize("constant", [4, 1e9])
def test_a_constant_changes_nothing(marked, constant):
    truth = marked((8, 8), 24)
    assert truth.recovered(ssfast.decode_blind(ssfast.read_blocks(truth.path, 8) + constant).bits)


def test_many_carriers_in_the_whole_band():
    trial = image_trial(
        ssfast.read_blocks(packaged_photograph(), 63), 32, 24, np.random.default_rng(0)
    )
    allowed = 1.3 * trial.errors(ssfast.decode(trial.Y, trial.V).bits) + 30
    assert trial.errors(ssfast.decode_blind(trial.Y).bits, align=True) <= allowed


@pytest.mark.parametrize("kind", UNMARKED)
def test_nothing_is_found_in_unmarked_pictures(tmp_path, kind):
    """About one halftone in a hundred is found, but as doubtful."""
    scans = []
    for seed in range(6):
        unmarked(kind, seed).save(tmp_path / "a.pgm")
        scans.append(ssfast.scan_file(tmp_path / "a.pgm"))
    found = [scan for scan in scans if scan.found]
    assert len(found) <= (kind == "halftone") and all(scan.quality.min() < 0.5 for scan in found)


def test_audio_and_a_file_too_long_to_hold_in_the_sample(tmp_path, marked):
    soundfile.write(tmp_path / "a.wav", generated_clip(0, 40), 44_100)
    assert not ssfast.scan_file(tmp_path / "a.wav").found
    truth = mark(
        tmp_path / "a.wav",
        tmp_path / "b.wav",
        np.random.default_rng(0),
        (10, 4),
        -35,
        start=30,
        share=0.1,
    )
    scan = ssfast.scan_file(truth.path)
    assert truth.recovered(scan.bits) and (scan.start, scan.L) == (30, 10)
    assert scan.marked.mean() == pytest.approx(0.1, abs=0.002)


def test_the_command_reports_saves_and_resumes(tmp_path, run, marked, cover):
    truth = marked((8, 4), 32, share=0.5)
    os.mkdir("in")
    os.rename(truth.path, "in/b.bmp")
    os.rename(cover, "in/a.png")
    status, out, _ = run("scan", "in", "-o", "found")
    assert status == 0 and out.startswith(
        "in/a.png: nothing found\nin/b.bmp: found K = 4 in coefficients 56 to 63, 50%"
    )
    bits, blocks = np.load("found/b.bmp.npy"), np.load("found/b.bmp.marked.npy")
    packed = np.unpackbits(np.fromfile("found/b.bmp.bin", np.uint8), count=4 * blocks.sum())
    assert (packed.reshape(-1, 4).T == (bits[:, blocks] > 0)).all() and truth.row_errors(
        bits
    ).sum() < 30
    assert (
        np.load("found/b.bmp.carriers.npy").shape == (8, 4)
        and Image.open("found/b.bmp.scan.png").width
    )
    assert not [name for name in os.listdir("found") if name.startswith("a.png")]

    assert "--resume" in run("scan", "in", "-o", "found")[2]
    (tmp_path / "in" / "c.png").touch()
    status, out, _ = run("scan", "./in", "-o", "found", "--resume", "--json")
    assert status == 2 and json.loads(out)["error"] == "the file is empty"
    assert run("scan", "in/a.png")[0] == 1
