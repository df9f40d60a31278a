import hashlib
import math
import tracemalloc

import numpy as np
import pytest
import soundfile
from PIL import Image
from scipy import signal

import ssfast
from fixtures.covers import generated_clip, hard_covers
from fixtures.edits import IMAGE_EDITS, jpeg, scaled
from ssfast.media.samples import generated_cover, packaged_photograph
from ssfast.messages.frame import TAG_BYTES, body_symbols, opened, sealed
from ssfast.messages.robust import payload

KEY, OTHER = (ssfast.Key(bytes([i] * 32), robust=True) for i in (1, 2))
MESSAGE = b"sixteen bytes: \xff"
RATE = 44_100


@pytest.fixture(scope="module")
def photograph():
    return Image.open(packaged_photograph())


@pytest.fixture(scope="module")
def marked(photograph):
    return ssfast.embed_image(photograph, KEY, MESSAGE)


@pytest.fixture(scope="module")
def song(tmp_path_factory):
    """The cover and the marked samples, with a second of silence in both."""
    folder, cover = (
        tmp_path_factory.mktemp("song"),
        np.c_[generated_clip(0, 14), generated_clip(1, 14)],
    )
    cover[RATE : 2 * RATE] = 0
    soundfile.write(folder / "cover.wav", cover, RATE)
    ssfast.embed_file(folder / "cover.wav", folder / "marked.wav", KEY, MESSAGE)
    return [soundfile.read(folder / name)[0] for name in ("cover.wav", "marked.wav")]


@pytest.mark.parametrize("edit", list(IMAGE_EDITS)[:-1])
def test_an_edited_photograph_reads_under_its_key_alone(marked, edit):
    edited = IMAGE_EDITS[edit](marked, np.random.default_rng(0))
    assert ssfast.extract_image(edited, KEY).message == MESSAGE
    assert not ssfast.extract_image(edited, OTHER).found


@pytest.mark.parametrize("turn", Image.Transpose)
def test_every_quarter_turn_and_mirror_reads(marked, turn):
    assert ssfast.extract_image(marked.transpose(turn), KEY).message == MESSAGE


def test_the_mark_is_faint_and_keeps_the_colour(photograph, marked):
    before, after = (np.asarray(image, float) for image in (photograph, marked))
    assert 41.5 < 10 * np.log10(255**2 / np.mean((after - before) ** 2)) < 42.1
    unclipped = ((after > 0) & (after < 255)).all(2)
    assert not np.ptp(after - before, axis=2)[unclipped].any()


def test_a_large_picture_reads_when_shrunk_and_a_small_one_on_a_large_screen(photograph, marked):
    large = ssfast.embed_image(scaled(photograph, 3.7), KEY, MESSAGE)
    screen = Image.new("RGB", (3840, 2160), "white")
    screen.paste(scaled(marked, 1.3), (900, 500))
    for image in large, jpeg(scaled(large, 0.3), 80), screen:
        assert ssfast.extract_image(image, KEY).message == MESSAGE


def test_white_black_and_text_read_after_a_crop(tmp_path):
    for cover in hard_covers(tmp_path):
        assert ssfast.embed_file(cover, tmp_path / "out.png", KEY, MESSAGE).psnr_db > 41.5
        cut = Image.open(tmp_path / "out.png").crop((37, 51, 400, 420))
        assert ssfast.extract_image(cut, KEY).message == MESSAGE


@pytest.mark.parametrize("size", [0, 1, 31, 32])
def test_every_length_comes_back_at_16_bits(size):
    deep, message = generated_cover(side=256).astype(np.uint16) * 257, bytes(range(size))
    assert ssfast.extract_image(ssfast.embed_image(deep, KEY, message), KEY).message == message


def test_what_cannot_be_marked_says_why(marked, tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (256, 256), np.uint8)
    for cover, message, cause in [
        (marked, bytes(33), "limit of 32"),
        (noise[:127], b"", "needs 128 x 128"),
        (noise, MESSAGE, "a plain key"),
        (marked, b"another", "already holds"),
    ]:
        with pytest.raises(ValueError, match=cause):
            ssfast.embed_image(cover, KEY, message)
    for samples, rate, cause in [
        (np.zeros(3 * RATE), RATE, "silent"),
        (generated_clip(0, 1.9), RATE, "needs 2 s"),
        (generated_clip(0, 1), 100, "needs 4000 Hz"),
    ]:
        soundfile.write(tmp_path / "in.wav", samples, rate)
        with pytest.raises(ValueError, match=cause):
            ssfast.embed_file(tmp_path / "in.wav", tmp_path / "out.wav", KEY, b"")
        assert not ssfast.extract_file(tmp_path / "in.wav", KEY).found
    assert not (tmp_path / "out.wav").exists()


