import re

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import ssfast
from fixtures.attacks import AUDIO_ATTACKS, IMAGE_ATTACKS
from fixtures.covers import hard_covers
from ssfast.media.samples import generated_cover, packaged_photograph
from ssfast.messages import code, frame, layout


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(data=st.binary(min_size=1, max_size=60), seed=st.integers(0, 99))
def test_the_code_corrects_any_seven_wrong_symbols(data, seed):
    symbols = code.encode(data)
    symbols[np.random.default_rng(seed).choice(len(symbols), 7, replace=False)] *= -1
    assert code.decode(symbols) == data


@pytest.mark.parametrize("repeats", [2, 32])
def test_the_size_that_an_error_asks_for_is_enough(repeats):
    for size in (*range(300), frame.MAX_BYTES):
        assert frame.capacity(frame.slots_needed(size, repeats), repeats) >= size


@pytest.mark.parametrize("message", [b"", b"\0", b"\0\0\xff\xfe\n", "Grüße ☺", bytes(range(60))])
def test_any_bytes_come_back(tmp_path, cover, key, message):
    ssfast.embed_file(cover, tmp_path / "m.png", key, message)
    result = ssfast.extract_file(tmp_path / "m.png", key)
    assert result.found
    assert result.message == (message.encode() if isinstance(message, str) else message)


@pytest.mark.parametrize("seed", range(3))
def test_hard_covers_and_a_photograph_survive_jpeg_75_at_40_db(tmp_path, seed):
    key, message, out = ssfast.Key(bytes([seed] * 32)), bytes(range(32)), tmp_path / "m.png"
    for cover in (*hard_covers(tmp_path), packaged_photograph()):
        done = ssfast.embed_file(cover, out, key, message)
        error = np.asarray(Image.open(out), float) - np.asarray(Image.open(cover))
        assert done.psnr_db == pytest.approx(10 * np.log10(255**2 / (error**2).mean()))
        assert done.psnr_db >= 40
        assert ssfast.extract_file(IMAGE_ATTACKS["JPEG 75"](out), key).message == message


def test_rising_noise_and_wrong_keys_never_give_a_wrong_message(tmp_path, cover, key):
    out, rng = tmp_path / "m.pgm", np.random.default_rng(0)
    assert not ssfast.extract_file(cover, key).found
    ssfast.embed_file(cover, out, key, b"right")
    assert not any(ssfast.extract_file(out, ssfast.Key(rng.bytes(32))).found for _ in range(100))
    pixels, seen = np.array(Image.open(out)), set()
    for sigma in range(0, 90, 2):
        Image.fromarray(rng.normal(pixels, sigma).clip(0, 255).astype(np.uint8)).save(out)
        seen.add(ssfast.extract_file(out, key).message)
    assert seen == {b"right", None}


def test_strength_sets_the_psnr(tmp_path, cover, key):
    for strength, psnr in (0.5, 48), (1, 42), (2, 36):
        done = ssfast.embed_file(cover, tmp_path / "m.png", key, b"x", strength=strength)
        assert done.psnr_db == pytest.approx(psnr, abs=0.3)


def test_marking_again_replaces_the_message(tmp_path, cover, key):
    ssfast.embed_file(cover, tmp_path / "a.png", key, b"first")
    ssfast.embed_file(tmp_path / "a.png", tmp_path / "b.png", key, b"again")
    assert ssfast.extract_file(tmp_path / "b.png", key).message == b"again"


def test_capacity_and_the_size_needed_are_true(tmp_path, cover, key):
    out = tmp_path / "m.png"
    capacity = ssfast.embed_file(cover, out, key, b"").capacity
    ssfast.embed_file(cover, out, key, bytes(capacity))
    with pytest.raises(ValueError, match="too small") as refusal:
        ssfast.embed_file(cover, out, key, bytes(capacity + 1))
    side = int(re.search(r"at least (\d+) x", str(refusal.value))[1])
    Image.fromarray(generated_cover(side=side)).save(cover)
    assert ssfast.embed_file(cover, out, key, bytes(capacity + 1)).capacity > capacity


