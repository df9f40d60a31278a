"""Rows of unknown order and sign, read as bytes."""

import gzip
import io
import zipfile

import numpy as np
import pytest
from PIL import Image

from fixtures.other_marks import held_bits, prose, random_bits, rows_of
from ssfast.scanning.payload.reading import read_payload


def shuffled(B, rng):
    return (B * rng.choice([-1, 1], (len(B), 1)))[rng.permutation(len(B))].astype(np.int8)


def read(B):
    return read_payload(B, np.ones(B.shape[1], bool))


@pytest.mark.parametrize("K", range(1, 9))
@pytest.mark.parametrize("layout", ["blocks", "accents", "carriers"])
def test_text_is_read_in_any_order_of_the_rows(K, layout):
    rng = np.random.default_rng(K)
    text = prose(rng, 256 * K, accented=layout == "accents")
    payload = read(shuffled(rows_of(text, K, 2048, by_carrier=layout == "carriers"), rng))
    assert payload.kind == "text"
    if layout == "carriers":  # only the sense of a few words could settle each join
        assert all(text[at : at + 256] in payload.data for at in range(0, len(text), 256))
    else:
        assert payload.data == text


def test_a_row_that_never_changes_is_put_back():
    rng = np.random.default_rng(0)
    text = prose(rng, 600).decode(errors="ignore").encode("ascii", "replace")
    payload = read(shuffled(rows_of(text, 8, len(text))[1:], rng))
    assert (payload.data, payload.constant_rows) == (text, 1)


@pytest.mark.parametrize("K", range(1, 11))
@pytest.mark.parametrize("draw", [random_bits, held_bits])
def test_other_bits_are_never_called_text(K, draw):
    for M in 250, 2000:
        B = draw(np.random.default_rng(K), K, M)
        payload = read(B)
        assert payload.kind is None and payload.data == np.packbits(B.T > 0).tobytes()


def _file(kind):
    noise, buffer = np.random.default_rng(0).integers(0, 256, (24, 24), np.uint8), io.BytesIO()
    if kind == "gzip":
        return gzip.compress(prose(np.random.default_rng(0), 2000), mtime=0)
    if kind == "ZIP":
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr(zipfile.ZipInfo("a.txt"), b"abc" * 200, zipfile.ZIP_DEFLATED)
    else:
        Image.fromarray(noise).save(buffer, kind)
    return buffer.getvalue()


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "PDF", "ZIP", "gzip"])
@pytest.mark.parametrize("K", [1, 3, 8])
def test_a_well_known_file_is_read(kind, K):
    data = _file(kind)
    B = rows_of(data + bytes(1), K, -(-8 * len(data) // K))
    payload = read(shuffled(B, np.random.default_rng(K)))
    assert payload.kind == kind and payload.data[: len(data)] == data


@pytest.mark.parametrize(("K", "lost", "skipped"), [(3, 1, 7), (3, 7, 1), (6, 1, 3), (5, 4, 4)])
def test_a_text_that_lost_its_first_blocks_starts_at_its_first_whole_byte(K, lost, skipped):
    rng = np.random.default_rng(K)
    text = prose(rng, 256 * K)
    payload = read(shuffled(rows_of(text, K, 2048)[:, lost:], rng))
    assert payload.data == text[(lost + skipped) * K // 8 :]
    assert payload.marked.tolist() == [False] * skipped + [True] * (2048 - lost - skipped)
