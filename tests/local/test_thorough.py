"""`decode_file`, and `thorough` wherever it is offered, on saved files."""

import io
import re

import numpy as np
import pytest
import soundfile
from PIL import Image, ImageDraw

import ssfast
from fixtures.covers import generated_clip
from ssfast.local import picture, sound
from ssfast.media.samples import packaged_photograph
from tests.problems import assert_same


def photograph(mode="L"):
    """Shrunk, so that nothing is left of its JPEG blocks."""
    return Image.open(packaged_photograph()).convert(mode).resize((307, 360), Image.LANCZOS)


def marked(cover, L, K, level, *, stack=False, used=slice(None), saving=(), **band):
    file, out = cover, io.BytesIO()
    if isinstance(cover, Image.Image):
        cover.save(file := io.BytesIO(), "PNG")
    X = ssfast.read_blocks(file, L, **band)
    M = X.shape[1]
    V = ssfast.make_carriers(L, K, distortion_db=level, blocks=M if stack else None)
    B = np.zeros((K, M), np.int8)
    B[:, used] = np.random.default_rng(0).choice([-1, 1], B[:, used].shape)
    X[:, used] = ssfast.embed(X[:, used], V[used] if stack else V, B[:, used])
    ssfast.write_blocks(file, out, X, **band, **dict(saving))
    return out, V, B


def errors(result, B):
    return np.count_nonzero(result.bits * B < 0)


def test_by_default_it_is_decode_of_the_blocks():
    band = {"start": 5, "origin": (2, 3), "size": 4, "channels": (0, 1, 0)}
    file, V, _ = marked(photograph("RGB"), 6, 4, 20, **band)
    options = {"method": "sic", "soft": True, "noise_cov": 9}
    expected = ssfast.decode(ssfast.read_blocks(file, 6, **band), V, **options)
    assert_same(ssfast.decode_file(file, V, **band, **options).llr, expected.llr)


@pytest.mark.parametrize(
    ("mode", "shape", "options", "share"),
    [
        ("L", (8, 8, 16), {}, 0.75),
        ("RGB", (8, 8, 24), {"start": 20}, 0.45),
        ("L", (12, 4, 26), {"start": 3}, 0.35),
        ("L", (12, 4, 30), {"start": 0}, 0.5),
        ("L", (63, 32, 24), {}, 0.55),
        ("L", (63, 40, 28), {}, 0.55),
        ("L", (12, 4, 26), {"start": 3, "saving": {"format": "jpeg", "quality": 75}}, 0.55),
        ("RGB", (8, 8, 20), {"start": 20, "channels": (0, 0, 1)}, 0.15),
        ("L", (8, 8, 24), {"start": 20, "stack": True}, 0.45),
        ("L", (8, 4, 22), {"start": 20, "used": slice(700, 1000)}, 0.45),
        ("L", (6, 3, 18), {"size": 4, "origin": (3, 1)}, 0.8),
        ("L", (30, 9, 20), {"size": 16, "start": 40}, 0.6),
        ("I;16", (8, 8, 24), {"start": 20}, 0.45),
    ],
    ids=str,
)
def test_a_picture_gives_fewer_errors_and_true_ratios(mode, shape, options, share):
    is_deep = mode == "I;16"
    cover = Image.fromarray(np.uint16(257) * photograph()) if is_deep else photograph(mode)
    file, V, B = marked(cover, *shape, **options)
    band = {name: options.get(name) for name in ("start", "channels", "origin", "size")}
    found = ssfast.decode_file(file, V, thorough=True, soft=True, **band)
    assert errors(found, B) < share * errors(ssfast.decode_file(file, V, **band), B)
    promised = (abs(B) / (1 + np.exp(abs(found.llr)))).sum()
    assert promised / 2 - 10 < errors(found, B) < 2 * promised + 10
    assert found.exact.all() and (found.llr * found.bits >= 0).all()


@pytest.mark.parametrize(
    ("shape", "options", "share"),
    [
        ((8, 4, -28), {"start": 2}, 0.4),
        ((64, 16, -46), {"origin": 70_001, "channels": (1, 0)}, 0.9),
        ((8, 4, -28), {"start": 2, "stack": True}, 0.5),
        ((16, 4, -26), {"start": 4, "size": 128}, 0.5),
    ],
    ids=str,
)
def test_a_sound_gives_fewer_errors(clip, shape, options, share):
    file, V, B = marked(clip, *shape, **options)
    band = {name: options.get(name) for name in ("start", "channels", "origin", "size")}
    default = errors(ssfast.decode_file(file, V, **band), B)
    assert errors(ssfast.decode_file(file, V, thorough=True, **band), B) < share * default


def awkward_cover(kind):
    if kind == "once a JPEG":
        return Image.open(packaged_photograph()).convert("L")
    if kind == "dithered":
        return photograph().convert("1").convert("L")
    if kind == "noise":
        return Image.fromarray(np.random.default_rng(0).integers(100, 156, (256, 256), np.uint8))
    page = Image.new("L", (320, 256), 255 if kind == "text" else 0)
    if kind == "text":
        ImageDraw.Draw(page).multiline_text((3, 3), ("Words on a page. " * 5 + "\n") * 18)
    return page


