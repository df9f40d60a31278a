"""What `decode` and `Decoder` accept, refuse and promise."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ssfast
from fixtures.protocol import image_trial
from ssfast import reference
from ssfast.media.samples import packaged_photograph
from tests.problems import assert_same, problem

each_method = pytest.mark.parametrize("method", ["zf", "mmse", "sic", "sd"])


def read_only(Y):
    copy = Y.copy()
    copy.flags.writeable = False
    return copy


def misaligned(Y):
    copy = np.empty(Y.nbytes + 1, np.uint8)[1:].view(np.float64).reshape(Y.shape)
    copy[:] = Y
    return copy


LAYOUTS = {
    "list": np.ndarray.tolist,
    "int16": lambda Y: Y.astype(np.int16),
    "float16": lambda Y: Y.astype(np.float16),
    "long double": lambda Y: Y.astype(np.longdouble),
    "big-endian": lambda Y: Y.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda Y: np.repeat(Y, 2, axis=1)[:, ::2],
    "rows reversed": lambda Y: Y[::-1].copy()[::-1],
    "columns reversed": lambda Y: Y[:, ::-1].copy()[:, ::-1],
    "read-only": read_only,
    "misaligned": misaligned,
}


@each_method
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("noise_cov", [None, 1600])
def test_any_layout_reads_like_a_plain_array(method, layout, noise_cov):
    Y, V, _, _ = problem(6, 5, 300)
    Y, V, options = np.rint(100 * Y), np.rint(100 * V), {"method": method, "noise_cov": noise_cov}
    other = ssfast.decode(LAYOUTS[layout](Y), LAYOUTS[layout](V), **options)
    assert_same(other.bits, ssfast.decode(Y, V, **options).bits)


@each_method
@pytest.mark.parametrize("noise_cov", [None, 0.1])
def test_one_block_and_none(method, noise_cov):
    Y, V, B, _ = problem(6, 5, 1, sigma=0.001)
    options = {"method": method, "noise_cov": noise_cov, "soft": True}
    assert_same(ssfast.decode(Y[:, 0], V, **options).bits, B)
    empty = ssfast.decode(Y[:, :0], V, **options)
    assert empty.bits.shape == empty.llr.shape == (5, 0)


@each_method
@pytest.mark.parametrize("unit", [1e-40, 1e-20, 1e-9, 1e9, 1e20, 1e40])
@pytest.mark.parametrize("known", [True, False])
def test_units_do_not_matter(method, unit, known):
    Y, V, _, Rz = problem(8, 7, 2000, coloured=True)

    def bits(scale):
        noise_cov = Rz * scale**2 if known else None
        return ssfast.decode(Y * scale, V * scale, method=method, noise_cov=noise_cov).bits

    assert_same(bits(unit), bits(1.0))


@pytest.mark.parametrize("variance", [1e-30, 1e-8, 1e8, 1e30])
@pytest.mark.parametrize("shape", [(8, 8), (4, 7)])
def test_the_search_does_not_depend_on_a_scalar_variance(variance, shape):
    Y, V, _, _ = problem(*shape, 500)
    nearest = reference.decode(Y, V, method="ml", noise_cov=1).bits
    assert_same(ssfast.decode(Y, V, noise_cov=variance).bits, nearest)


@each_method
@pytest.mark.parametrize(("L", "K", "M"), [(8, 8, 200_001), (24, 20, 5_001)])
def test_workers_do_not_change_the_answer(method, L, K, M):
    Y, V, _, _ = problem(L, K, M)
    one, many = (ssfast.decode(Y, V, method=method, workers=workers) for workers in (1, 5))
    assert_same(one.bits, many.bits)


@each_method
def test_a_decoder_is_picklable_thread_safe_and_keeps_its_own_carriers(method):
    Y, V, _, Rz = problem(12, 10, 30_000)
    expected = ssfast.decode(Y, V, method=method, noise_cov=Rz).bits
    decoder = pickle.loads(pickle.dumps(ssfast.Decoder(V, method=method, noise_cov=Rz)))
    V[:] = 0
    with ThreadPoolExecutor(6) as pool:
        for result in pool.map(decoder.decode, [Y] * 12):
            assert_same(result.bits, expected)


@pytest.mark.parametrize("order", "CF")
def test_out_receives_the_bits(order):
    Y, V, _, Rz = problem(6, 5, 300)
    decoder, out = ssfast.Decoder(V, noise_cov=Rz), np.zeros((5, 300), np.int8, order)
    assert decoder.decode(Y, out=out).bits is out
    assert_same(out, decoder.decode(Y).bits)
    for wrong in (out[:, 1:], out.astype(int), read_only(out), [[0]]):
        with pytest.raises(ValueError, match="out"):
            decoder.decode(Y, out=wrong)


def test_memory_maps_stream_and_keep_their_contents(tmp_path):
    Y, V, _, _ = problem(8, 8, 1_200_000)
    np.save(tmp_path / "Y.npy", Y)
    expected = ssfast.decode(-Y, V).bits
    out = np.lib.format.open_memmap(tmp_path / "B.npy", "w+", np.int8, expected.shape)
    private = np.load(tmp_path / "Y.npy", mmap_mode="c")
    private *= -1
    tracemalloc.start()
    ssfast.Decoder(V).decode(private, out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 32e6
    assert_same(np.load(tmp_path / "B.npy"), expected)
    assert (private == -Y).all()


@each_method
@pytest.mark.parametrize("noise_cov", [None, 0.1])
@pytest.mark.parametrize(("value", "name"), [(np.nan, "NaN"), (-np.inf, "an infinity")])
@pytest.mark.parametrize(("dtype", "column"), [(np.float64, 0), (np.float32, 70_000)])
def test_a_value_that_is_not_finite_is_located(method, noise_cov, value, name, dtype, column):
    Y, V, _, _ = problem(4, 3, 70_001)
    Y[2, column], V[2] = value, 0.0
    with pytest.raises(ValueError, match=f"Y has {name} at row 2, column {column} "):
        ssfast.decode(Y.astype(dtype), V, method=method, noise_cov=noise_cov)


def test_a_nan_is_located_in_a_later_slab_and_when_counting():
    Y, V, _, _ = problem(4, 3, 70_001)
    Y[1, 69_999] = np.nan
    with pytest.raises(ValueError, match="row 1, column 69999"):
        ssfast.decode(Y, V, noise_cov=1, count_nodes=True)


Y, V = problem(4, 3, 50)[:2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Y": Y.T}, "Y looks transposed"),
        ({"V": V.T}, "V looks transposed"),
        ({"Y": Y[None]}, "must be a matrix"),
        ({"Y": Y * 1j}, "complex"),
        ({"V": V * 1j}, "complex"),
        ({"Y": [[1, 2], [3]]}, "rectangular"),
        ({"Y": "file.png"}, "real numbers"),
        ({"Y": np.ma.masked_less(Y, 0)}, "masked"),
        ({"Y": Y * 1e200}, "past the limit"),
        ({"V": V * np.nan}, "V has NaN"),
        ({"V": np.ones((4, 257))}, "K from 1 to 256"),
        ({"V": np.ones((1025, 2))}, "L from 1 to 1024"),
        ({"noise_cov": -1}, "positive"),
        ({"noise_cov": 0}, "positive"),
        ({"noise_cov": np.nan}, "positive"),
        ({"noise_cov": np.ones(3)}, "4 x 4"),
        ({"noise_cov": np.ones((4, 4))}, "positive definite"),
        ({"noise_cov": np.diag([1, 1, 1, -1])}, "positive definite"),
        ({"noise_cov": np.tri(4)}, "symmetric"),
        ({"method": "ml"}, "method must be one of"),
        ({"ordering": "best"}, "ordering"),
        ({"radius": 3.0}, "radius"),
        ({"max_nodes": 0}, "max_nodes"),
        ({"workers": 0}, "workers"),
        ({"workers": 1.5}, "workers"),
        ({"soft": "no"}, "soft"),
        ({"method": "zf", "ordering": "norm"}, "does not take"),
        ({"method": "sic", "count_nodes": True}, "does not take"),
        ({"method": "zf", "V": V[:, [0, 1, 1]]}, "dependent"),
        ({"method": "sic", "V": np.hstack([V, V + 1])}, "K <= L"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        ssfast.decode(**{"Y": Y, "V": V, **change})


def test_the_largest_shape():
    Y, V, B, Rz = problem(1024, 256, 70, sigma=0.05)
    for method in ("zf", "sic", "sd"):
        assert_same(ssfast.decode(Y, V, method=method, noise_cov=Rz, workers=2).bits, B)


def test_a_spent_budget_warns_and_returns_a_point_no_worse_than_sic():
    Y, V, _, Rz = problem(40, 40, 50, sigma=1.0)
    with pytest.warns(RuntimeWarning, match="max_nodes=300"):
        result = ssfast.decode(Y, V, noise_cov=Rz, max_nodes=300)
    sic = ssfast.decode(Y, V, method="sic", noise_cov=Rz, ordering="vblast", regularize=True)
    ours, theirs = (((Y - V @ r.bits) ** 2).sum(0) for r in (result, sic))
    assert not result.exact.any()
    assert (ours <= theirs).all() and (ours < theirs).any()


@each_method
@pytest.mark.parametrize("level", [0.0, 128.0])
def test_a_flat_input_decodes_without_complaint(method, level):
    bits = ssfast.decode(np.full((4, 500), level), V, method=method).bits
    assert (np.abs(bits) == 1).all() and (bits == bits[:, :1]).all()


def test_smi_mmse_and_gls_are_the_papers_formulas():
    Y, V, _, _ = problem(9, 6, 3000, coloured=True)
    matched = V.T @ np.linalg.inv(Y @ Y.T)
    assert (ssfast.decode(Y, V, method="mmse").bits == np.sign(matched @ Y)).all()
    gls = np.linalg.solve(matched @ V, matched)
    assert (ssfast.decode(Y, V, method="zf").bits == np.sign(gls @ Y)).all()


@pytest.mark.parametrize(("L", "K"), [(8, 8), (15, 12)])
def test_estimated_noise_is_nearly_as_good_as_the_truth_on_a_photograph(L, K):
    X, rng = ssfast.read_blocks(packaged_photograph(), L), np.random.default_rng(0)
    trials = [image_trial(X, K, 20, rng) for _ in range(8)]
    true = sum(t.errors(ssfast.decode(t.Y, t.V, noise_cov=t.Rz).bits) for t in trials)
    estimated = sum(t.errors(ssfast.decode(t.Y, t.V).bits) for t in trials)
    assert 100 < estimated <= 1.15 * true + 20


def test_the_noise_of_a_long_y_is_sampled_from_end_to_end():
    rng, V = np.random.default_rng(0), np.ones((2, 1))
    B, Z = rng.choice([-1, 1], (1, 400_000)), rng.normal(0, 0.2, (2, 400_000))
    Z[0, :70_000] *= 4
    Z[1, 70_000:] *= 20
    assert ssfast.bit_error_rate(ssfast.decode(V @ B + Z, V).bits, B) < 0.03


def test_out_may_not_overlap_y():
    Y = np.ones((2, 100), np.int8)
    with pytest.raises(ValueError, match="overlaps"):
        ssfast.decode(Y, np.eye(2), out=Y[::-1])


@pytest.mark.parametrize("is_stack", [False, True])
def test_mmse_warns_of_parallel_carriers(is_stack, recwarn):
    carriers = np.tile(V, (50, 1, 1)) if is_stack else V.copy()
    ssfast.decode(Y, carriers, method="mmse")
    assert not recwarn
    carriers[..., 2] = -2 * carriers[..., 0]
    with pytest.warns(UserWarning, match="carriers 0 and 2 are parallel"):
        ssfast.decode(Y, carriers, method="mmse")


@pytest.mark.parametrize("decode", [ssfast.decode, reference.decode])
@pytest.mark.parametrize(
    ("given", "meant"),
    [([[2]], 2), ([[1, 2, 3, 4]], [1, 2, 3, 4]), ([[1], [2], [3], [4]], [1, 2, 3, 4])],
)
def test_matlabs_numbers_and_vectors_are_variances(decode, given, meant):
    assert_same(*(decode(Y, V, noise_cov=noise, soft=True).llr for noise in (given, meant)))


def test_blocks_in_rows_beside_a_square_stack_are_called_transposed():
    with pytest.raises(ValueError, match="Y looks transposed"):
        ssfast.decode(np.ones((50, 4)), np.ones((50, 4, 4)))
