"""Binary files, Pillow images and arrays, and the choice of format and quality."""

import io

import numpy as np
import pytest
import soundfile
from PIL import Image

import ssfast
from fixtures.covers import generated_clip
from ssfast.media.samples import generated_cover, packaged_photograph

GREY = generated_cover(side=256)


class Socket:
    """It can neither seek nor take much at once."""

    def __init__(self, data=b""):
        self.data = data

    def read(self):
        return self.data

    def write(self, data):
        self.data += data[:5000]
        return len(data[:5000])


def test_binary_files_work_in_and_out(cover, clip, key):
    for path, format, start in (
        (cover, None, b"\x89PNG"),
        (cover, "JPEG", b"\xff\xd8"),
        (clip, "flac", b"fLaC"),
    ):
        out = Socket()
        ssfast.embed_file(Socket(path.read_bytes()), out, key, b"hi", format=format)
        assert out.data.startswith(start)
        assert ssfast.extract_file(Socket(out.data), key).message == b"hi"
        with open(path, "rb") as file:
            assert (ssfast.read_blocks(file, 8) == ssfast.read_blocks(path, 8)).all()


def test_a_file_is_replaced_in_place_only_when_asked(cover, key):
    file = io.BytesIO(cover.read_bytes())
    with pytest.raises(ValueError, match="overwrite an input"):
        ssfast.embed_file(file, file, key, b"hi")
    ssfast.embed_file(file, file, key, b"hi", overwrite=True)
    assert ssfast.extract_file(file, key).message == b"hi"


@pytest.mark.filterwarnings("ignore:.*cannot keep the resolution, comment")
@pytest.mark.parametrize("format", ["jpeg", "webp", "avif", "mp3", "ogg"])
def test_quality_sets_the_size(clip, key, format):
    cover, sizes = clip if format in ("mp3", "ogg") else packaged_photograph(), []
    for quality in (65, 95):
        ssfast.embed_file(cover, out := io.BytesIO(), key, b"hi", format=format, quality=quality)
        sizes.append(len(out.getvalue()))
    assert sizes[0] < 0.8 * sizes[1]


def test_a_bit_rate_too_low_for_the_message_is_raised_aloud(clip, key, tmp_path):
    low = {"bitrate_mode": "AVERAGE", "compression_level": 0.99}
    soundfile.write(tmp_path / "a.mp3", *soundfile.read(clip), **low)
    with pytest.warns(UserWarning, match="bit rate is raised"):
        ssfast.embed_file(tmp_path / "a.mp3", tmp_path / "b.mp3", key, bytes(40), strength=0.6)
    assert ssfast.extract_file(tmp_path / "b.mp3", key).found


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": "jpeg", "quality": 1}, "did not come back"),
        ({"format": "jpeg", "quality": 101}, "quality must be"),
        ({"format": "png", "quality": 80}, "quality is for"),
        ({"format": "wav"}, "format must be one of"),
        ({"out": "a.png", "format": "jpeg"}, "extension is .png"),
        ({"out": io.StringIO()}, "binary file"),
        ({"cover": b"\x89PNG"}, "io.BytesIO"),
    ],
    ids=lambda value: value if isinstance(value, str) else "-".join(value),
)
def test_bad_arguments_are_named_and_nothing_is_written(cover, key, change, cause):
    out = io.BytesIO()
    with pytest.raises(ValueError, match=cause):
        ssfast.embed_file(
            **{"cover": cover, "out": out, "key": key, "message": bytes(30), **change}
        )
    assert not out.getvalue()


@pytest.mark.parametrize("channels", [None, 1, 2, 3, 4, "16 bits"])
def test_the_kind_of_image_that_goes_in_comes_out(key, channels):
    array = (
        GREY * np.uint16(257)
        if channels == "16 bits"
        else np.dstack([GREY] * channels)
        if channels
        else GREY.copy()
    )
    before, marked = array.copy(), ssfast.embed_image(array, key, "hi")
    assert (marked.shape, marked.dtype) == (array.shape, array.dtype) and (array == before).all()
    assert ssfast.extract_image(marked, key).message == b"hi"
    assert not ssfast.extract_image(array, key).found
    if channels != 1:
        image = ssfast.embed_image(Image.fromarray(array), key, "hi")
        assert image.mode == Image.fromarray(array).mode and (np.asarray(image) == marked).all()


@pytest.mark.parametrize("keep_exif", [False, True])
def test_a_turned_photograph_reads_however_it_is_saved(key, keep_exif):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(GREY[:200]).save(file := io.BytesIO(), "JPEG", exif=exif)
    marked = ssfast.embed_image(Image.open(file), key, "hi")
    marked.save(file := io.BytesIO(), "PNG", exif=marked.getexif() if keep_exif else None)
    assert marked.size == (200, 256) and ssfast.extract_file(file, key).found


@pytest.mark.parametrize(
    "image", [GREY / 255, GREY[0], [[1]], Image.new("CMYK", (99, 99))], ids=type
)
def test_other_images_are_refused(key, image):
    with pytest.raises(ValueError, match="image"):
        ssfast.embed_image(image, key, "hi")


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("shape", [(-1,), (-1, 1), (-1, 2)])
@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i2", ">i2", "i4", "i1", "u1"])
def test_the_kind_of_audio_that_goes_in_comes_out(robust, shape, dtype):
    key, kind = ssfast.Key(bytes(32), robust=robust), np.dtype(dtype)
    sound = np.repeat(generated_clip(0, 5, 16_000), max(shape[-1], 1)).reshape(shape)
    scale = 1 if kind.kind == "f" else 2 ** (8 * kind.itemsize - 1)
    zero = scale if kind.kind == "u" else 0
    array = (sound * scale + zero).astype(kind)
    array.flags.writeable = False
    marked = ssfast.embed_audio(array, 16_000, key, "hi")
    assert (marked.shape, marked.dtype) == (array.shape, array.dtype)
    assert (marked - array.astype(float)).std() < 0.12 * array.astype(float).std()
    assert ssfast.extract_audio(marked, 16_000, key).message == b"hi"
    assert not ssfast.extract_audio(array, 16_000, key).found


def test_audio_in_memory_is_marked_as_its_file_is(clip, key, tmp_path):
    ssfast.embed_file(clip, tmp_path / "m.wav", key, "hi")
    cover, saved = (soundfile.read(path, dtype="int16")[0] for path in (clip, tmp_path / "m.wav"))
    assert (ssfast.embed_audio(np.asfortranarray(cover), 44_100, key, "hi") == saved).all()


@pytest.mark.parametrize(
    ("samples", "rate", "cause"),
    [
        (np.ones((2, 90_000)), 8000, "transpose"),
        (np.ones((90_000, 2, 1)), 8000, "N x channels"),
        (np.ones(0), 8000, "N x channels"),
        (np.ones(90_000, np.int64), 8000, "int64"),
        (np.r_[np.ones(90_000), np.nan], 8000, "sample 90000 is NaN"),
        (np.ones(90_000), 0, "rate"),
        (np.ones(90_000), 8000.5, "rate"),
        (np.zeros(90_000), 8000, "silent"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_audio_is_refused(key, samples, rate, cause):
    with pytest.raises(ValueError, match=cause):
        ssfast.embed_audio(samples, rate, key, "hi")