@pytest.mark.parametrize("kind", ["once a JPEG", "dithered", "noise", "text", "black"])
@pytest.mark.parametrize("level", [10, 26])
def test_no_cover_gets_clearly_worse(kind, level):
    file, V, B = marked(awkward_cover(kind), 8, 8, level)
    default = errors(ssfast.decode_file(file, V), B)
    assert errors(ssfast.decode_file(file, V, thorough=True), B) <= 1.1 * default + 5


def test_silence_and_tiny_files(tmp_path):
    for samples in np.zeros(9000), generated_clip(0, 0.002), np.sin(np.arange(9000) / 9) / 2:
        soundfile.write(tmp_path / "in.wav", samples, 44_100)
        file, V, B = marked(tmp_path / "in.wav", 8, 4, -20)
        assert errors(ssfast.decode_file(file, V, thorough=True), B) == 0
    file, V, B = marked(photograph().crop((0, 0, 9, 8)), 8, 4, 36)
    assert errors(ssfast.decode_file(file, V, thorough=True), B) == 0
    Image.new("L", (7, 70)).save(tmp_path / "thin.png")
    assert ssfast.decode_file(tmp_path / "thin.png", V, thorough=True).bits.shape == (4, 0)


def test_neither_sections_nor_threads_change_the_answer(clip, monkeypatch):
    cases = [marked(photograph(), 8, 8, 24, start=4), marked(clip, 8, 4, -28, start=4)]
    options = {"start": 4, "thorough": True, "soft": True}
    whole = [ssfast.decode_file(file, V, workers=1, **options).llr for file, V, _ in cases]
    monkeypatch.setattr(picture, "SECTION_PIXELS", 1)
    monkeypatch.setattr(sound, "SECTION_SEGMENTS", 20)
    for (file, V, _), expected in zip(cases, whole, strict=True):
        found = ssfast.decode_file(file, V, workers=3, **options).llr
        assert np.mean(abs(found - expected) > 0.05) < 0.001


def test_what_thorough_cannot_do_is_said(tmp_path, cover):
    np.save(tmp_path / "Y.npy", np.ones((8, 9)))
    V = ssfast.make_carriers(8, 4)
    with pytest.raises(ValueError, match="a matrix file has no pixels"):
        ssfast.decode_file(tmp_path / "Y.npy", V, thorough=True)
    for options in {"method": "zf"}, {"noise_cov": 1}, {"count_nodes": True}:
        with pytest.raises(ValueError, match="thorough"):
            ssfast.decode_file(cover, V, thorough=True, **options)
    with pytest.raises(ValueError, match="give covers"):
        ssfast.study.error_rates(V, methods="sd:local")


def test_the_commands_and_folders(run, tmp_path):
    file, V, B = marked(photograph(), 8, 4, 26, start=20)
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.png").write_bytes(file.getvalue())
    np.save("V.npy", V)
    words = "decode", "in/a.png", "--carriers", "V.npy", "--start", 20
    told = re.fullmatch(
        r"ssfast: expect about (\d+) .* --thorough .*\n", run(*words, "-o", "B.npy")[2]
    )
    default = np.count_nonzero(np.load("B.npy") != B)
    assert default / 1.5 < int(told[1]) < 1.5 * default

    expected = ssfast.decode_file(file, V, start=20, thorough=True).bits
    assert "--thorough" not in run(*words, "--thorough", "-o", "B.npy")[2]
    assert_same(np.load("B.npy"), expected)
    (done,) = ssfast.decode_files("in", V, "bits", start=20, thorough=True)
    assert_same(np.load(done.output), expected)
    with pytest.raises(ValueError, match="cannot be resumed"):
        ssfast.decode_files("in", V, "bits", start=20, resume=True)

    run("blind", "in/a.png", "-L", 8, "-K", 4, "--start", 20, "--thorough", "-o", "B.npy")
    (done,) = ssfast.decode_blind_files("in", 8, 4, "blind", start=20, thorough=True)
    assert_same(np.load(done.output), np.load("B.npy"))
    for bits in np.load("B.npy"), ssfast.scan_file(file).bits:
        assert ssfast.bit_error_rate(bits, B, align=True) * B.size < default / 2


def test_a_clean_file_gets_no_advice(run, cover):
    np.save("V.npy", ssfast.make_carriers(8, 2, distortion_db=36))
    run("embed", cover, "a.png", "--carriers", "V.npy", "--message", "A short sentence, no more.")
    assert run("decode", "a.png", "--carriers", "V.npy", "-o", "B.npy")[2] == ""


def test_a_study_beats_the_true_covariance(tmp_path, clip):
    photograph().save(tmp_path / "photo.png")
    for cover, level, noise in (tmp_path / "photo.png", 24, 3), (clip, -28, 1e-8):
        rows = ssfast.study.error_rates(
            ssfast.make_carriers(8, 4),
            covers=cover,
            start=4,
            distortion_db=level,
            noise_variance=noise,
            methods=["sd:Rz", "sd:local"],
            workers=1,
        )
        ber = {row["method"]: row["ber"] for row in rows}
        assert ber["sd:local"] < 0.6 * ber["sd:Rz"]
