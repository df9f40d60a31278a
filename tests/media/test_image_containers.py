"""Pictures as other programs write them: the right one is read, and nothing is lost unsaid."""

import io
import sys
import warnings
import zlib

import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageOps, TiffImagePlugin

import ssfast
from ssfast.media.images.reader import read_picture
from ssfast.media.samples import generated_cover
from tests.processes import python

PICTURE = Image.fromarray(np.dstack([generated_cover(seed, 192)[:160] for seed in range(3)]))
XMP = b'<x:xmpmeta><rdf:Description dc:rights="(c) Example" %s/></x:xmpmeta>'


def encoded(format, image=PICTURE, **options):
    image.save(file := io.BytesIO(), format, **options)
    return file.getvalue()


def segment(marker, body):
    return bytes([255, marker]) + (len(body) + 2).to_bytes(2) + body


def chunk(name, body):
    return len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)


def jpeg_with(*segments):
    return encoded("JPEG")[:20] + b"".join(segments) + encoded("JPEG")[20:]


def png_with(*chunks):
    return encoded("PNG")[:33] + b"".join(chunks) + encoded("PNG")[33:]


def copied(data, format=None):
    """The output, and its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        Y = ssfast.read_blocks(io.BytesIO(data), 4)
        ssfast.write_blocks(io.BytesIO(data), out := io.BytesIO(), Y, format=format)
    return out.getvalue(), " ".join(str(warning.message) for warning in caught)


def exif_with(orientation):
    exif = Image.Exif()
    exif.update({274: orientation, 33432: "Example", 0x8769: {0xA002: 192, 0xA003: 160}})
    return exif.tobytes()


def tiff_with(**tags):
    directory = TiffImagePlugin.ImageFileDirectory_v2()
    for tag, value in tags.items():
        directory[int(tag[1:])] = value
    return encoded("TIFF", tiffinfo=directory)


HELD = {
    "IPTC": (jpeg_with(segment(0xED, b"Photoshop 3.0\0PAYLOAD")), "IPTC"),
    "a maker's segment": (jpeg_with(segment(0xE5, b"ACME\0PAYLOAD")), "APP5 segment (ACME)"),
    "a PNG chunk": (png_with(chunk(b"prVt", b"PAYLOAD")), "prVt chunk"),
    "PNG text": (png_with(chunk(b"tEXt", b"Author\0PAYLOAD")), 'text "Author"'),
    "XMP in TIFF": (tiff_with(t700=XMP % b"PAYLOAD"), "XMP"),
    "a private TIFF tag": (tiff_with(t65000="PAYLOAD"), "TIFF tag 65000"),
    "a PPM comment": (b"P6\n# PAYLOAD\n" + encoded("PPM")[3:], "comment"),
}


@pytest.mark.parametrize("name", HELD)
def test_the_same_format_keeps_it_and_another_names_it(name):
    data, label = HELD[name]
    out, said = copied(data)
    assert b"PAYLOAD" in out and not said
    assert (
        np.abs(np.asarray(Image.open(io.BytesIO(out)), int) - Image.open(io.BytesIO(data))).mean()
        < 2
    )
    assert label in copied(data, "bmp")[1]


@pytest.mark.parametrize("format", ["JPEG", "PNG"])
def test_trailing_data_is_left_out_by_name(format):
    out, said = copied(encoded(format) + b"PAYLOAD")
    assert b"PAYLOAD" not in out and "data after" in said


def test_what_is_no_longer_true_is_left_out_by_name():
    out, said = copied(png_with(chunk(b"caBX", b"PAYLOAD"), chunk(b"abCD", b"PAYLOAD")))
    assert b"PAYLOAD" not in out and "C2PA" in said and "abCD" in said
    announced = XMP % b'xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" hdrgm:Version="1.0"'
    mpo = encoded("MPO", save_all=True, append_images=[PICTURE.reduce(4)])
    out, said = copied(
        mpo[:2] + segment(0xE1, b"http://ns.adobe.com/xap/1.0/\0" + announced) + mpo[2:]
    )
    assert "gain map" in said and b"(c) Example" in out and b"hdrgm" not in out


@pytest.mark.parametrize("format", ["JPEG", "PNG", "TIFF", "WEBP", "AVIF"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_output_is_displayed_as_the_cover_is(format, orientation):
    data = encoded(
        format, exif=exif_with(orientation), xmp=XMP % b'tiff:Orientation="%d"' % orientation
    )
    before, after = (
        ImageOps.exif_transpose(Image.open(io.BytesIO(d))) for d in (data, copied(data)[0])
    )
    assert np.abs(np.asarray(before, int) - after).mean() < 2
    assert np.abs(np.asarray(before, int) - read_picture(io.BytesIO(data)).pixels).max() == 0
    exif = Image.open(io.BytesIO(copied(data)[0])).getexif()
    assert exif[33432] == "Example"
    assert format == "TIFF" or exif.get_ifd(0x8769)[0xA002] == after.width


def test_an_orientation_in_xmp_alone_is_kept_and_not_applied(key):
    xmp = XMP % b'tiff:Orientation="6"'
    out = Image.open(io.BytesIO(copied(encoded("JPEG", xmp=xmp))[0]))
    assert out.size == PICTURE.size and out.info["xmp"] == xmp
    stored = ssfast.embed_image(PICTURE, key, b"x").transpose(Image.Transpose.ROTATE_90)
    assert ssfast.extract_file(io.BytesIO(encoded("JPEG", stored, xmp=xmp, quality=95)), key).found


MISTYPED = (
    b"Exif\0\0II*\0\x08\0\0\0\2\0\x12\1\3\0\1\0\0\0\1\0\0\0\x1a\1\2\0\3\0\0\0"
    + b"72\0\0"
    + bytes(4)
)
BAD = {
    "a mistyped tag": ("JPEG", segment(0xE1, MISTYPED)),
    "EXIF that is junk": ("JPEG", segment(0xE1, b"Exif\0\0junk" * 9)),
    "a cut JFIF header": ("JPEG", segment(0xE0, b"JFIF")),
    "a cut Photoshop block": ("JPEG", segment(0xED, b"Photoshop 3.0\08BIM\4")),
    "huge text": ("PNG", chunk(b"zTXt", b"Note\0\0" + zlib.compress(bytes(1 << 25)))),
    "a huge profile": ("PNG", chunk(b"iCCP", b"p\0\0" + zlib.compress(bytes(1 << 22)))),
    "a wrong checksum": ("PNG", chunk(b"tEXt", b"a\0b")[:-1] + b"?"),
    "a cut resolution": ("PNG", chunk(b"pHYs", b"\1")),
    "junk EXIF in PNG": ("PNG", chunk(b"eXIf", b"junk")),
}


@pytest.mark.parametrize("name", BAD)
@pytest.mark.filterwarnings("ignore")
def test_bad_metadata_stops_nothing(key, name):
    (format, bad), marked = BAD[name], ssfast.embed_image(PICTURE, key, b"x")
    data, at = encoded(format, marked, quality=95), {"JPEG": 2, "PNG": 33}[format]
    cover = io.BytesIO(data[:at] + bad + data[at:])
    assert ssfast.extract_file(cover, key).message == b"x"
    for format in ("jpeg", "png", "tiff", "webp", "avif"):
        ssfast.embed_file(cover, out := io.BytesIO(), key, b"y", format=format)
        assert ssfast.extract_file(out, key).message == b"y"


@pytest.mark.parametrize("preview_first", [False, True])
def test_a_thumbnail_page_is_passed_over(preview_first):
    with TiffImagePlugin.AppendingTiffWriter(file := io.BytesIO()) as pages:
        for preview in (preview_first, not preview_first):
            PICTURE.reduce(1 + 3 * preview).save(pages, "TIFF", tiffinfo={254: int(preview)})
            pages.newFrame()
    out, said = copied(file.getvalue())
    assert Image.open(io.BytesIO(out)).size == PICTURE.size and "thumbnail" in said


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (tiff_with(t50706=b"\1\4\0\0"), "raw file"),
        (b"II*\0\x10\0\0\0CR\2\0" + bytes(99), "raw file"),
        (b"FUJIFILMCCD-RAW" + encoded("JPEG"), "raw file"),
        (encoded("GIF", save_all=True, append_images=[PICTURE.rotate(9)]), "animated"),
        (encoded("JPEG2000"), "JPEG 2000 is not a supported"),
        (encoded("PDF"), "PDF is not a supported"),
        (b"\xff\x0a" + bytes(99), "JPEG XL is not a supported"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_refused_by_name(data, cause):
    with pytest.raises(ValueError, match=cause):
        ssfast.read_blocks(io.BytesIO(data), 4)


def test_gif_and_heic_are_read(monkeypatch):
    pillow_heif.from_pillow(PICTURE).save(heic := io.BytesIO(), quality=90)
    for file in (heic, io.BytesIO(encoded("GIF"))):
        assert np.abs(read_picture(file).pixels - np.asarray(PICTURE, int)).mean() < 8
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(ValueError, match="its heic extra"):
        read_picture(heic)


@pytest.mark.parametrize("format", ["PNG", "JPEG", "WEBP", "TIFF", "GIF", "AVIF", "BMP", "PPM"])
def test_our_limit_holds_and_pillows_does_not(monkeypatch, format):
    file = io.BytesIO(encoded(format))
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert ssfast.read_blocks(file, 4).shape == (4, 480)
    monkeypatch.setenv("SSFAST_MAX_PIXELS", "30000")
    with pytest.raises(ValueError, match=r"192 x 160 is past the limit of 0\.03"):
        ssfast.read_blocks(file, 4)


@pytest.mark.parametrize("limit", [None, 10])
def test_a_fork_while_another_thread_reads(tmp_path, limit):
    PICTURE.resize((2000, 2000)).save(tmp_path / "a.tif", compression="tiff_lzw")
    code = f"""
