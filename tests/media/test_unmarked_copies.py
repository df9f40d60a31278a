"""No preview, original or video of the cover may stay in a marked file."""

import base64
import io
import struct
import warnings
import zlib

import numpy as np
import pytest
from PIL import Image, ImageFile

import ssfast
from ssfast.media.containers import jpeg, png, previews
from ssfast.media.samples import generated_cover


def saved(image, format, **options):
    image.save(file := io.BytesIO(), format, **options)
    return file.getvalue()


COVER = Image.fromarray(generated_cover(side=192)).convert("RGB")
PREVIEW = saved(COVER.resize((48, 48)), "JPEG")
IN_BASE64 = base64.b64encode(PREVIEW)
ARTIST = "Zoë Müller".encode()


def exif_with(thumbnail, tags=(513, 514), turn=1):
    """Big-endian, with an artist, an orientation and a second directory."""
    first = struct.pack(">HHHIHxxHHIII", 2, 274, 3, 1, turn, 315, 2, len(ARTIST) + 1, 68, 38)
    second = struct.pack(">HHHIIHHIII", 2, tags[0], 4, 1, 82, tags[1], 4, 1, len(thumbnail), 0)
    return jpeg.EXIF + b"MM\0*\0\0\0\x08" + first + second + ARTIST + bytes(2) + thumbnail


def xmp_with(body=b"", attribute=b""):
    return b'<x:xmpmeta><rdf:Description dc:rights="Mine"%s>%s</rdf:Description></x:xmpmeta>' % (
        attribute,
        body,
    )


def resource(number, data):
    return b"8BIM" + struct.pack(">HHI", number, 0, len(data)) + data + bytes(len(data) % 2)


def jpeg_with(*segments):
    content = saved(COVER, "JPEG")
    return content[:20] + b"".join(segments) + content[20:]


def png_with(name, body):
    return png.with_parts(saved(COVER, "PNG"), png.new_chunk(name, body))


RESOURCES = resource(0x404, b"\x1c\2\x50\0\4Mine") + resource(0x40C, bytes(28) + PREVIEW)
ORIGINAL = xmp_with(attribute=b' GImage:Data="%s"' % IN_BASE64)
WRAPPED = b"&#xA;".join(IN_BASE64[at : at + 72] for at in range(0, len(IN_BASE64), 72))
COVERS = {
    "exif.jpg": saved(COVER, "JPEG", exif=exif_with(PREVIEW)),
    "turned.jpg": saved(COVER, "JPEG", exif=exif_with(PREVIEW, turn=6)),
    "strips.jpg": saved(COVER, "JPEG", exif=exif_with(PREVIEW[-400:], (273, 279))),
    "unlinked.jpg": saved(COVER, "JPEG", exif=exif_with(b"x") + PREVIEW),
    "exif.png": saved(COVER, "PNG", exif=exif_with(PREVIEW)),
    "exif.webp": saved(COVER, "WEBP", exif=exif_with(PREVIEW)),
    "xmp.jpg": saved(COVER, "JPEG", xmp=xmp_with(b"<xmpGImg:image>%s</xmpGImg:image>" % WRAPPED)),
    "xmp.tif": saved(COVER, "TIFF", tiffinfo={700: ORIGINAL}),
    "xmp.avif": saved(COVER, "AVIF", xmp=ORIGINAL),
    "extended.jpg": jpeg_with(*previews.xmp_segments(ORIGINAL)),
    "photoshop.jpg": jpeg_with(*previews.photoshop_segments(RESOURCES)),
    "photoshop.tif": saved(COVER, "TIFF", tiffinfo={34377: RESOURCES}),
    "maker.jpg": jpeg_with(
        *(jpeg.new_segment(0xE4, part) for part in (PREVIEW[:300], PREVIEW[300:]))
    ),
    "jfxx.jpg": jpeg_with(jpeg.new_segment(0xE0, b"JFXX\0\x10" + PREVIEW)),
    "appended.jpg": jpeg_with() + PREVIEW,
    "appended.png": saved(COVER, "PNG") + PREVIEW,
    "text.png": png_with(
        b"zTXt", b"Raw profile type 8bim\0\0" + zlib.compress(RESOURCES.hex().encode())
    ),
}


