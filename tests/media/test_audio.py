import numpy as np
import pytest
import soundfile
from scipy.fft import dct

import ssfast

SAMPLES = np.random.default_rng(0).uniform(-0.4, 0.4, (70_001, 3))


def saved(path, samples=SAMPLES, rate=22_050, **options):
    soundfile.write(path, samples, rate, **options)
    return path


def test_blocks_are_the_dct_of_frames_of_the_mean_channel(tmp_path):
    frames = dct(SAMPLES.mean(1)[:69_952].reshape(-1, 64), norm="ortho").T
    path = saved(tmp_path / "a.wav", subtype="DOUBLE")
    np.testing.assert_allclose(ssfast.read_blocks(path, 10), frames[-10:], atol=1e-12)
    np.testing.assert_allclose(ssfast.read_blocks(path, 4, start=1), frames[1:5], atol=1e-12)


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        *((".wav", {"subtype": name}) for name in ("PCM_U8", "PCM_24", "PCM_32", "FLOAT", "ULAW")),
        (".wav", {"format": "WAVEX"}),
        (".wav", {"format": "RF64"}),
        (".WAV", {"endian": "BIG"}),
        (".flac", {"subtype": "PCM_S8"}),
        (".flac", {"subtype": "PCM_24"}),
    ],
    ids=str,
)
def test_the_layout_and_unchanged_samples_are_kept(tmp_path, suffix, options):
    cover, out = saved(tmp_path / f"a{suffix}", **options), tmp_path / f"b{suffix}"
    Y = ssfast.read_blocks(cover, 6)
    Y[:, :100] += 0.2
    ssfast.write_blocks(cover, out, Y)
    for name in ("samplerate", "channels", "frames", "format", "subtype", "endian"):
        assert getattr(soundfile.info(out), name) == getattr(soundfile.info(cover), name)
    np.testing.assert_allclose(ssfast.read_blocks(out, 6), Y, atol=0.02)
    np.testing.assert_allclose(
        *(soundfile.read(path)[0][6400:] for path in (cover, out)), atol=1e-15
    )


@pytest.mark.parametrize("suffix", [".flac", ".ogg", ".mp3"])
def test_other_formats_keep_length_and_tags(tmp_path, suffix):
    with soundfile.SoundFile(tmp_path / "a.wav", "w", 22_050, 2) as file:
        file.title = "A tune"
        file.write(SAMPLES[:, :2])
    out = tmp_path / f"b{suffix}"
    ssfast.write_blocks(tmp_path / "a.wav", out, ssfast.read_blocks(tmp_path / "a.wav", 6))
    with soundfile.SoundFile(out) as file:
        assert (file.format, file.frames, file.title) == (suffix[1:].upper(), 70_001, "A tune")


@pytest.mark.parametrize(
    ("options", "suffix", "cause"),
    [
        ({"subtype": "FLOAT"}, ".flac", "FLOAT samples"),
        ({}, ".mp3", "3 channels"),
        ({"samples": SAMPLES[:, 0], "rate": 96_000}, ".mp3", "sample ?rate"),
        ({}, ".png", "extensions"),
    ],
)
def test_an_output_that_would_lose_something_is_refused(tmp_path, options, suffix, cause):
    cover = saved(tmp_path / "a.wav", **options)
    with pytest.raises(ValueError, match=cause):
        ssfast.write_blocks(cover, tmp_path / f"b{suffix}", ssfast.read_blocks(cover, 6))
    assert [path.name for path in tmp_path.iterdir()] == ["a.wav"]


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".ogg", ".mp3"])
@pytest.mark.parametrize("share", [0, 0.0005, 0.6])
def test_empty_and_truncated_files_are_refused(tmp_path, suffix, share):
    path = saved(tmp_path / f"a{suffix}", SAMPLES[:, :2])
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"empty|truncated|damaged"):
        ssfast.read_blocks(path, 8)


def patched(path, offset, data):
    content = bytearray(path.read_bytes())
    content[offset : offset + len(data)] = data
    path.write_bytes(content)
    return path


def test_a_header_without_a_length_is_an_ordinary_file(tmp_path):
    flac, wav = saved(tmp_path / "a.flac"), saved(tmp_path / "a.wav")
    expected = [ssfast.read_blocks(path, 8) for path in (flac, wav)]
    assert (ssfast.read_blocks(patched(flac, 22, bytes(4)), 8) == expected[0]).all()
    assert (ssfast.read_blocks(patched(wav, 40, b"\xff" * 4), 8) == expected[1]).all()


def test_12_bit_flac_and_nan_are_refused_by_name(tmp_path):
    with pytest.raises(ValueError, match="12-bit FLAC"):
        ssfast.read_blocks(patched(saved(tmp_path / "a.flac"), 21, b"\xb0"), 8)
    with pytest.raises(ValueError, match="sample 2 is NaN"):
        ssfast.read_blocks(saved(tmp_path / "a.wav", [0, 0, np.nan], subtype="FLOAT"), 8)


def test_chained_ogg_streams_are_refused_not_cut_short(tmp_path):
    parts = [saved(tmp_path / f"{number}.ogg", SAMPLES[:9000]).read_bytes() for number in (1, 2)]
    (tmp_path / "both.ogg").write_bytes(b"".join(parts))
    with pytest.raises(ValueError, match="several streams"):
        ssfast.read_blocks(tmp_path / "both.ogg", 8)


@pytest.mark.parametrize("cut", [0, 50])
def test_an_mp3_that_states_no_length_is_read_to_its_end(tmp_path, cut):
    path = saved(tmp_path / "a.mp3", np.r_[SAMPLES[:9000, 0], np.zeros(300_000)], 44_100)
    data = path.read_bytes()
    frames = data[data.index(b"\xff\xfb", 200) : len(data) - cut]
    path.write_bytes(b"ID3\3\0\0\0\0\1\0" + bytes(128) + frames + b"TAG" + bytes(125))
    assert abs(64 * ssfast.read_blocks(path, 8).shape[1] - 309_000) < 3000


@pytest.mark.parametrize("subtype", ["ULAW", "ALAW", "PCM_16"])
def test_a_sample_pushed_past_full_scale_clips_and_keeps_its_sign(tmp_path, subtype):
    soundfile.write(tmp_path / "a.wav", np.full(640, -0.9), 8000, subtype)
    Y = 2 * ssfast.read_blocks(tmp_path / "a.wav", 1, start=0)
    ssfast.write_blocks(tmp_path / "a.wav", tmp_path / "b.wav", Y, start=0)
    assert soundfile.read(tmp_path / "b.wav")[0].max() < -0.95


def test_a_huge_sample_is_not_called_nan(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.r_[np.zeros(70), 2e30], 8000, "FLOAT")
    with pytest.raises(ValueError, match=r"sample 70 is 2e\+30, past the limit"):
        ssfast.read_blocks(tmp_path / "a.wav", 8)