def test_a_failed_embedding_leaves_everything_as_it_was(tmp_path, cover, key):
    out = tmp_path / "m.png"
    out.write_bytes(b"earlier")
    with pytest.raises(ValueError, match="did not come back"):
        ssfast.embed_file(cover, out, key, b"too faint", strength=0.01)
    with pytest.raises(ValueError, match="overwrite an input"):
        ssfast.embed_file(cover, cover, key, b"x")
    assert out.read_bytes() == b"earlier" and set(tmp_path.iterdir()) == {cover, out}


def test_tiny_files_hold_no_message(tmp_path, key):
    Image.new("L", (3, 3)).save(tmp_path / "a.png")
    soundfile.write(tmp_path / "a.wav", np.zeros(5), 8000)
    for path in (tmp_path / "a.png", tmp_path / "a.wav"):
        assert not ssfast.extract_file(path, key).found
        with pytest.raises(ValueError, match="needs at least"):
            ssfast.embed_file(path, path.with_stem("b"), key, b"x")


def test_audio_survives_codecs_at_25_db_with_silence_left_silent(tmp_path, clip, key):
    samples, rate = soundfile.read(clip)
    samples[50_001:70_003] = samples[:9000, 1] = 0
    soundfile.write(clip, samples, rate)
    out, message = tmp_path / "m.flac", bytes(range(16))
    done = ssfast.embed_file(clip, out, key, message)
    change = soundfile.read(out)[0] - samples
    assert done.snr_db == pytest.approx(10 * np.log10((samples**2).sum() / (change**2).sum()))
    assert done.snr_db >= 25 and not change[samples == 0].any()
    for attack in AUDIO_ATTACKS.values():
        assert ssfast.extract_file(attack(out), key).message == message
    assert not ssfast.extract_file(clip, key).found


def test_silence_cannot_be_marked(tmp_path, key):
    soundfile.write(tmp_path / "a.wav", np.zeros(200_000), 44_100)
    with pytest.raises(ValueError, match="silent"):
        ssfast.embed_file(tmp_path / "a.wav", tmp_path / "b.wav", key, b"x")


@pytest.mark.parametrize(
    "change", [{"key": "my.key"}, {"message": 5}, {"strength": 0}, {"strength": np.nan}], ids=str
)
def test_bad_arguments_are_named(tmp_path, cover, key, change):
    with pytest.raises(ValueError, match=next(iter(change))):
        ssfast.embed_file(cover, tmp_path / "m.png", **{"key": key, "message": b"", **change})


def test_one_sounding_channel_of_six_and_quiet_8_bit_audio(tmp_path, clip, key):
    mono, rate = soundfile.read(clip)[0][:, :1], 44_100
    for samples, subtype in (mono * [0, 0, 1, 0, 0, 0], "PCM_16"), (mono / 3, "PCM_U8"):
        soundfile.write(clip, samples, rate, subtype)
        ssfast.embed_file(clip, tmp_path / "m.wav", key, bytes(16))
        assert ssfast.extract_file(tmp_path / "m.wav", key).message == bytes(16)
        assert not soundfile.read(tmp_path / "m.wav")[0][soundfile.read(clip)[0] == 0].any()


@pytest.mark.parametrize("seed", range(5))
def test_the_list_of_likeliest_bytes_is_that_of_an_exhaustive_search(seed):
    evidence = np.random.default_rng(seed).normal(size=code.coded_length(1))
    ranked = sorted(
        (bytes([n]) for n in range(256)), key=lambda data: -code.encode(data) @ evidence
    )
    assert code.likeliest(evidence, 128) == ranked[:128]


def test_slots_are_the_same_however_they_are_cut_across_a_period(key):
    cells, edge = np.arange(1.0, layout.PERIOD + 1), layout.PERIOD
    apart = [layout.spread(key, cells, first, 5) for first in (edge - 5, edge)]
    assert layout.spread(key, cells, edge - 5, 10).tolist() == np.concatenate(apart).tolist()
    assert np.abs(apart[1]).tolist() == [1, 2, 3, 4, 5]
