"""Marks from an embedder that shares no code with ssfast."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from PIL import Image

import ssfast
from fixtures.covers import generated_clip
from fixtures.other_marks import (
    CB,
    Recipe,
    held_bits,
    mark_picture,
    mark_sound,
    prose,
    rows_of,
    text_bits,
)
from fixtures.scoring import recovered
from fixtures.unmarked import UNMARKED_SOUNDS
from ssfast.media.samples import packaged_photograph

PLAIN = Recipe(K=3, L=12, start=40, distortion_db=26)
PICTURES = {
    "text on one carrier": {"K": 1, "payload": text_bits},
    "held bits": {"payload": held_bits},
    "250 blocks": {"blocks": 250},
    "blue": {"direction": (0, 0, 1), "weights": (0, 0, 1)},
    "Cb": {"direction": (0, -0.344, 1.772), "weights": CB},
    "cropped at the left": {"cut": (0, 4)},
    "cropped": {"cut": (3, 14)},
    "gain": {"gain": lambda deviations: np.sqrt(deviations + 0.5)},
    "blocks of 4": {"size": 4, "L": 8, "start": 8},
    "blocks of 16": {"size": 16, "start": 160},
}
SOUNDS = {
    "right": {"direction": (0, 1), "weights": (0, 1)},
    "difference": {"direction": (0.5, -0.5), "weights": (1, -1)},
    "trimmed": {"cut": (1003,)},
    "frames of 128": {"size": 128, "start": 80},
}


def assert_found_and_reproducible(path, truth, *, thorough):
    scan = ssfast.scan_file(path, thorough=thorough)
    assert recovered(scan, truth)
    framing = {name: getattr(scan, name) for name in ("start", "channels", "origin", "size")}
    Y = ssfast.read_blocks(path, scan.L, **framing)
    again = ssfast.decode(Y[:, scan.marked], scan.carriers).bits
    assert (again != scan.bits[:, scan.marked]).mean() < 0.05


@pytest.mark.parametrize("case", PICTURES)
def test_a_mark_in_a_picture_is_found(tmp_path, case):
    recipe, path = PLAIN._replace(**PICTURES[case]), tmp_path / "m.bmp"
    truth = mark_picture(packaged_photograph(), path, recipe, np.random.default_rng(0))
    assert_found_and_reproducible(path, truth, thorough=recipe.size > 0)


@pytest.mark.parametrize("case", SOUNDS)
def test_a_mark_in_a_sound_is_found(tmp_path, clip, case):
    recipe, path = PLAIN._replace(**SOUNDS[case]), tmp_path / "m.wav"
    truth = mark_sound(clip, path, recipe, np.random.default_rng(0))
    assert_found_and_reproducible(path, truth, thorough=recipe.size > 0)


def test_separate_marks_are_told_of(tmp_path):
    cover, rng = packaged_photograph(), np.random.default_rng(0)
    truths = []
    for unit, level in ((1, 0, 0), 20), ((0, 0, 1), 30):
        recipe = PLAIN._replace(direction=unit, weights=unit, distortion_db=level)
        truths.append(mark_picture(cover, cover := tmp_path / f"{level}.bmp", recipe, rng))
    scan = ssfast.scan_file(cover, thorough=True)
    assert recovered(scan, truths[1]) and scan.other_channels == ((1, 0, 0),)


@pytest.mark.parametrize("kind", UNMARKED_SOUNDS)
def test_tones_are_no_mark(tmp_path, kind):
    found = 0
    for seed in range(4):
        soundfile.write(
            tmp_path / "t.wav", UNMARKED_SOUNDS[kind](np.random.default_rng(seed)), 8000
        )
        found += ssfast.scan_file(tmp_path / "t.wav").found
    assert found <= (kind == "modem")  # whose keyed tones are now and then two-valued in a band


def share_right(data, text):
    return sum(ours == true for ours, true in zip(data, text, strict=False)) / len(text)


def test_most_short_texts_of_a_letter_a_block_come_back_and_the_others_are_doubted(tmp_path):
    """Their rows depend on each other, so about one fit in seven ends at other rows."""
    cover, path = tmp_path / "cover.bmp", tmp_path / "m.bmp"
    Image.open(packaged_photograph()).crop((0, 0, 512, 256)).save(cover)
    shares, trusted = np.empty(10), np.empty(10, bool)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        text = prose(rng, 400)
        Y = ssfast.read_blocks(cover, 12)
        Y[:, :400] += ssfast.make_carriers(12, 8, seed=rng) @ rows_of(text, 8, 400)
        ssfast.write_blocks(cover, path, Y, overwrite=True)
        scan = ssfast.scan_file(path)
        shares[seed], trusted[seed] = share_right(scan.payload, text), scan.quality.min() >= 0.5
    assert (shares > 0.9).sum() >= 5 and (shares[trusted] < 0.9).sum() <= 1


@pytest.mark.parametrize("K", [2, 3])
def test_the_command_prints_a_hidden_text_escaped(run, K):
    text = b"The first line.\nAnd the second line: " + prose(np.random.default_rng(0), 400)
    Path("text.txt").write_bytes(text)
    Image.open(packaged_photograph()).save("cover.bmp")
    run("carriers", "-L", 12, "-K", K, "-o", "V.npy")
    run("embed", "cover.bmp", "m.bmp", "--carriers", "V.npy", "--message-file", "text.txt")
    status, out, _ = run("scan", "m.bmp", "-o", "found")
    assert status == 0 and f"found K = {K}" in out and out.count("\n") == 2
    assert "\\n" in out and any(word in out for word in ("first", "second", "line"))
    assert share_right(Path("found/m.bmp.bin").read_bytes(), text) > 0.95
    record = json.loads(Path("found/scan.jsonl").read_text().splitlines()[-1])
    assert record["payload_kind"] == "text" and min(record["quality"]) >= 0.5
    run("decode", "m.bmp", "--carriers", "V.npy", "-o", "payload.bin")
    assert share_right(Path("payload.bin").read_bytes(), text) > 0.95


def test_a_stereo_clip_without_a_mark_has_none(tmp_path):
    sound = np.column_stack([generated_clip(seed, 2) for seed in (3, 4)])
    soundfile.write(tmp_path / "s.wav", sound, 44_100)
    assert not ssfast.scan_file(tmp_path / "s.wav").found
