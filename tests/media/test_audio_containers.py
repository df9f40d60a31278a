"""Audio as other programs write it: no sound is lost, and no tag without a word."""

import io
import sys
import warnings

import av
import mutagen
import numpy as np
import pytest
import soundfile
from mutagen import flac, id3

import ssfast
from fixtures.covers import generated_clip

CLIP = generated_clip(0, 4.0)
TITLE = "Grüße 東京"


def encoded(format, samples=CLIP, rate=44_100, **options):
    soundfile.write(file := io.BytesIO(), samples, rate, format=format, **options)
    return file.getvalue()


def without_xing(data):
    return data[data.index(data[:2], 200) :]


def copied(cover, out, **options):
    ssfast.write_blocks(cover, out, ssfast.read_blocks(cover, 4), **options)
    return out


def by_ffmpeg(path):
    """Channels x samples, in WAV's order, and the name of the layout."""
    with av.open(str(path)) as container:
        frames = list(container.decode(audio=0))
    planar = av.AudioResampler("fltp")
    parts = [out.to_ndarray() for frame in frames for out in planar.resample(frame)]
    return np.hstack(parts), frames[0].layout.name


MP3, WAV = encoded("MP3"), encoded("WAV")
QUIET_END = without_xing(encoded("MP3", np.r_[CLIP[:44_100], 0 * CLIP[44_100:]]))
WHOLE = {
    "joined MP3s": (MP3 + MP3, 8),
    "joined, with tags between": (
        MP3 + b"TAG" + bytes(125) + b"ID3\3\0\0\0\0\0\5\0\0\0\0\0" + MP3,
        8,
    ),
    "joined, the second with no length": (MP3 + without_xing(MP3), 8),
    "joined, the first with no length": (without_xing(MP3) + MP3, 8),
    "padding before": (b"ID3\3\0\0\0\0\0\0" + bytes(900) + QUIET_END, 4),
    "zeros before and after": (bytes(5000) + QUIET_END + bytes(5000), 4),
    "a partial first frame": (QUIET_END[77:], 4),
    "a WAV that was never closed": (WAV[:40] + bytes(4) + WAV[44:], 4),
    "AIFF": (encoded("AIFF"), 4),
}


@pytest.mark.parametrize("name", WHOLE)
@pytest.mark.filterwarnings("ignore:.*cannot keep")
def test_all_of_the_sound_is_read(tmp_path, name):
    data, seconds = WHOLE[name]
    (tmp_path / "cover").write_bytes(data)
    for cover in (tmp_path / "cover", io.BytesIO(data)):
        duration = by_ffmpeg(copied(cover, tmp_path / "out.flac"))[0].shape[1] / 44_100
        assert duration == pytest.approx(seconds, abs=0.1)


