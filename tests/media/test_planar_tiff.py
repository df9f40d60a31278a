"""TIFF files with a plane for each channel, which Pillow cannot write."""

import io
import struct
import zlib

import numpy as np
import pytest

import ssfast
from ssfast.media.containers.directories import LONG, Entry, with_directory
from ssfast.media.images.reader import read_picture

PLANES = np.random.default_rng(0).integers(0, 256, (4, 24, 40), np.uint8)
RAW, DEFLATE = 1, 8
WHITE_AT_ZERO, GREY, RGB = range(3)
UNSPECIFIED, PREMULTIPLIED, ALPHA = range(3)


def planar(planes, compression, photometric, **more):
    strips = [zlib.compress(p.tobytes()) if compression == DEFLATE else p.tobytes() for p in planes]
    sizes = [len(strip) for strip in strips]
    tags = {
        256: [40],
        257: [24],
        258: [8] * len(planes),
        259: [compression],
        262: [photometric],
        266: [more.get("fill_order", 1)],
        273: [8 + sum(sizes[:n]) for n in range(len(sizes))],
        277: [len(planes)],
        278: [24],
        279: sizes,
        284: [2],
    }
    if len(planes) in (2, 4):
        tags[338] = [more.get("extra", ALPHA)]
    entries = {tag: Entry(LONG, struct.pack(f"<{len(v)}I", *v)) for tag, v in tags.items()}
    return io.BytesIO(with_directory(bytes(8) + b"".join(strips), entries))


@pytest.mark.parametrize("compression", [RAW, DEFLATE])
@pytest.mark.parametrize("channels", [3, 4])
def test_colour(compression, channels):
    picture = read_picture(planar(PLANES[:channels], compression, RGB))
    assert (picture.samples[..., :channels] == PLANES[:channels].transpose(1, 2, 0)).all()


@pytest.mark.parametrize("compression", [RAW, DEFLATE])
def test_white_at_zero(compression):
    picture = read_picture(planar(PLANES[:1], compression, WHITE_AT_ZERO))
    assert (picture.pixels == 255 - PLANES[0]).all()


def test_what_pillow_would_misread_is_refused():
    with pytest.raises(ValueError, match="lowest bit first"):
        ssfast.read_blocks(planar(PLANES[:3], RAW, RGB, fill_order=2), 8)
    with_alpha = planar(PLANES[:2], DEFLATE, GREY)
    assert (read_picture(with_alpha, "pixels").pixels == PLANES[0]).all()
    with pytest.raises(ValueError, match="grey and alpha"):
        read_picture(with_alpha, "rewrite")


@pytest.mark.parametrize("compression", [RAW, DEFLATE])
@pytest.mark.parametrize(
    ("photometric", "extra"), [(GREY, ALPHA), (RGB, UNSPECIFIED), (RGB, PREMULTIPLIED)]
)
def test_an_extra_plane_leaves_the_others_as_they_are(compression, photometric, extra):
    colours = PLANES[: 1 if photometric == GREY else 3]
    file = planar([*colours, np.full_like(PLANES[0], 255)], compression, photometric, extra=extra)
    samples = read_picture(file, "pixels").samples
    assert (samples[..., : len(colours)] == colours.transpose(1, 2, 0)).all()
