"""Every way in treats a constant, a scale, a JPEG and a partial mark alike."""

import numpy as np
import pytest
import scipy.linalg
from PIL import Image

import ssfast
from fixtures.marks import PAYLOADS, mark
from ssfast.media.samples import generated_cover, packaged_photograph

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot keep the comment")
each_method = pytest.mark.parametrize("method", ["isd", "igls", "isic", "jade"])


def mixture(L=8, K=4, M=3000, share=1.0, noise=2.0, payload="random", lengths=1.0):
    rng = np.random.default_rng(L + K)
    V, B = ssfast.make_carriers(L, K, seed=rng) * lengths, PAYLOADS[payload](rng, K, int(share * M))
    Y = rng.normal(0, noise, (L, M))
    Y[:, : B.shape[1]] += V @ B
    return Y, V, B


def ber(found, B):
    return ssfast.bit_error_rate(found.bits[:, : B.shape[1]], B, align=True)


@pytest.mark.parametrize("constant", [20, 500, 1e9])
@pytest.mark.parametrize("way", ["K=None", "K", "bits", "carriers", "restarts"])
def test_a_constant_changes_nothing_on_any_way_in(constant, way):
    Y, V, B = mixture()
    options = {"bits": {"initial": B}, "carriers": {"initial": V}, "restarts": {"restarts": 2}}
    found = ssfast.decode_blind(
        Y + constant, None if way == "K=None" else 4, **options.get(way, {})
    )
    assert ber(found, B) < 0.001 and found.converged and found.quality.min() > 0.9
    assert found.marked.all()
    np.testing.assert_allclose(np.linalg.norm(found.carriers, axis=0), 10**1.5, rtol=0.02)


@each_method
@pytest.mark.parametrize("K", [None, 4])
def test_every_method_survives_a_large_constant(method, K):
    Y, _, B = mixture()
    assert ber(ssfast.decode_blind(Y + 500, K, method=method), B) < 0.005


@pytest.mark.parametrize("initial", [False, True])
def test_a_row_that_never_changes_is_kept(initial):
    Y, V, B = mixture(12, 4)
    Y += V[:, :1] @ (1 - B[:1])
    B[0] = 1
    found = ssfast.decode_blind(Y, 4, initial=B if initial else None)
    assert ber(found, B) == 0 and sorted(found.quality > 0.5) == [False, True, True, True]


@each_method
def test_every_method_says_which_blocks_are_marked(method):
    Y, _, B = mixture(share=0.3)
    found = ssfast.decode_blind(Y, method=method)
    assert (found.marked == (np.arange(3000) < 900)).all() and ber(found, B) < 0.005


@pytest.mark.parametrize("L", [62, 63, 64, 65])
@pytest.mark.parametrize("scale", [1e-80, 1e-12, 1e12])
def test_the_scale_does_not_matter(L, scale):
    Y, _, B = mixture(L, 3, 1500, noise=1.0)
    found = ssfast.decode_blind(Y * scale)
    assert ber(found, B) == 0
    np.testing.assert_allclose(np.linalg.norm(found.carriers, axis=0) / scale, 10**1.5, rtol=0.02)


def test_flat_blocks_leave_no_trace_of_their_levels(tmp_path):
    levels = np.random.default_rng(0).choice(np.uint8([100, 141]), (40, 40, 3))
    Image.fromarray(levels.repeat(8, 0).repeat(8, 1)).save(tmp_path / "a.png")
    assert not ssfast.read_blocks(tmp_path / "a.png", 63).any()


@pytest.mark.parametrize("seed", range(6))
def test_a_band_of_a_jpeg_is_read_as_well_as_all_its_rows(tmp_path, seed):
    Image.fromarray(generated_cover(seed)).save(cover := tmp_path / "cover.png")
    truth = mark(cover, tmp_path / "a.bmp", np.random.default_rng(seed), (8, 4), 30, start=28)
    Image.open(truth.path).save(jpeg := tmp_path / "a.jpg", quality=90)
    found = ssfast.decode_blind(ssfast.read_blocks(jpeg, 8, start=28), 4)
    assert truth._replace(path=jpeg).recovered(found.bits)


def test_with_too_small_a_k_the_strongest_carriers_are_kept():
    Y, _, B = mixture(12, 4, lengths=np.array([0.4, 1, 0.4, 1]), noise=1.0)
    assert ber(ssfast.decode_blind(Y, 2, restarts=1, max_iter=1), B[[1, 3]]) < 0.01


def test_quality_and_expected_errors_belong_to_their_rows(tmp_path):
    X, rng = ssfast.read_blocks(packaged_photograph(), 12, start=30), np.random.default_rng(0)
    V = ssfast.make_carriers(12, 4, distortion_db=0, kind="orthogonal") * [12, 40, 22, 7]
    B = rng.choice([-1, 1], (4, X.shape[1]))
    ssfast.write_blocks(packaged_photograph(), tmp_path / "a.png", X + V @ B, start=30)
    scan = ssfast.scan_file(tmp_path / "a.png")
    errors = np.minimum(*((scan.bits != sign * B[[1, 2, 0, 3]]).mean(1) for sign in (1, -1)))
    assert (np.diff(errors) > 0).all() and (np.diff(scan.quality) < 0).all()
    assert scan.expected_ber == pytest.approx(errors.mean(), rel=0.35)


def test_codes_of_plus_or_minus_one_are_not_taken_for_jpeg_steps():
    rng = np.random.default_rng(0)
    B = rng.choice([-1, 1], (10, 4000))
    Y = scipy.linalg.hadamard(16)[:, 1:11] @ B + rng.normal(0, 0.1, (16, 4000))
    for scale in 1, 3, 0.01:
        found = ssfast.decode_blind(scale * Y)
        assert found.bits.shape == B.shape and found.quality.min() > 0.95
        assert ssfast.bit_error_rate(found.bits, B, align=True) == 0


@pytest.mark.parametrize("fill", [1e4, 1e9, -1e37])
@pytest.mark.parametrize("way", ["K unknown", "K given", "bits given", "igls"])
def test_a_few_wild_blocks_spoil_no_others(fill, way):
    Y, _, B = mixture()
    wild = [0, 1000, 1001]
    Y[:, wild[:2]], Y[3, wild[2]] = fill, fill
    options = {"K unknown": {}, "K given": {"K": 4}, "bits given": {"initial": B}}
    found = ssfast.decode_blind(Y, **options.get(way, {"K": 4, "method": way}))
    assert np.flatnonzero(~found.marked).tolist() == wild
    assert ssfast.bit_error_rate(found.bits[:, found.marked], B[:, found.marked], align=True) < 1e-3


def test_a_carrier_20_db_under_the_others_is_counted():
    Y, _, B = mixture(L=12, noise=0.2, lengths=np.array([0.1, 1, 1, 1]))
    found = ssfast.decode_blind(Y)
    assert found.bits.shape == B.shape
    assert ssfast.bit_error_rate(found.bits, B, align=True) < 1e-3


@pytest.mark.parametrize(
    "options", [{}, {"noise_cov": 1}, {"method": "igls"}, {"method": "jade"}], ids=str
)
def test_a_constant_as_large_as_the_mark_is_taken_out(options):
    rng = np.random.default_rng(0)
    V, B = ssfast.make_carriers(6, 3, distortion_db=20), rng.choice([-1, 1], (3, 2000))
    Y = V @ B + rng.normal(size=(6, 2000)) + 2.2 * V.sum(1, keepdims=True)
    found = ssfast.decode_blind(Y, **options)
    assert found.marked.all() and ssfast.bit_error_rate(found.bits, B, align=True) < 0.001
