"""What an analyst is told: scores, doubts, and files that cannot be judged."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from PIL import Image
from scipy.signal import lfilter

import ssfast
from fixtures.covers import generated_clip
from fixtures.marks import mark
from fixtures.other_marks import prose, rows_of
from ssfast.blind.readout import RecoveredMark, with_order_settled
from ssfast.media.framing import Framing
from ssfast.media.samples import packaged_photograph
from ssfast.media.source import Source
from ssfast.scanning import refinement
from ssfast.scanning.excerpts import excerpt_of
from ssfast.scanning.find import _innovation, find_in
from ssfast.scanning.payload.text import is_text
from ssfast.scanning.thorough import read_locally
from ssfast.scanning.views import BlockView

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot keep the comment")


def marked(path, level, **options):
    rng = np.random.default_rng(0)
    return mark(packaged_photograph(), Path(path), rng, (8, 4), level, **options)


def test_scores_rank_a_find_over_a_faint_mark_over_none(tmp_path):
    cover, rng = tmp_path / "cover.bmp", np.random.default_rng(0)
    Image.fromarray(rng.normal(128, 3, (512, 512)).round().astype(np.uint8)).save(cover)
    clear, faint = (mark(cover, tmp_path / f"{db}.bmp", rng, (8, 4), db).path for db in (24, 13))
    scans = [ssfast.scan_file(path) for path in (clear, faint, cover)]
    assert [scan.found for scan in scans] == [True, False, False]
    assert 2 >= scans[0].score > 1 > scans[1].score > scans[2].score > 0


def test_the_command_tells_doubtful_finds_and_small_files_apart(run, monkeypatch):
    Path("in").mkdir()
    marked("in/clear.bmp", 24)
    mark(packaged_photograph(), Path("in/unsure.bmp"), np.random.default_rng(0), (8, 3), 28)

    def unsure_of_three_rows(find):
        reading = read_locally(find)
        return reading._replace(quality=np.full(3, 0.4)) if len(reading.bits) == 3 else reading

    monkeypatch.setattr("ssfast.scanning.scan.read_locally", unsure_of_three_rows)
    Image.open(packaged_photograph()).resize((100, 100)).save("in/small.bmp")
    status, out, err = run("scan", "in", "-o", "found", "--workers", 1)
    records = list(map(json.loads, Path("found/scan.jsonl").read_text().splitlines()))
    doubtful = [record for record in records if record["doubtful"]]
    assert status == 0 and len(doubtful) == 1 and "1 doubtful" in err
    assert all(record["expected_ber"] >= 0.149 for record in doubtful)
    assert "small.bmp: too small to judge" in out and "1 too small" in err
    assert [record["score"] is None for record in records] == [False, True, False]
    assert "are saved in found" in out


@pytest.mark.parametrize(("K", "start"), [(1, 6), (2, 6), (4, 6), (4, 44)])
def test_text_is_not_taken_for_the_cover(tmp_path, K, start):
    X = ssfast.read_blocks(packaged_photograph(), 20, start=start)
    text = prose(np.random.default_rng(K), K * X.shape[1] // 8)
    V = ssfast.make_carriers(20, K, distortion_db=28)
    Y = X + V @ rows_of(text, K, X.shape[1])
    ssfast.write_blocks(packaged_photograph(), tmp_path / "m.bmp", Y, start=start)
    payload = ssfast.scan_file(tmp_path / "m.bmp").payload
    assert sum(ours == true for ours, true in zip(payload, text, strict=True)) > 0.9 * len(text)


def test_a_short_cycle_of_letters_is_no_text():
    assert is_text(np.frombuffer(prose(np.random.default_rng(0), 200), np.uint8))
    assert not is_text(np.frombuffer(b"ele" * 5 + b"at in so " + b"nel" * 60, np.uint8))


@pytest.mark.parametrize(("error_rate", "trusted"), [(0.02, 2), (0.05, 1)])
def test_a_text_with_many_wrong_letters_is_doubtful(tmp_path, monkeypatch, error_rate, trusted):
    def with_that_rate(find):
        return find.reading._replace(error_rates=np.full(2, error_rate))

    cover, rng = tmp_path / "cover.bmp", np.random.default_rng(0)
    Image.fromarray(rng.normal(128, 3, (512, 512)).round().astype(np.uint8)).save(cover)
    V = ssfast.make_carriers(16, 2, distortion_db=24)
    Y = ssfast.read_blocks(cover, 16) + V @ rows_of(prose(rng, 1024), 2, 4096)
    ssfast.write_blocks(cover, tmp_path / "m.bmp", Y)
    monkeypatch.setattr("ssfast.scanning.scan.read_locally", with_that_rate)
    scan = ssfast.scan_file(tmp_path / "m.bmp")
    assert scan.text and (scan.quality >= 0.5).sum() == trusted


def test_the_picture_shows_each_row_as_the_blocks_lie(tmp_path, monkeypatch):
    from matplotlib.figure import Figure

    from ssfast.scanning.figure import draw
    from ssfast.scanning.scan import scan

    figures = []
    monkeypatch.setattr(
        Figure, "savefig", lambda self, path, dpi: figures.append(self) or Path(path).touch()
    )
    result, find, _ = scan(marked(tmp_path / "m.bmp", 28).path, thorough=False)
    draw(result, find, "m.bmp", tmp_path / "m.png")
    (axes,) = (axes for axes in figures[0].axes if axes.get_title() == "The bits of row 1")
    assert (axes.images[0].get_array() == result.bits[1].reshape(75, 64)).all()
    bars = figures[0].axes[0].patches
    assert [round(bar.get_center()[0]) for bar in bars] == list(range(56, 64))


def test_a_find_that_is_off_its_marks_grid_is_doubtful(tmp_path):
    cover, rng = tmp_path / "cover.bmp", np.random.default_rng(0)
    Image.fromarray(rng.normal(128, 2, (512, 512)).round().astype(np.uint8)).save(cover)
    path = mark(cover, tmp_path / "m.bmp", rng, (20, 2), 30, start=20).path
    Image.open(path).crop((3, 0, 512, 512)).save(path)
    for left, is_trusted in (5, True), (1, False):
        find = find_in(excerpt_of(Source.of(path)), BlockView(Framing(origin=(0, left))))
        assert find.reading.quality.min() > 0.5
        assert (refinement.doubted_if_off_grid(find).reading.quality.max() > 0.5) == is_trusted


def test_a_view_with_another_count_must_not_have_less_even_carriers():
    def find(lengths, error_rate):
        reading = SimpleNamespace(marked=np.ones(500, bool))
        return SimpleNamespace(V=np.diag(lengths), error_rate=error_rate, reading=reading)

    first = find([9, 10, 10], 0.02)
    assert not refinement._is_better(find([9, 10, 10, 3], 0.01), first)
    assert refinement._is_better(find([10, 10, 10, 10], 0.03), first)
    assert refinement._is_better(find([8, 10, 10], 0.01), first)
    assert not refinement._is_better(find([10, 10, 10], 0.03), first)


@pytest.mark.parametrize(("varying", "is_trusted"), [(6, True), (5, False)])
def test_letters_from_too_few_rows_earn_no_trust(varying, is_trusted):
    bits = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), (varying, 500))
    given = np.eye(8, varying), np.ones(8), np.ones(500, bool), np.full(varying, 0.4)
    reading = RecoveredMark(bits, *given, np.zeros(varying), slice(0, 8), 1, True)
    assert (with_order_settled(reading, 8 - varying).quality.max() > 0.5) == is_trusted


def test_a_find_beside_the_usual_grid_moves_onto_it(tmp_path):
    cover, rng = tmp_path / "cover.bmp", np.random.default_rng(0)
    Image.fromarray(rng.normal(128, 2, (512, 512)).round().astype(np.uint8)).save(cover)
    excerpt = excerpt_of(Source.of(mark(cover, tmp_path / "m.bmp", rng, (20, 2), 30).path))
    beside = find_in(excerpt, BlockView(Framing(origin=(0, 3))))
    moved = refinement.on_best_grid(excerpt, beside)
    assert moved.seen.view.framing.origin == (0, 0) and moved.V.shape == (20, 2)


def test_the_innovation_is_what_the_past_does_not_predict():
    fresh = np.random.default_rng(0).normal(0, 0.5, 20_000)
    assert _innovation(lfilter([1], [1, -1.6, 0.8], fresh)) == pytest.approx(0.25, rel=0.05)


def test_taking_out_a_loud_mark_mends_a_sound(tmp_path):
    soundfile.write(cover := tmp_path / "cover.wav", generated_clip(0, 2), 44_100)
    V = ssfast.make_carriers(12, 3, distortion_db=-12)
    X = ssfast.read_blocks(cover, 12)
    B = np.random.default_rng(0).choice([-1, 1], (3, X.shape[1]))
    ssfast.write_blocks(cover, tmp_path / "m.wav", X + V @ B)
    assert ssfast.bit_error_rate(ssfast.scan_file(tmp_path / "m.wav").bits, B, align=True) == 0


@pytest.mark.parametrize(("best", "is_found"), [(0.05, False), (0.1, True)])
def test_a_find_needs_a_row_that_can_be_read_at_all(tmp_path, monkeypatch, best, is_found):
    def with_that_quality(find):
        return find.reading._replace(quality=np.array([0.05, best, 0.05, 0.05]))

    monkeypatch.setattr("ssfast.scanning.scan.read_locally", with_that_quality)
    scan = ssfast.scan_file(marked(tmp_path / "m.bmp", 24).path)
    assert scan.found == is_found == (scan.score > 1)
