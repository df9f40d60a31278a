"""The paper's algebraic claims, and the corrections that its text needs."""

import numpy as np
import pytest

import ssfast
from tests.problems import assert_same, problem

each_seed = pytest.mark.parametrize("seed", range(4))


@each_seed
def test_gls_with_ry_is_zf_with_rz(seed):
    Y, V, _, Rz = problem(10, 6, 2000, seed=seed, coloured=True)
    filters = []
    for covariance in (Rz, Rz + V @ V.T):
        matched = V.T @ np.linalg.inv(covariance)
        filters.append(np.linalg.solve(matched @ V, matched))
        bits = ssfast.decode(Y, V, method="zf", noise_cov=covariance).bits
        assert (bits == np.sign(filters[0] @ Y)).all()
    np.testing.assert_allclose(*filters, atol=1e-9)


@each_seed
def test_mmse_is_zf_on_the_stacked_whitened_model(seed):
    Y, V, B, Rz = problem(10, 6, 2000, seed=seed, coloured=True)
    T = np.linalg.inv(np.linalg.cholesky(Rz))
    stacked = np.vstack([T @ Y, 0 * B]), np.vstack([T @ V, np.eye(6)])
    mmse = ssfast.decode(Y, V, method="mmse", noise_cov=Rz).bits
    assert_same(ssfast.decode(*stacked, method="zf", noise_cov=1).bits, mmse)
    assert (mmse == np.sign(V.T @ np.linalg.solve(Rz + V @ V.T, Y))).all()


@each_seed
def test_proposition_1_sic_gets_more_blocks_right_than_zf(seed):
    Y, V, B, Rz = problem(8, 8, 20_000, sigma=0.2, seed=seed)
    zf, sic = (ssfast.decode(Y, V, method=m, noise_cov=Rz).bits for m in ("zf", "sic"))
    assert (sic == B).all(0).mean() > (zf == B).all(0).mean()


def test_orthogonal_carriers_make_every_detector_maximum_likelihood():
    Y, V = problem(9, 6, 2000)[0], ssfast.make_carriers(9, 6, distortion_db=0, kind="orthogonal")
    for method in ("zf", "mmse", "sic", "sd"):
        assert (ssfast.decode(Y, V, method=method, noise_cov=0.3).bits == np.sign(V.T @ Y)).all()


def test_the_search_must_be_whitened_with_rz_not_ry():
    Y, V, B, Rz = problem(8, 8, 20_000, sigma=0.15)
    right, wrong = (ssfast.decode(Y, V, noise_cov=R).bits != B for R in (Rz, Rz + V @ V.T))
    assert 5 * right.sum() < wrong.sum()
