"""Success is claimed only for a mark that comes back out of the saved file."""

import io
import re

import numpy as np
import pytest
from PIL import Image

import ssfast


def test_a_jpeg_holds_its_message_as_it_is_displayed(key):
    outcomes = set()
    for seed in range(12):
        corners = 255 * np.random.default_rng(seed).integers(0, 2, (128, 128, 3), np.uint8)
        poster = Image.fromarray(corners).resize((384, 384), Image.NEAREST)
        poster.save(cover := io.BytesIO(), "PNG")
        try:
            ssfast.embed_file(
                cover, out := io.BytesIO(), key, b"x" * 12 * (seed + 1), format="jpeg", quality=80
            )
        except ValueError as refusal:
            assert "did not come back" in str(refusal)
            outcomes.add("refused")
        else:
            assert ssfast.extract_image(Image.open(out), key).found
            assert ssfast.extract_file(out, key).found
            outcomes.add("written")
    assert outcomes == {"refused", "written"}


@pytest.mark.parametrize(("out", "decibels"), [("a.png", -20), ("a.webp", 8), ("a.jpg", 20)])
def test_raw_embed_gives_the_share_that_does_not_read_back(run, cover, out, decibels):
    np.save("V.npy", V := ssfast.make_carriers(8, 4, distortion_db=decibels))
    np.save("B.npy", B := np.random.default_rng(0).choice([-1, 1], (4, 1024)))
    quality = ("--quality", 60) if out == "a.jpg" else ()
    status, _, err = run("embed", cover, out, "--carriers", "V.npy", "--bits", "B.npy", *quality)
    wrong = ssfast.bit_error_rate(ssfast.decode(ssfast.read_blocks(out, 8), V).bits, B)
    assert status == 0 and re.search(rf"warning: {out}: {wrong:.1%} of the bits do not", err)


def test_a_short_raw_message_comes_back_without_a_warning(run, cover, tmp_path):
    np.save("V.npy", ssfast.make_carriers(8, 4, distortion_db=34))
    assert run("embed", cover, "a.png", "--carriers", "V.npy", "--message", "Lot 12" * 9)[2] == ""
    run("decode", "a.png", "--carriers", "V.npy", "-o", "a.bin")
    assert (tmp_path / "a.bin").read_bytes().startswith(b"Lot 12" * 9)
