"""Every way from stored samples to Y, and the other passes over pixels, against plain NumPy."""

import io

import numpy as np
import pytest
import soundfile
from PIL import Image, ImageOps
from scipy import ndimage
from scipy.fft import dct

import ssfast
from ssfast.core.basis import zigzag_basis
from ssfast.media.images.reader import picture_from
from ssfast.messages.robust.image.planes import blurred, resized

RNG = np.random.default_rng(0)


def random_image(mode, height=43, width=157):
    if mode == "I;16":
        return Image.fromarray(RNG.integers(0, 65536, (height, width), np.uint16))
    colour = Image.fromarray(RNG.integers(0, 256, (height, width, 4), np.uint8))
    return (colour.convert("RGB") if mode == "P" else colour).convert(mode)


def luma_of(image):
    if image.mode == "I;16":
        return np.asarray(image) / 257
    return np.asarray(image.convert("RGB")) @ [0.299, 0.587, 0.114]


def blocks_of(luma):
    down, across = luma.shape[0] // 8, luma.shape[1] // 8
    cut = luma[: 8 * down, : 8 * across].reshape(down, 8, across, 8)
    return cut.swapaxes(1, 2).reshape(-1, 64).T


@pytest.mark.parametrize("mode", ["L", "I;16", "LA", "RGB", "RGBA", "P"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_mode_and_orientation(mode, orientation):
    exif, file = Image.Exif(), io.BytesIO()
    exif[274] = orientation
    random_image(mode).save(file, "PNG", exif=exif)
    expected = zigzag_basis() @ blocks_of(luma_of(ImageOps.exif_transpose(Image.open(file))))
    for L, start in (1, 0), (5, 7), (8, 56), (64, 0):
        Y = ssfast.read_blocks(file, L, start=start)
        np.testing.assert_allclose(Y, expected[start : start + L], rtol=0, atol=1e-10)
        assert Y.flags.c_contiguous


@pytest.mark.parametrize("format", ["JPEG", "BMP", "TIFF", "WEBP", "PPM", "AVIF"])
def test_pillow_decodes_the_same_pixels_into_our_memory(format):
    random_image("RGB").save(file := io.BytesIO(), format)
    expected = zigzag_basis() @ blocks_of(luma_of(Image.open(file)))
    np.testing.assert_allclose(ssfast.read_blocks(file, 64), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("shape", [(7, 300), (300, 7), (8, 8), (800, 9)])
def test_thin_pictures(shape):
    image = random_image("RGB", *shape)
    basis = RNG.standard_normal((6, 64)) / 8  # neither even nor odd
    Y = picture_from(image).coefficients(basis)
    np.testing.assert_allclose(Y, basis @ blocks_of(luma_of(image)), rtol=0, atol=1e-10)


@pytest.mark.parametrize("channels", [1, 2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        *(f"WAV {subtype}" for subtype in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "ULAW", "ALAW")),
        *("WAV FLOAT", "WAV DOUBLE", "FLAC PCM_S8", "FLAC PCM_24", "AIFF PCM_16", "OGG VORBIS"),
    ],
)
def test_every_encoding_of_audio(tmp_path, encoding, channels):
    format, subtype = encoding.split()
    length = 300_000 if subtype == "PCM_16" else 5000  # more than one piece
    sound = RNG.uniform(-0.9, 0.9, (length + 17, channels))
    soundfile.write(path := tmp_path / "a", sound, 44_100, subtype, format=format)
    mean = soundfile.read(path, always_2d=True)[0].mean(1)
    expected = dct(mean[: len(mean) // 64 * 64].reshape(-1, 64), norm="ortho").T
    np.testing.assert_allclose(ssfast.read_blocks(path, 64), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("mode", ["L", "I;16", "LA", "RGB", "RGBA"])
def test_brightening_rounds_clips_and_is_measured(mode):
    image = random_image(mode)
    picture, change = picture_from(image), RNG.normal(0, 20, image.size[::-1]).astype(np.float32)
    marked, most = picture.brightened(change, 0.5), 255 * picture.unit
    steps = np.rint(np.float32(0.5 * picture.unit) * change)
    expected = (np.atleast_3d(picture.pixels) + steps[..., None]).clip(0, most)
    assert (np.atleast_3d(marked.pixels) == expected).all()
    assert np.array_equal(marked.alpha, picture.alpha)
    error = np.mean((expected.astype(float) - np.atleast_3d(picture.pixels)) ** 2)
    assert picture.psnr(marked) == pytest.approx(10 * np.log10(most**2 / error))
    np.testing.assert_allclose(picture.luma(), luma_of(image), atol=1e-4)
    assert picture.to_pillow().tobytes() == image.tobytes()


@pytest.mark.parametrize("shape", [(1, 1), (2, 7), (60, 93)])
@pytest.mark.parametrize("passes", [1, 3])
def test_blurring_is_scipys_mean_over_3_x_3(shape, passes):
    plane = RNG.random(shape, np.float32).T
    expected = np.pad(plane, passes, "edge")
    for _ in range(passes):
        expected = ndimage.uniform_filter(expected, 3)[1:-1, 1:-1]
    np.testing.assert_allclose(blurred(plane, passes), expected, atol=1e-6)


@pytest.mark.parametrize("shape", [(20, 31), (59, 90), (200, 310), (1, 2)])
def test_resizing_is_pillows_lanczos(shape):
    plane = RNG.random((60, 93), np.float32)
    expected = Image.fromarray(plane).resize(shape[::-1], Image.Resampling.LANCZOS)
    np.testing.assert_allclose(resized(plane, shape), np.asarray(expected), atol=1e-5)
