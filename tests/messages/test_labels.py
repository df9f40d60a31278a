"""Robust labels in files that were cut up, joined or heavily edited, and their places."""

import io
import json
import re
import shutil

import numpy as np
import pytest
import soundfile
from PIL import Image

import ssfast
from fixtures.covers import flat_art, generated_clip, pre_echo_db
from fixtures.edits import scaled
from fixtures.label_cases import (
    PICTURE_CASES,
    RETIMED_CASES,
    SOUND_CASES,
    Copies,
    Sound,
    joined_pictures,
    joined_sounds,
)
from fixtures.labels import load_picture, picture_copies, sound_copies, trial
from ssfast.media.samples import generated_cover, packaged_photograph
from ssfast.messages.frame import sealed
from ssfast.messages.robust.audio.tracking import NOWHERE, best_path
from ssfast.messages.robust.image.pages import pictures_on_page
from ssfast.messages.robust.image.planes import residual

OTHER = ssfast.Key(bytes(32), robust=True)
RATE = 16_000
LARGE_CROP = "1000 x 750 of 8 megapixels"


@pytest.fixture(scope="module")
def pictures():
    return picture_copies(load_picture(packaged_photograph()), 16, np.random.default_rng(0))


@pytest.fixture(scope="module")
def sounds():
    cover = Sound(generated_clip(0, 24, RATE)[:, None], RATE)
    return sound_copies(cover, 16, np.random.default_rng(0))


def check(case, copies):
    edited = case.make(copies, np.random.default_rng(1))
    assert trial(edited, copies.key, thorough=case.thorough)[:2] == (True, True)


@pytest.mark.parametrize("name", [name for name in PICTURE_CASES if name != LARGE_CROP])
def test_an_edited_picture_gives_every_label_in_its_place(pictures, name):
    check(PICTURE_CASES[name], pictures)


def test_a_small_crop_of_a_large_picture_reads(pictures):
    large = pictures.cover.resize((2448, 3264), Image.Resampling.BICUBIC)
    marked = ssfast.embed_image(large, pictures.key, pictures.messages[0])
    check(PICTURE_CASES[LARGE_CROP], pictures._replace(marked=[marked]))


@pytest.mark.parametrize("name", SOUND_CASES)
def test_edited_sound_gives_every_label_in_its_place(sounds, name):
    check(SOUND_CASES[name], sounds)


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="the edits need ffmpeg")
@pytest.mark.parametrize("name", RETIMED_CASES)
def test_retimed_sound_reads(sounds, name):
    check(RETIMED_CASES[name], sounds)


@pytest.mark.parametrize("speed", [0.8, 1.25])
def test_the_ends_of_the_range_of_speeds_read_only_thoroughly(sounds, speed):
    samples, rate = sounds.marked[0].samples, int(speed * RATE)
    assert not ssfast.extract_audio(samples, rate, sounds.key).found
    (mark,) = ssfast.extract_audio(samples, rate, sounds.key, thorough=True).marks
    assert mark.message == sounds.messages[0]
    assert mark.seconds == pytest.approx((0, 24 / speed), abs=0.5)


def test_another_key_and_an_unmarked_file_give_nothing(pictures, sounds):
    for image, key in (pictures.marked[0], OTHER), (pictures.cover, pictures.key):
        assert ssfast.extract_image(image, key, thorough=True).marks == ()
    for sound, key in (sounds.marked[0], OTHER), (sounds.cover, sounds.key):
        assert ssfast.extract_audio(*sound, key, thorough=True).marks == ()


def test_marks_come_as_text_is_read_and_the_message_is_the_usual_one(pictures):
    quarters = joined_pictures(pictures, 2, 2).medium
    marks = ssfast.extract_image(quarters, pictures.key, thorough=True).marks
    assert [mark.message for mark in marks] == pictures.messages
    patched = pictures.marked[0].copy()
    patched.paste(pictures.marked[1].crop((0, 0, 230, 230)))
    usual, every = (ssfast.extract_image(patched, pictures.key, thorough=t) for t in (False, True))
    assert usual.message == every.message == pictures.messages[0]
    assert (len(usual.marks), len(every.marks)) == (1, 2)


