"""Sound that ends early, is packed, or has an odd length."""

import io
import struct

import numpy as np
import pytest
import soundfile

import ssfast
from fixtures.covers import generated_clip
from ssfast.media.containers import id3, riff
from ssfast.media.containers.parts import AudioLayout


def sound(format, subtype=None, samples=88_200):
    soundfile.write(
        file := io.BytesIO(), generated_clip(0, 6)[:samples], 44_100, subtype, format=format
    )
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("format", ["wav", "aiff", "flac", "mp3", "ogg"])
def test_what_is_left_of_a_sound_is_read_but_not_marked(format):
    key = ssfast.Key(bytes(32), robust=True)
    ssfast.embed_file(
        sound("WAV", samples=None), out := io.BytesIO(), key, b"1", format=format, strength=2
    )
    cut = out.getvalue()[: out.tell() * 4 // 5]
    with pytest.warns(UserWarning, match="what is there is read"):
        assert ssfast.extract_file(io.BytesIO(cut), key).message == b"1"
    with pytest.warns(UserWarning, match="what is there is read"):
        assert ssfast.scan_file(io.BytesIO(cut)).bits.shape[1] > 2000
    with pytest.raises(ValueError, match="truncated"):
        ssfast.embed_file(io.BytesIO(cut), io.BytesIO(), key, b"1")


@pytest.mark.filterwarnings("ignore:.*become 16-bit")
@pytest.mark.parametrize("subtype", ["IMA_ADPCM", "MS_ADPCM", "MP3"])
@pytest.mark.parametrize("format", ["wav", "flac"])
def test_a_packed_wav_becomes_16_bit(key, subtype, format):
    if subtype == "MP3":
        header = struct.pack("<HHIIHHH12x", 0x55, 1, 44_100, 16_000, 1, 0, 12)
        parts = (b"fmt ", header), (b"data", sound("MP3").getvalue())
        body = b"WAVE" + b"".join(riff.new_chunk(*part, "little") for part in parts)
        cover = io.BytesIO(riff.new_chunk(b"RIFF", body, "little"))
    else:
        cover = sound("WAV", subtype)
    ssfast.embed_file(cover, out := io.BytesIO(), key, b"1", format=format)
    info = soundfile.info(io.BytesIO(out.getvalue()))
    assert info.subtype == "PCM_16" and 0 <= info.frames - 88_200 < 4096


@pytest.mark.parametrize(("subtype", "width"), [("PCM_24", 3), ("PCM_S8", 1)])
def test_an_aiff_of_odd_length_states_its_true_size(subtype, width):
    cover = sound("WAV", "PCM_24" if width == 3 else "PCM_U8", 4001).getvalue()
    size_at = cover.index(b"data") + 4
    cover = cover[:size_at] + (4001 * width).to_bytes(4, "little") + cover[size_at + 4 :]
    Y = ssfast.read_blocks(io.BytesIO(cover), 4)
    ssfast.write_blocks(io.BytesIO(cover), out := io.BytesIO(), Y, format="aiff")
    chunk = list(riff.chunks(out.getvalue(), "big"))[-1]
    assert (chunk.name, chunk.end - chunk.start) == (b"SSND", 8 + 4001 * width)
    assert np.allclose(ssfast.read_blocks(io.BytesIO(out.getvalue()), 4), Y)


def test_numbered_genres_and_tracks_get_their_names():
    id3.read_tail(b"TAG" + bytes(122) + b"\0\7\x08", old := AudioLayout())
    id3.read_tag(id3.new_tag([("GENRE", "(17)")]), new := AudioLayout())
    assert old.tags + new.tags == [("TRACKNUMBER", "7"), ("GENRE", "Jazz"), ("GENRE", "Rock")]