def assert_no_preview(content):
    assert PREVIEW[-80:-20] not in content and b"zTXtRaw" not in content
    assert IN_BASE64[-288:][-(len(IN_BASE64) % 72) - 60 :][:40] not in content


@pytest.mark.parametrize("name", COVERS)
@pytest.mark.parametrize("format", [None, "png", "tif"])
def test_a_marked_file_holds_no_preview(key, name, format):
    with pytest.raises(AssertionError):
        assert_no_preview(COVERS[name])
    with pytest.warns(UserWarning, match="cannot keep"):
        ssfast.embed_file(io.BytesIO(COVERS[name]), out := io.BytesIO(), key, b"1", format=format)
    assert_no_preview(content := out.getvalue())
    for kept in (b"Mine", ARTIST) if format is None else ():
        assert (kept in content) == (kept in COVERS[name])


@pytest.mark.parametrize("name", ["exif.jpg", "turned.jpg", "xmp.jpg", "photoshop.jpg", "xmp.tif"])
def test_an_image_in_memory_holds_no_preview(key, name):
    with pytest.warns(UserWarning, match="left out"):
        info = ssfast.embed_image(Image.open(io.BytesIO(COVERS[name])), key, b"1").info
    values = [*info.values(), *info.get("photoshop", {}).values()]
    assert_no_preview(b"".join(value for value in values if isinstance(value, bytes)))


@pytest.mark.parametrize("format", ["tif", "avif", "png"])
def test_accents_stay_the_same_bytes(key, format):
    cover = io.BytesIO(saved(COVER, "JPEG", exif=exif_with(b"", turn=3)))
    with pytest.warns(UserWarning):
        ssfast.embed_file(cover, out := io.BytesIO(), key, b"1", format=format)
    assert Image.open(out).getexif()[315].encode("latin-1") == ARTIST


def test_a_turned_tiff_in_memory_is_as_from_its_file(key, tmp_path):
    COVER.convert("L").crop((0, 0, 192, 160)).save(
        path := tmp_path / "a.tif", tiffinfo={274: 6}, dpi=(300, 150)
    )
    ssfast.embed_file(path, tmp_path / "b.tif", key, b"1")
    with Image.open(path) as image, Image.open(tmp_path / "b.tif") as from_file:
        marked = ssfast.embed_image(image, key, b"1")
        assert np.array_equal(marked, from_file)
        assert marked.info["dpi"] == from_file.info["dpi"] == (150, 300)


def test_the_shape_of_a_pixel_is_kept(key):
    cover = io.BytesIO(png_with(b"pHYs", struct.pack(">IIB", 2, 1, 0)))
    ssfast.embed_file(cover, out := io.BytesIO(), key, b"1", format="jpg")
    assert np.divide(*Image.open(out).info["dpi"]) == 2


def test_a_lost_channel_or_colour_space_is_named(key):
    rgba = Image.merge("RGBA", [*COVER.split(), COVER.convert("L")])
    wide = saved(COVER, "AVIF").replace(b"colrnclx\0\1", b"colrnclx\0\x0c")
    for content, lost in (saved(rgba, "BMP"), "fourth channel"), (wide, "colour space"):
        with pytest.warns(UserWarning, match=lost):
            ssfast.embed_file(io.BytesIO(content), io.BytesIO(), key, b"1", format="png")


def test_a_truncated_jpeg_is_refused_whatever_the_host_has_set(key, monkeypatch):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    with pytest.raises(ValueError, match="truncated"):
        ssfast.embed_file(io.BytesIO(jpeg_with()[:-900]), io.BytesIO(), key, b"1")
    assert ImageFile.LOAD_TRUNCATED_IMAGES