import os, signal, threading
from PIL import Image
from ssfast.media.images.reader import read_picture
Image.MAX_IMAGE_PIXELS, done = {limit}, threading.Event()
read_picture("a.tif")
def keep_reading():
    while not done.wait(0.001):
        read_picture("a.tif")
threading.Thread(target=keep_reading).start()
for _ in range(8):
    if not os.fork():
        signal.alarm(20)
        read_picture("a.tif")
        os._exit(Image.MAX_IMAGE_PIXELS != {limit})
    print(os.wait()[1])
done.set()
"""
    assert python(code, tmp_path).split() == ["0"] * 8


def test_a_fork_while_another_thread_is_recognising_a_file(tmp_path):
    PICTURE.save(tmp_path / "a.png")
    code = """
import os, signal, threading
from ssfast.media.source import Source
inside, slow = threading.Event(), Source.of("a.png")
slow.open = lambda: (inside.set(), threading.Event().wait())
threading.Thread(target=lambda: slow.format, daemon=True).start()
inside.wait()
if not os.fork():
    signal.alarm(5)
    os._exit(Source.of("a.png").format != "PNG")
print(os.wait()[1])
"""
    assert python(code, tmp_path).split() == ["0"]


def test_a_palette_tiff_becomes_rgb_and_loses_its_colour_map(tmp_path, cover, key):
    Image.open(cover).convert("RGB").quantize(200).save(tmp_path / "in.tif")
    with pytest.warns(UserWarning) as caught:
        ssfast.embed_file(tmp_path / "in.tif", tmp_path / "out.tif", key, b"hi")
    assert ["palette" in str(each.message) for each in caught] == [True]
    assert 320 not in Image.open(tmp_path / "out.tif").tag_v2
