"""Files marked in each format. Every later release must read them: never make them anew."""

from pathlib import Path

import pytest

import ssfast

MESSAGES = {
    "stored_v1/by_sign.png": b"\0\0v1\xff",
    "stored_v1/by_lattice.png": b"lattice",
    "stored_v1/colour.jpg": "Grüße".encode(),
    "stored_v1/two_periods.png": b"more slots than cells",
    "stored_v1/mono_8k.flac": b"audio",
    "stored_v1/stereo_44k.ogg": b"lossy audio",
    "stored_v2/grey.png": b"\0\0v2\xff",
    "stored_v2/turned.jpg": "Grüße".encode(),
    "stored_v2/large.jpg": bytes(range(32)),
    "stored_v2/mono_8k.flac": b"",
    "stored_v2/faster.ogg": b"lossy and fast",
    "stored_v2/same_pitch.ogg": b"lossy and fast",
}


@pytest.mark.parametrize("name", MESSAGES)
def test_stored_files_still_read(name):
    path = Path(__file__).parent / name
    key = ssfast.Key.load(path.with_name("test.key"))
    assert ssfast.extract_file(path, key).message == MESSAGES[name]