def test_a_collage_gives_each_picture_at_its_own_size_and_turn(pictures):
    page = Image.new("RGB", (1400, 800), "white")
    page.paste(scaled(pictures.marked[0], 1.2), (30, 40))
    page.paste(pictures.marked[1].transpose(Image.Transpose.ROTATE_90), (750, 200))
    first, second = ssfast.extract_image(page, pictures.key, thorough=True).marks
    assert [first.message, second.message] == pictures.messages[:2]
    assert first.box == pytest.approx((30, 40, 644, 760), abs=45)
    assert second.box == pytest.approx((750, 200, 1350, 712), abs=45)


@pytest.mark.parametrize("gap", [0, 5])
def test_pictures_that_touch_are_told_apart_at_their_edges(gap):
    page, step = np.full((4 * 517, 3 * 517), 255, np.float32), 512 + gap
    corners = [(down * step, across * step) for down in range(4) for across in range(3)]
    for seed, (top, left) in enumerate(corners):
        level = 100 * (seed % 2)  # neighbours differ, so that their edge shows
        page[top : top + 512, left : left + 512] = 0.6 * generated_cover(seed) + level
    boxes = np.array(sorted(pictures_on_page(page), key=lambda box: (box[0] // 256, box[1])))
    assert np.allclose(boxes, [(*corner, 512, 512) for corner in corners], atol=32)
    assert len(pictures_on_page(page[:1024])) == 1  # small enough to be read whole


def test_a_label_that_comes_back_is_given_once_at_its_first_long_run(sounds):
    parts = [sounds.marked[n % 2].part(6 * n, 6) for n in range(4)]
    marks = ssfast.extract_audio(np.concatenate(parts), RATE, sounds.key, thorough=True).marks
    assert [mark.message for mark in marks] == sounds.messages[:2]
    assert np.allclose([mark.seconds for mark in marks], [(0, 6), (6, 12)], atol=0.4)


def alike_labels(key):
    """Of 2,000 order numbers, the two whose symbols correlate most."""
    labels = [b"%04d" % number for number in range(2000)]
    correlations = np.triu(np.corrcoef([sealed(key, label) for label in labels]), 1)
    assert correlations.max() > 0.2
    return [labels[number] for number in divmod(correlations.argmax(), len(labels))]


def test_one_label_does_not_claim_the_place_of_a_like_one(pictures, sounds):
    labels = alike_labels(OTHER)
    heard = [Sound(ssfast.embed_audio(*sounds.cover, OTHER, label), RATE) for label in labels]
    seen = [ssfast.embed_image(pictures.cover, OTHER, label) for label in labels]
    for edited in (
        joined_sounds(Copies(sounds.cover, OTHER, labels, heard), None, in_step=True),
        joined_pictures(Copies(pictures.cover, OTHER, labels, seen), 2, 1),
    ):
        assert trial(edited, OTHER, thorough=True)[:2] == (True, True)


def test_the_command_gives_every_label(run, tmp_path, pictures, sounds):
    halves = joined_pictures(pictures, 1, 2).medium
    halves.save("halves.png")
    pictures.key.save("pictures.key")
    sounds.key.save("sounds.key")
    soundfile.write("joined.wav", *joined_sounds(sounds, None, in_step=True).medium)
    words = "extract", "halves.png", "--key", "pictures.key", "--thorough"
    lines = run(*words)[1].splitlines()
    boxes = [re.match(r"\((\d+), (\d+)\) to \((\d+), (\d+)\): .", line).groups() for line in lines]
    assert np.allclose(np.int64(boxes), [(0, 0, 512, 300), (0, 300, 512, 600)], atol=15)
    assert run(*words, "--message-file", "one.bin")[0] == 2 and not (tmp_path / "one.bin").exists()

    words = "extract", "joined.wav", "--key", "sounds.key"
    assert run(*words, "--thorough")[1].startswith("0.0 to 5.")
    assert run(*words, "--thorough", "-o", "all.jsonl")[0] == 0
    marks = json.loads((tmp_path / "all.jsonl").read_text())["marks"]
    assert [mark["message_hex"] for mark in marks] == [text.hex() for text in sounds.messages]
    assert marks[2]["box"] is None and marks[2]["seconds"] == pytest.approx([10, 15], abs=0.4)
    status, _, error = run(*words, "-o", "all.jsonl", "--resume")
    assert status == 2 and "cannot be resumed" in error


def test_a_plain_mark_has_the_whole_file_as_its_place(cover, clip, key, tmp_path):
    paths = [tmp_path / "m.png", tmp_path / "m.wav"]
    for source, out in zip((cover, clip), paths, strict=True):
        ssfast.embed_file(source, out, key, b"hi")
    assert [result.marks for result in ssfast.extract_files(paths, key, thorough=True)] == [
        (ssfast.Mark(b"hi", box=(0, 0, 256, 256)),),
        (ssfast.Mark(b"hi", seconds=(0, 4.01)),),
    ]


def test_the_best_path_pays_for_each_jump_and_drift():
    scores = np.full((9, 5), -9.0)
    scores[[1, 2, 3, 4, 6, 7], [4, 4, 0, 0, 2, 2]] = 5
    total, path = best_path(scores, jump=6, drift=1)
    assert path.tolist() == [NOWHERE, 4, 4, 0, 0, NOWHERE, 2, 2, NOWHERE]
    assert total == 6 * 5 - 2 * 6 - 1


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("rate", [16_000, 44_100])
def test_the_level_before_an_attack_rises_by_under_3_db(robust, rate):
    assert 0 < pre_echo_db(ssfast.Key(bytes(32), robust=robust), rate, np.random.default_rng(0)) < 3


@pytest.mark.parametrize("robust", [False, True])
def test_a_mark_that_nobody_could_see_is_refused(tmp_path, robust):
    key, grey = ssfast.Key(bytes(32), robust=robust), generated_cover()
    alpha = np.zeros_like(grey)
    alpha[250:262, 100:400] = 255
    Image.fromarray(np.dstack([grey, alpha])).save(tmp_path / "word.png")
    with pytest.raises(ValueError, match="too transparent"):
        ssfast.embed_file(tmp_path / "word.png", tmp_path / "out.png", key, bytes(16))
    for faint in alpha, np.zeros_like(grey):
        with pytest.raises(ValueError, match="too transparent"):
            ssfast.embed_image(np.dstack([grey, faint]), key, bytes(16))
    assert not (tmp_path / "out.png").exists()

    alpha[:, 100:400] = 255
    marked = Image.fromarray(ssfast.embed_image(np.dstack([grey, alpha]), key, b"seen"))
    for level in 0, 255:
        shown = Image.new("L", marked.size, level)
        shown.paste(marked, mask=marked)
        assert ssfast.extract_image(shown, key).message == b"seen"


def test_a_logo_is_not_marked_where_it_is_flat_and_transparent():
    logo = Image.new("RGBA", (900, 600), (90, 90, 90, 0))
    logo.paste(flat_art(2), (400, 150))
    change = np.asarray(ssfast.embed_image(logo, OTHER, b"hi")) != np.asarray(logo)
    assert not change[:, :350].any() and change[150:450, 400:800].mean() > 0.3


def test_files_under_one_key_can_be_linked_without_it():
    def tile(seed, key):
        marked = ssfast.embed_image(generated_cover(seed), key, bytes([seed] * 8))
        return residual(marked.astype(np.float32)).reshape(4, 128, 4, 128).sum((0, 2)).ravel()

    tiles = tile(1, OTHER), tile(2, OTHER), tile(2, ssfast.Key(bytes([5] * 32), robust=True))
    _, same, different = np.corrcoef(tiles)[0]
    assert same > 0.08 > 2 * abs(different)


def test_a_photograph_is_saved_no_larger_for_the_quicker_compression(pictures):
    for cover in pictures.cover, Image.new("L", (512, 512), 200):
        cover.save(file := io.BytesIO(), "PNG")
        ssfast.embed_file(file, ours := io.BytesIO(), OTHER, b"hi")
        Image.open(ours).save(usual := io.BytesIO(), "PNG")
        assert len(ours.getvalue()) < 1.06 * len(usual.getvalue())
