"""`decode_patterns`, from embedders in the styles of public ones."""

import tracemalloc

import numpy as np
import pytest
import soundfile
from PIL import Image

import ssfast
from fixtures.patterns import STYLES, as_pixels, as_samples, fixed_filter_bits
from ssfast.core.llr import error_chances
from ssfast.media.samples import packaged_photograph

COLOUR = np.asarray(Image.open(packaged_photograph()))[3:387, 5:261]  # off its own JPEG grid
GREY = np.asarray(Image.fromarray(COLOUR).convert("L"))


def marked(cover, patterns, gain, block=None, seed=1):
    """Return the cover plus the mark, unrounded, and the bits."""
    block = block or patterns.shape[1:3]
    rows, columns = np.indices(cover.shape[:2])
    down, across = cover.shape[0] // block[0], cover.shape[1] // block[1]
    B = np.random.default_rng(seed).choice([-1, 1], (len(patterns), down * across))
    numbers = (rows // block[0] * across + columns // block[1]).clip(0, down * across - 1)
    tiled = patterns[:, rows % patterns.shape[1], columns % patterns.shape[2]]
    mark = np.einsum("khw...,khw->hw...", tiled, B[:, numbers])
    return cover + gain * (mark[..., None] if mark.ndim < cover.ndim else mark), B


def patterns_of(style, K, shape=GREY.shape, seed=0):
    return STYLES[style](np.random.default_rng(seed), K, shape)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(("K", "psnr"), [(1, 30), (8, 40), (64, 30), (256, 40)])
def test_strong_marks_come_back_whole_through_clipping(style, K, psnr):
    patterns, gain = patterns_of(style, K), 255 / 10 ** (psnr / 20) / K**0.5
    values, B = marked((1.5 * GREY - 30).clip(0, 255), patterns, gain)
    result = ssfast.decode_patterns(as_pixels(values), patterns)
    assert np.array_equal(result.bits, B) and result.found
    assert 0.4 < result.gain / gain < 1.1


@pytest.mark.parametrize(("gain", "quality"), [(0.012, None), (0.1, 75)])
def test_faint_marks_have_far_fewer_errors_than_a_fixed_filter_leaves(gain, quality):
    errors, fixed = 0, np.zeros(4)
    for seed in range(6):
        patterns = patterns_of("pixels", 64, seed=seed)
        values, B = marked(GREY, patterns, gain, seed=seed + 50)
        pixels = as_pixels(
            values, np.random.default_rng(99).uniform(-0.5, 0.5, GREY.shape), quality
        )
        errors += np.count_nonzero(ssfast.decode_patterns(pixels, patterns).bits != B)
        fixed += [(bits != B).sum() for bits in fixed_filter_bits(pixels[None], patterns)]
    assert fixed.min() > 20 and errors < 0.4 * fixed.min()


@pytest.mark.parametrize(("K", "block", "gain"), [(4, (16, 16), 0.15), (16, (32, 24), 0.08)])
def test_the_ratios_and_the_gain_are_true_for_a_long_code(K, block, gain):
    patterns = patterns_of("pixels", K)
    values, B = marked(GREY, patterns, gain, block)
    result = ssfast.decode_patterns(values, patterns, block=block, soft=True)
    errors = np.count_nonzero(result.bits != B)
    assert errors > 50 and 0.6 < errors / error_chances(result.llr).sum() < 1.6
    assert result.found and result.gain == pytest.approx(gain, rel=0.15)


def test_no_mark_and_other_patterns_are_not_found():
    other = as_pixels(marked(GREY, patterns_of("DCT", 8, seed=1000), 2)[0])
    for seed, (style, K) in enumerate(zip([*STYLES] * 8, [1, 2, 8, 32] * 6, strict=True)):
        for pixels in GREY, other:
            result = ssfast.decode_patterns(pixels, patterns_of(style, K, seed=seed), soft=True)
            assert not result.found and error_chances(result.llr).mean() > 0.3


@pytest.mark.parametrize("shape", [(100, 70), (100, 70, 3)], ids=["luma", "colour"])
def test_every_form_of_a_colour_picture_reads_alike(shape, tmp_path):
    patterns = patterns_of("pixels", 5, shape).astype(np.int8)
    values, B = marked(COLOUR, patterns, 1.5)
    image = Image.fromarray(as_pixels(values))
    image.save(tmp_path / "marked.png")
    np.save(tmp_path / "P.npy", patterns)
    forms = tmp_path / "marked.png", image, image.convert("RGBA"), as_pixels(values), values / 255
    for form, gain in zip(forms, [1.5] * 4 + [1.5 / 255], strict=True):
        result = ssfast.decode_patterns(form, tmp_path / "P.npy")
        assert np.array_equal(result.bits, B) and result.gain == pytest.approx(gain, rel=0.1)


@pytest.mark.parametrize("mp3", [False, True])
@pytest.mark.parametrize(("style", "block"), [("pixels", None), ("DCT", None), ("pixels", 1024)])
def test_sound(clip, tmp_path, style, block, mp3):
    cover, rate = soundfile.read(clip, always_2d=True)
    patterns = patterns_of(style, 4, (8192,))
    values, B = marked(cover[None], patterns[:, None], 0.004, (1, block or 8192))
    soundfile.write(tmp_path / "a.wav", samples := as_samples(values[0], rate, mp3=mp3), rate)
    for form in tmp_path / "a.wav", samples:
        result = ssfast.decode_patterns(form, patterns, block=block)
        assert np.array_equal(result.bits, B) and result.found
        assert mp3 or result.gain == pytest.approx(0.004, rel=0.1)


@pytest.mark.parametrize("K", [6, 20])
def test_known_bits_help_to_tell_similar_patterns_apart(K):
    patterns = patterns_of("pixels", K)
    patterns[1::2] = patterns[::2] + 0.1 * patterns[1::2]
    values, B = marked(GREY, patterns, 0.2, (64, 64))
    prior = np.zeros(B.shape)
    prior[::2] = np.inf * B[::2]
    plain = ssfast.decode_patterns(values, patterns, block=64)
    helped = ssfast.decode_patterns(values, patterns, block=64, prior=prior, soft=True, llr_clip=4)
    assert np.array_equal(helped.llr[::2], prior[::2]) and np.abs(helped.llr[1::2]).max() == 4
    assert (helped.bits != B).sum() < (plain.bits[1::2] != B[1::2]).sum() / 2


def test_patterns_whose_shifts_are_patterns_too():
    """The decoys then hold the mark."""
    rows, columns = np.indices(GREY.shape)
    patterns = np.array([(-1) ** rows, (-1) ** columns, (-1) ** (rows + columns)])
    values, B = marked(GREY, patterns, 2)
    result = ssfast.decode_patterns(as_pixels(values), patterns)
    assert np.array_equal(result.bits, B) and result.found


@pytest.mark.parametrize("shape", [(64, 64), (4096,)])
def test_a_blank_file_has_no_mark(shape):
    result = ssfast.decode_patterns(np.zeros(shape), patterns_of("pixels", 2, shape), soft=True)
    assert not result.found and not result.llr.any()


def test_patterns_are_not_copied_whole():
    patterns = patterns_of("pixels", 256).astype(np.int8)
    ssfast.decode_patterns(GREY, patterns[:1])
    tracemalloc.start()
    ssfast.decode_patterns(GREY, patterns)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * patterns.nbytes  # in float32 they would take 4 times as much


def changed(k, value):
    patterns = patterns_of("pixels", 3, (32, 32))
    patterns[k] = value(patterns)
    return patterns


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"patterns": changed(1, lambda P: 0)}, "pattern 1 .* is zero"),
        ({"patterns": changed(2, lambda P: np.inf)}, "pattern 2 .* not finite"),
        ({"patterns": changed(2, lambda P: -2 * P[0])}, "dependent: 0 and 2"),
        ({"patterns": np.ones((2, 256, 384))}, "patterns are 256 x 384, but the picture is only"),
        ({"patterns": np.ones((257, 32, 32))}, "K is at most 256"),
        ({"patterns": np.ones((2, 8, 8, 3))}, "the picture is grey"),
        ({"patterns": np.ones((32, 32))}, "a picture needs patterns of K x h x w"),
        ({"patterns": np.ones(32)}, "must be K x h x w"),
        ({"block": (1, 2)}, "dependent in a block"),
        ({"block": 500}, "a block is 500 x 500"),
        ({"marked": GREY * np.nan}, "must be finite"),
        ({"marked": np.ones(99), "patterns": np.eye(2, 100)}, "has 99 samples"),
        ({"noise_cov": 1}, "takes no noise_cov"),
        ({"method": "zf", "prior": np.zeros(3)}, 'use "sd"'),
    ],
)
def test_what_is_unusable_is_named(given, cause):
    with pytest.raises(ValueError, match=cause):
        ssfast.decode_patterns(**{"marked": GREY, "patterns": changed(0, lambda P: P[0])} | given)