@pytest.mark.parametrize("shape", [(1, 1), (3, 900), (32, 32), (33, 5000), (700, 700)])
def test_flat_and_noisy_pictures_of_any_shape_hold_nothing(shape):
    noise = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    for image in np.full(shape, 7, np.uint8), noise:
        assert not ssfast.extract_image(image, KEY, thorough=True).found


@pytest.mark.parametrize("seconds", [0.001, 0.05, 0.3, 23])
def test_silence_and_noise_of_any_length_hold_nothing(seconds):
    noise = np.random.default_rng(0).normal(0, 0.1, int(8000 * seconds))
    for sound in 0 * noise, noise, 1e-30 * noise, 1e25 * noise:
        assert not ssfast.extract_audio(sound, 8000, KEY, thorough=True).found


def test_false_finds_are_bounded_however_many_readings_a_file_offers(monkeypatch):
    guesses, cells = [], payload.cells_of(KEY, MESSAGE, 3900)
    monkeypatch.setattr(payload, "opened", lambda key, evidence, count: guesses.append(count))
    assert payload.MOST_GUESSES * 2.0 ** (-8 * TAG_BYTES) < 2.0**-40
    monkeypatch.setattr(payload, "MOST_GUESSES", 1000)
    reader = payload.PayloadReader(KEY)
    assert not any(reader.read(cells) for _ in range(50))
    assert 800 < sum(guesses) <= 1000


def test_every_symbol_gets_cells_at_every_length():
    assert all(math.gcd(167, body_symbols(size)) == 1 for size in range(33))


def test_further_guesses_read_what_the_likeliest_one_does_not():
    rng, symbols = np.random.default_rng(0), sealed(KEY, MESSAGE)
    noisy = symbols + rng.normal(0, 1.15, (60, len(symbols)))
    one, many = ([opened(KEY, row, count) for row in noisy] for count in (1, payload.LISTED))
    assert set(many) == {MESSAGE, None} and many.count(MESSAGE) > 1.5 * one.count(MESSAGE)


def test_audio_is_faint_and_silence_stays_silent(song):
    cover, marked = song
    assert 25 < 10 * np.log10(np.sum(cover**2) / np.sum((marked - cover) ** 2)) < 32
    assert not marked[cover == 0].any()


def test_loud_noise_keeps_the_snr_too(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.1, 6 * 16_000)
    soundfile.write(tmp_path / "in.wav", np.sin(np.arange(len(noise))) / 2 + noise / 50, 16_000)
    assert ssfast.embed_file(tmp_path / "in.wav", tmp_path / "out.wav", KEY, b"hi").snr_db > 25.4


@pytest.mark.parametrize(
    ("name", "edit", "rate"),
    [
        ("excerpt.wav", lambda x: x[123_457 : 123_457 + 10 * RATE], RATE),
        ("padded.wav", lambda x: np.pad(x, ((17 * RATE + 265, 20 * RATE), (0, 0))), RATE),
        ("quiet_mono.flac", lambda x: x.mean(1) / 10, RATE),
        ("16k.wav", lambda x: signal.resample_poly(x, 160, 441), 16_000),
        ("faster.wav", lambda x: x, int(1.05 * RATE)),
        ("slower.wav", lambda x: x, int(0.95 * RATE)),
        ("trimmed.mp3", lambda x: x[1105:], RATE),
    ],
)
def test_edited_audio_reads_under_its_key_alone(tmp_path, song, name, edit, rate):
    soundfile.write(tmp_path / name, edit(song[1]), rate)
    assert ssfast.extract_file(tmp_path / name, KEY).message == MESSAGE
    assert not ssfast.extract_file(tmp_path / name, OTHER).found