@pytest.mark.parametrize("turn", [1, 6])
def test_exif_that_fills_several_segments_loses_all_of_its_preview(key, turn):
    noise = np.random.default_rng(0).integers(0, 256, (300, 300, 3), np.uint8)
    preview = saved(Image.fromarray(noise), "JPEG", quality=100)
    note = struct.pack(">HHII", 37500, 7, len(preview), 62)
    tags = struct.pack(">HHHIHxxHHII", 3, 274, 3, 1, turn, 315, 2, len(ARTIST) + 1, 50) + note
    body = b"MM\0*\0\0\0\x08" + tags + bytes(4) + ARTIST + bytes(1) + preview
    segments = [
        jpeg.new_segment(0xE1, jpeg.EXIF + body[at : at + 60_000])
        for at in range(0, len(body), 60_000)
    ]
    assert len(segments) > 2
    with pytest.warns(UserWarning, match="unmarked picture"):
        ssfast.embed_file(io.BytesIO(jpeg_with(*segments)), out := io.BytesIO(), key, "hi")
    assert not any(preview[at : at + 32] in out.getvalue() for at in range(999, len(preview), 9999))
    exif = Image.open(out).getexif()
    assert exif[274] == 1 and exif[315].encode("latin-1") == ARTIST


RAW = np.asarray(COVER.convert("L"))[:48, :48].tobytes()
WITH_RAW_SAMPLES = {
    "thermal.jpg": jpeg_with(jpeg.new_segment(0xE1, b"FLIR\0" + RAW)),
    "pieces.jpg": jpeg_with(
        *(jpeg.new_segment(0xE3, RAW[at : at + 800]) for at in range(0, len(RAW), 800))
    ),
    "comment.jpg": jpeg_with(jpeg.new_segment(0xFE, RAW + b"\1")),
    "plugin.jpg": jpeg_with(*previews.photoshop_segments(resource(4000, RAW))),
    "private.png": png_with(b"thRm", RAW),
    "converted.png": png_with(b"tEXt", b"Raw profile type APP1\0" + RAW.hex().encode()),
    "private.tif": saved(COVER, "TIFF", tiffinfo={65000: RAW}),
}


@pytest.mark.parametrize("name", WITH_RAW_SAMPLES)
def test_a_large_block_of_an_unknown_kind_is_dropped(tmp_path, key, name):
    (tmp_path / name).write_bytes(WITH_RAW_SAMPLES[name])
    with pytest.warns(UserWarning, match="unmarked picture"):
        ssfast.embed_file(tmp_path / name, tmp_path / f"out{name}", key, "x")
    written = (tmp_path / f"out{name}").read_bytes()
    assert RAW[:800] not in written and RAW[1600:] not in written
    assert RAW[:800].hex().encode() not in written


def test_small_blocks_and_large_known_ones_stay(tmp_path, key):
    segments = [
        jpeg.new_segment(0xE5, b"Maker\0" + bytes(range(200))),
        jpeg.new_segment(0xE2, b"ICC_PROFILE\0\1\1" + bytes(range(256)) * 20),
        jpeg.new_segment(0xE1, jpeg.XMP + xmp_with(b"words " * 900)),
        jpeg.new_segment(0xFE, "Zoë's notes\r\n".encode() * 200),
        *previews.photoshop_segments(resource(0x404, b"\x1c\2\x19\0\4Mine" * 400)),
    ]
    (tmp_path / "in.jpg").write_bytes(jpeg_with(*segments))
    with warnings.catch_warnings(action="error"):
        ssfast.embed_file(tmp_path / "in.jpg", tmp_path / "out.jpg", key, "x")
    assert all(segment in (tmp_path / "out.jpg").read_bytes() for segment in segments)


@pytest.mark.filterwarnings("ignore:.*cannot keep")
@pytest.mark.parametrize(
    ("second", "is_kept"), [(b"Other\0", True), (b"Acme\0", False), (b"\1", False)]
)
def test_small_segments_are_joined_only_if_they_are_one_thing(
    tmp_path, cover, key, second, is_kept
):
    Image.open(cover).save(file := io.BytesIO(), "JPEG", quality=95)
    segments = [jpeg.new_segment(0xE5, name + bytes([200]) * 600) for name in (b"Acme\0", second)]
    (tmp_path / "a.jpg").write_bytes(jpeg.with_parts(file.getvalue(), b"".join(segments)))
    ssfast.embed_file(tmp_path / "a.jpg", tmp_path / "b.jpg", key, "hi")
    assert [segment in (tmp_path / "b.jpg").read_bytes() for segment in segments] == [is_kept] * 2
