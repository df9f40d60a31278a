"""Files marked in format version 1. Every later release must read them: never make them anew."""

from pathlib import Path

import pytest

import ssfast

STORED = Path(__file__).with_name("stored_v1")
MESSAGES = {
    "by_sign.png": b"\0\0v1\xff",
    "by_lattice.png": b"lattice",
    "colour.jpg": "Grüße".encode(),
    "two_periods.png": b"more slots than cells",
    "mono_8k.flac": b"audio",
    "stereo_44k.ogg": b"lossy audio",
}


@pytest.mark.parametrize("name", MESSAGES)
def test_version_1_still_reads(name):
    key = ssfast.Key.load(STORED / "test.key")
    assert ssfast.extract_file(STORED / name, key).message == MESSAGES[name]
