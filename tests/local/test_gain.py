"""`thorough` finds a mark's gain, and whether there is one."""

import io

import numpy as np
import pytest
import soundfile
from PIL import Image, ImageEnhance

import ssfast
from ssfast.core.llr import error_chances
from tests.local.test_thorough import errors, marked, photograph


def with_contrast(file, gain):
    ImageEnhance.Contrast(Image.open(file)).enhance(gain).save(edited := io.BytesIO(), "BMP")
    return edited


def dull_photograph():
    """It has room for three times its contrast."""
    return ImageEnhance.Contrast(photograph()).enhance(0.22)


@pytest.mark.parametrize("gain", [0.35, 0.7, 1, 1.4, 2.8])
@pytest.mark.parametrize("options", [{}, {"stack": True}, {"used": slice(700, 864)}], ids=str)
def test_a_change_of_contrast_is_measured(gain, options):
    file, V, B = marked(dull_photograph() if gain > 1 else photograph(), 8, 8, 24, **options)
    file = with_contrast(file, gain)
    found = ssfast.decode_file(file, V, thorough=True)
    assert found.found and found.gain == pytest.approx(gain, rel=0.06)
    assert (
        errors(found, B) <= 1.25 * errors(ssfast.decode_file(file, gain * V, thorough=True), B) + 5
    )
    assert errors(found, B) <= 1.1 * errors(ssfast.decode_file(file, V), B) + 5


def test_a_change_of_volume_is_measured(clip):
    file, V, B = marked(clip, 8, 4, -28, start=2)
    file.seek(0)
    samples, rate = soundfile.read(file)
    soundfile.write(quieter := io.BytesIO(), 0.6 * samples, rate, format="WAV")
    found = ssfast.decode_file(quieter, V, start=2, thorough=True)
    assert found.found and found.gain == pytest.approx(0.6, rel=0.06)
    assert errors(found, B) < errors(ssfast.decode_file(quieter, V, start=2), B) / 2


@pytest.mark.parametrize(("L", "K"), [(8, 8), (8, 4), (12, 2), (15, 12)])
@pytest.mark.parametrize("used", [slice(None), slice(0)], ids=["other carriers", "no mark"])
def test_a_mark_that_is_not_there_is_not_found(L, K, used):
    file, _, _ = marked(photograph(), L, K, 28, used=used)
    others = (ssfast.make_carriers(L, K, distortion_db=28, seed=seed) for seed in range(1, 6))
    results = [ssfast.decode_file(file, V, thorough=True, soft=True) for V in others]
    absent = [result for result in results if not result.found]
    assert len(absent) >= 4
    assert min(error_chances(result.llr).mean() for result in absent) > 0.3


def test_only_thorough_reports_them(run):
    file, V, _ = marked(photograph(), 8, 8, 28)
    result = ssfast.decode_file(file, V)
    assert result.gain is None and result.found is None
    Image.open(file).save("a.png")
    for seed, is_told in (0, False), (1, True):
        np.save("V.npy", ssfast.make_carriers(8, 8, distortion_db=28, seed=seed))
        err = run("decode", "a.png", "--carriers", "V.npy", "--thorough", "-o", "B.npy")[2]
        assert ("no mark with these carriers was found" in err) == is_told


@pytest.mark.parametrize("colour", ["black", "white", "red"])
@pytest.mark.parametrize(("shape", "start"), [((12, 4, 26), 3), ((8, 8, 30), 1)])
def test_a_flat_cover_at_its_limit_is_read_whole(colour, shape, start):
    file, V, B = marked(Image.new("RGB", (128, 128), colour), *shape, start=start)
    assert errors(ssfast.decode_file(file, V, start=start, thorough=True), B) == 0


def test_a_sound_at_full_scale_gets_true_ratios(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.sign(np.sin(np.arange(32_000) / 10)) * 0.99999, 44_100)
    file, V, B = marked(tmp_path / "a.wav", 8, 8, -36)
    found = ssfast.decode_file(file, V, thorough=True, soft=True)
    assert errors(found, B) < 2 * error_chances(found.llr).sum()


def test_an_overexposed_picture_is_no_worse_than_by_the_default():
    file, V, B = marked(ImageEnhance.Brightness(photograph()).enhance(1.5), 8, 4, 30)
    file = with_contrast(file, 1.5)
    default = errors(ssfast.decode_file(file, V), B)
    assert errors(ssfast.decode_file(file, V, thorough=True), B) < 1.1 * default


@pytest.mark.parametrize("gain", [0.5, 0.8])
def test_clipping_is_still_seen_after_the_contrast_is_lowered(gain):
    file, V, B = marked(ImageEnhance.Brightness(photograph()).enhance(1.6), 8, 8, 28)
    file = with_contrast(file, gain)
    thorough = errors(ssfast.decode_file(file, V, thorough=True), B)
    assert thorough < errors(ssfast.decode_file(file, V), B) / 2