def test_the_command(run):
    patterns = patterns_of("wavelets", 14)
    values, B = marked(GREY, patterns, 1, (128, 64))
    Image.fromarray(as_pixels(values)).save("a.png")
    Image.fromarray(GREY).save("b.png")
    np.save("P.npy", patterns)
    np.save("B.npy", B)
    words = "--patterns", "P.npy", "--block", "128x64"
    assert "(0 of 168 bits)" in run("decode", "a.png", *words, "--truth", "B.npy")[1]
    assert "no mark with these patterns" in run("decode", "b.png", *words, "-o", "b.csv")[2]
    assert run("decode", "a.png", "b.png", *words, "--soft", "-o", "out")[0] == 0
    assert np.array_equal(np.load("out/a.png.npy"), B)
    assert np.array_equal(np.sign(np.load("out/a.png.llr.npy")), B)
    assert "--start is for --carriers" in run("decode", "a.png", *words, "--start", 0)[2]


@pytest.mark.parametrize("K", [1, 2, 8])
def test_another_mark_that_repeats_alike_is_not_found(K):
    for seed in range(15):
        other = as_pixels(marked(GREY, patterns_of("pixels", K, (32, 32), seed + 100), 3)[0])
        assert not ssfast.decode_patterns(other, patterns_of("pixels", K, (32, 32), seed)).found
