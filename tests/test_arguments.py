"""Numbers and arrays are accepted in the forms in which people have them."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import ssfast
from ssfast.core import parallel
from tests.problems import assert_same, problem, untimed

Y, V, B, _ = problem(6, 3, 400, sigma=0.2)


class Foreign:
    """An array of another library, whose items are arrays too."""

    def __init__(self, values):
        self.values, self.ndim = np.array(values), np.ndim(values)

    def __array__(self, dtype=None, copy=None):
        return self.values

    def __iter__(self):
        return map(Foreign, self.values)


def test_a_whole_float_is_a_whole_number(cover):
    def calls(n):
        study = {"L": n(4), "K": n(2), "distortion_db": 9, "draws": n(2), "workers": n(1)}
        carriers = ssfast.make_carriers(n(6), n(3), seed=n(5))
        options = {"method": "igls", "restarts": n(2), "max_iter": n(9), "seed": n(1)}
        rates = ssfast.study.error_rates(**study, max_bits=n(10_000), min_errors=n(10), seed=n(1))
        return [
            untimed(rates),
            untimed(ssfast.study.node_counts(**study, blocks=n(9), covers=cover, start=n(20))),
            ssfast.decode(Y, carriers, max_nodes=n(10**6)).bits.tolist(),
            ssfast.reference.decode(Y, carriers, max_nodes=n(10**6)).bits.tolist(),
            ssfast.decode_blind(Y, n(3), **options).bits.tolist(),
            ssfast.reference.decode_blind(Y, n(3), **options).bits.tolist(),
            ssfast.read_blocks(cover, n(5), start=n(2), origin=(n(1), n(2)), size=n(4)).tolist(),
        ]

    assert repr(calls(float)) == repr(calls(np.array)) == repr(calls(int))


@pytest.mark.parametrize("value", [2.5, float("nan"), float("inf"), True, "3", np.array([3, 4])])
def test_other_values_are_not(value):
    with pytest.raises(ValueError, match="max_nodes must be a whole number"):
        ssfast.decode(Y, V, max_nodes=value)


@pytest.mark.parametrize(
    "levels", [np.array(3.0), Foreign(3.0), Foreign([3.0]), pd.Series([3], dtype="Float64"), {3}]
)
def test_levels_may_be_any_array(levels):
    (row,) = ssfast.study.error_rates(V, distortion_db=levels, methods="zf", workers=1)
    assert type(row["distortion_db"]) is float and row["distortion_db"] == 3


@pytest.mark.parametrize(
    "convert", [sparse.csr_array, sparse.coo_matrix, lambda a: pd.DataFrame(a, dtype="Float64")]
)
def test_sparse_and_nullable_matrices(convert):
    found = ssfast.decode(convert(Y), convert(V), noise_cov=convert(np.eye(6)))
    assert_same(found.bits, ssfast.decode(Y, V, noise_cov=1).bits)
    assert_same(ssfast.embed(convert(Y), convert(V), convert(B)), ssfast.embed(Y, V, B))


def test_a_missing_value_is_named():
    frame = pd.DataFrame(Y, dtype="Float64")
    frame.iloc[2, 7] = pd.NA
    with pytest.raises(ValueError, match=r"Y .*<NA> at \(2, 7\)"):
        ssfast.decode(frame, V)


@pytest.mark.parametrize(
    ("numba", "openmp", "cores"),
    [("3", "1", 3), ("", "2", 2), ("", "4,2", 4), ("many", "5", 5), ("0", "", 8), ("99", "", 8)],
)
def test_the_environment_limits_the_workers(monkeypatch, numba, openmp, cores):
    monkeypatch.setattr(parallel.os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(parallel, "cpu_quota", lambda: 8)
    monkeypatch.setenv("NUMBA_NUM_THREADS", numba)
    monkeypatch.setenv("OMP_NUM_THREADS", openmp)
    assert parallel.resolve_workers(None) == cores
    assert parallel.resolve_workers(7) == 7