def test_audio_is_read_in_bounded_memory(tmp_path):
    peaks = []
    for seconds in 40, 160:
        soundfile.write(tmp_path / "long.wav", generated_clip(0, seconds, 8000), 8000)
        tracemalloc.start()
        assert not ssfast.extract_file(tmp_path / "long.wav", KEY).found
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_the_command_marks_reads_a_folder_and_resumes(run, tmp_path, cover, clip):
    (tmp_path / "marked").mkdir()
    assert run("keygen", "my.key", "--robust")[0] == 0
    for name in "cover.png", "clip.wav":
        assert run("embed", name, f"marked/{name}", "--key", "my.key", "--message", "Hi")[0] == 0
    for more in [], ["--resume"]:
        assert run("extract", "marked", "--key", "my.key", "-o", "all.jsonl", *more)[0] == 0
    assert (tmp_path / "all.jsonl").read_text().count('"Hi"') == 2
    assert ssfast.Key.load("my.key").robust


def test_the_tile_is_the_one_that_the_formats_page_specifies():
    def derive(label, size):
        data = hashlib.shake_256(f"ssfast-v1 {label}\0".encode() + bytes([1] * 32)).digest(size)
        return np.frombuffer(data, np.uint8)

    grid = [(u, v) for u in range(-40, 41) for v in range(1, 41)]
    words = dict(zip(grid, derive("tile order", 4 * len(grid)).view(">u4"), strict=True))
    tones = [(u, v) for u, v in grid if u and 16**2 <= u * u + v * v <= 40**2]
    tones.sort(key=lambda tone: (tone[0] ** 2 + tone[1] ** 2, words[tone]))
    free = [(u, v) for u, v in tones if min(abs(u), v) > 2 and (u % 16 or v % 16)]
    edges = [len(free) * i * (i + 128) // 12288 for i in range(65)]
    draws = derive("tile pilots", 64).tolist()
    pilots = [free[edges[i] + draws[i] % (edges[i + 1] - edges[i])] for i in range(64)]
    others = [tone for tone in tones if tone not in pilots]
    spectrum = np.fft.fft2(ssfast.embed_image(np.full((128, 128), 99, np.uint8), KEY, MESSAGE))
    turned = np.array([spectrum[tone] for tone in pilots]) / np.exp(
        2j * np.pi / 256 * derive("tile phases", 64)
    )
    assert np.abs(np.angle(turned)).max() < 0.3
    cells = np.array([spectrum[tone] for tone in others]).view(float)
    signs = 1 - 2.0 * np.unpackbits(derive("robust signs", len(cells) // 8 + 1))[: len(cells)]
    symbols = sealed(KEY, MESSAGE)[167 * np.arange(len(cells)) % body_symbols(16)]
    assert (np.sign(cells) == signs * symbols).all()


def test_a_mark_too_faint_for_an_excerpt_adds_up_over_the_file(tmp_path):
    soundfile.write(tmp_path / "in.wav", np.random.default_rng(0).normal(0, 0.1, 66 * 8000), 8000)
    ssfast.embed_file(tmp_path / "in.wav", tmp_path / "out.wav", KEY, bytes(32), strength=1.3)
    soundfile.write(tmp_path / "cut.wav", soundfile.read(tmp_path / "out.wav", 11 * 8000)[0], 8000)
    assert ssfast.extract_file(tmp_path / "out.wav", KEY).message == bytes(32)
    assert not ssfast.extract_file(tmp_path / "cut.wav", KEY).found


def test_a_large_sky_gets_a_fainter_mark_that_still_reads_when_shrunk():
    sky = np.tile(np.linspace(120, 200, 2600).astype(np.uint8), (2000, 1))
    marked = ssfast.embed_image(sky, KEY, MESSAGE)
    assert (marked - sky.astype(float)).std() < 1.3
    shrunk = jpeg(scaled(Image.fromarray(marked), 1080 / 2600), 80)
    assert ssfast.extract_image(shrunk, KEY).message == MESSAGE


def test_twice_the_strength_is_six_decibels_louder():
    image, sound = generated_cover(side=256), generated_clip(0, 4)
    for cover, embed in (
        (image, lambda **given: ssfast.embed_image(image, KEY, b"hi", **given)),
        (sound, lambda **given: ssfast.embed_audio(sound, 44_100, KEY, b"hi", **given)),
    ):
        usual, twice = (np.std(np.asarray(embed(strength=s), float) - cover) for s in (1, 2))
        assert 20 * np.log10(twice / usual) == pytest.approx(6, abs=0.2)


def test_a_large_smooth_picture_gets_a_fainter_mark_by_the_root_of_its_zoom():
    covers = (np.full((side, side), 128, np.uint8) for side in (640, 1000))
    usual, large = (np.std(np.asarray(ssfast.embed_image(c, KEY, b"hi"), float)) for c in covers)
    assert large / usual == pytest.approx(0.8, abs=0.04)