OGG, FLAC = encoded("OGG", CLIP[:20_000]), encoded("FLAC")
REFUSED = {
    "a change of rate": (MP3 + encoded("MP3", rate=32_000), "rate or channels change"),
    "a change of channels": (MP3 + encoded("MP3", np.c_[CLIP, CLIP]), "rate or channels change"),
    "one Ogg stream twice": (OGG + OGG, "several streams"),
    "joined FLACs": (FLAC + FLAC, "joined"),
    "joined WAVs": (WAV + WAV, "more sound"),
    "a WAV whose length is stale": (
        WAV[:40] + (9000).to_bytes(4, "little") + WAV[44:],
        "more sound",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_read_whole_is_never_written(tmp_path, key, name):
    (data, cause), path = REFUSED[name], tmp_path / "a.wav"
    path.write_bytes(data)
    with pytest.raises(ValueError, match=cause):
        ssfast.embed_file(path, path, key, b"x", overwrite=True)
    assert path.read_bytes() == data


@pytest.mark.parametrize("channels", [3, 6, 8])
@pytest.mark.parametrize(
    "route", [".flac .ogg", ".wav .opus", ".ogg .wav", ".ogg .flac", ".flac .wav"]
)
def test_surround_channels_keep_their_speakers(tmp_path, channels, route):
    first, second = route.split()
    tones = np.sin(np.arange(24_000)[:, None] * 0.002 * (3 + np.arange(channels)))
    soundfile.write(tmp_path / f"a{first}", tones * 0.9 / 1.7 ** np.arange(channels), 48_000)
    before, after = (
        by_ffmpeg(tmp_path / f"a{first}"),
        by_ffmpeg(copied(tmp_path / f"a{first}", tmp_path / f"b{second}")),
    )
    np.testing.assert_allclose(after[0].std(1), before[0].std(1), rtol=0.25)


def test_an_unusual_speaker_layout_is_kept_or_named(tmp_path):
    data = bytearray(encoded("WAVEX", np.tile(CLIP[:9000, None], 3)))
    data[40:44] = (0xB).to_bytes(4, "little")
    (tmp_path / "a.wav").write_bytes(data)
    assert by_ffmpeg(copied(tmp_path / "a.wav", tmp_path / "b.flac"))[1] == "2.1"
    assert by_ffmpeg(copied(tmp_path / "b.flac", tmp_path / "c.wav"))[1] == "2.1"
    with pytest.warns(UserWarning, match="speaker layout"):
        copied(tmp_path / "a.wav", tmp_path / "b.ogg")


def tagged(path, samples=30_000, art_size=400):
    soundfile.write(
        path,
        CLIP[:samples],
        48_000,
        **{"format": "OGG", "subtype": "OPUS"} if path.suffix == ".opus" else {},
    )
    file, art = mutagen.File(path), bytes(range(256)) * art_size
    if path.suffix in (".mp3", ".wav", ".aiff"):
        file.add_tags()
        for frame in (
            id3.TIT2(text=TITLE),
            id3.TSRC(text="DEX1"),
            id3.TXXX(desc="MOOD", text="é"),
            id3.APIC(data=art),
        ):
            file.tags.add(frame)
    else:
        file.update({"title": TITLE, "isrc": "DEX1", "mood": "é"})
        if path.suffix == ".flac":
            picture = flac.Picture()
            picture.data = art
            file.add_picture(picture)
        else:
            file["metadata_block_picture"] = art.hex()
    file.save()
    return path


SUFFIXES = [".mp3", ".wav", ".aiff", ".flac", ".ogg", ".opus"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_same_format_keeps_every_tag(tmp_path, suffix):
    cover = tagged(tmp_path / f"a{suffix}")
    with warnings.catch_warnings(action="error"):
        out = copied(cover, tmp_path / f"b{suffix}")
    before, after = mutagen.File(cover), mutagen.File(out)
    assert dict(after) == dict(before) and len(dict(after)) >= 3
    assert getattr(after, "pictures", 0) == getattr(before, "pictures", 0)
    assert by_ffmpeg(out)[0].shape == by_ffmpeg(cover)[0].shape


@pytest.mark.parametrize("first", SUFFIXES[:5])
@pytest.mark.parametrize("step", [1, 2, 3, 4])
def test_another_format_keeps_the_text_and_names_the_rest(tmp_path, first, step):
    second = SUFFIXES[(SUFFIXES.index(first) + step) % 5]
    with pytest.warns(UserWarning, match="cover art"):
        out = copied(tagged(tmp_path / f"a{first}"), tmp_path / f"b{second}")
    texts = {str(value[0]) for value in dict(mutagen.File(out)).values()}
    assert {TITLE, "DEX1", "é"} <= texts


def test_riff_chunks_stay_where_they_were(tmp_path):
    def chunk(name, body):
        return name + len(body).to_bytes(4, "little") + body + bytes(len(body) % 2)

    early, late = chunk(b"bext", b"origin" * 101 + b"!"), chunk(b"cue ", bytes(28))
    body = WAV[8:36] + early + WAV[36:] + late
    (tmp_path / "a.wav").write_bytes(b"RIFF" + len(body).to_bytes(4, "little") + body)
    assert (
        copied(tmp_path / "a.wav", tmp_path / "b.wav").read_bytes()
        == (tmp_path / "a.wav").read_bytes()
    )
    with pytest.warns(UserWarning, match="bext chunk, cue chunk"):
        copied(tmp_path / "a.wav", tmp_path / "b.flac")


@pytest.mark.parametrize(
    "options",
    [
        {"format": "MP3", "bitrate_mode": "CONSTANT", "compression_level": 0.0},
        {"format": "MP3", "bitrate_mode": "CONSTANT", "compression_level": 0.8},
        {"format": "MP3", "bitrate_mode": "VARIABLE", "compression_level": 0.1},
        {"format": "OGG", "compression_level": 0.1},
        {"format": "OGG", "compression_level": 0.8},
        {"format": "OGG", "subtype": "OPUS", "compression_level": 0.85},
    ],
    ids=str,
)
def test_a_lossy_file_keeps_about_its_bit_rate(options):
    cover = io.BytesIO(encoded(rate=48_000, **options))
    assert len(copied(cover, io.BytesIO()).getvalue()) == pytest.approx(
        len(cover.getvalue()), rel=0.2
    )


def test_m4a_is_read_with_its_extra_and_named_without(tmp_path, monkeypatch):
    with av.open(str(tmp_path / "a.m4a"), "w") as container:
        container.metadata["title"] = TITLE
        stream = container.add_stream("aac", 44_100, layout="mono")
        frame = av.AudioFrame.from_ndarray(CLIP[None].astype(np.float32), "fltp", "mono")
        frame.sample_rate = 44_100
        container.mux([*stream.encode(frame), *stream.encode(None)])
    out = copied(tmp_path / "a.m4a", tmp_path / "b.flac")
    np.testing.assert_array_less(
        np.abs(
            soundfile.read(out)[0]
            - by_ffmpeg(tmp_path / "a.m4a")[0][0][: soundfile.info(out).frames]
        ),
        1e-4,
    )
    assert 0 <= soundfile.info(out).frames - len(CLIP) <= 1024  # the encoder's delay, not padding
    assert mutagen.File(out)["title"] == [TITLE]
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(ValueError, match="its av extra"):
        ssfast.read_blocks(tmp_path / "a.m4a", 4)


def test_a_decoder_that_stops_early_is_noticed(tmp_path, monkeypatch):
    (tmp_path / "a.flac").write_bytes(encoded("FLAC"))
    read = soundfile.SoundFile.read
    monkeypatch.setattr(
        soundfile.SoundFile,
        "read",
        lambda file, *a, **k: read(file, *a, **k)[: 60_000 * (file.tell() < 70_000)],
    )
    with pytest.raises(ValueError, match="samples are there"):
        ssfast.read_blocks(tmp_path / "a.flac", 8)


def test_a_marked_flac_has_no_block_of_a_kind_that_its_cover_lacks(tmp_path, key):
    soundfile.write(cover := tmp_path / "in.flac", CLIP, 44_100)
    tagged = flac.FLAC(cover)
    tagged["title"] = TITLE
    tagged.save()
    ssfast.embed_file(cover, tmp_path / "out.flac", key, b"hi")
    kinds = {type(block) for block in flac.FLAC(tmp_path / "out.flac").metadata_blocks}
    assert kinds == {flac.StreamInfo, flac.VCFLACDict, flac.Padding}
