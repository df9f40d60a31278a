"""Problems at the limits of float64, against exact arithmetic that shares no code with ssfast."""

import itertools
from fractions import Fraction

import dask.array as da
import numpy as np
import pytest

import ssfast
from ssfast import reference
from tests.problems import assert_same, problem

each_method = pytest.mark.parametrize("method", ["zf", "mmse", "sic", "sd"])
exactly = np.vectorize(Fraction, otypes=[object])


def nearest_by_fractions(Y, V):
    points = np.array(list(itertools.product([1, -1], repeat=V.shape[1])), np.int8).T
    images = exactly(V) @ points.astype(object)
    return points[:, [np.argmin(((images - y[:, None]) ** 2).sum(0)) for y in exactly(Y).T]]


def assert_every_search_is_right(Y, V, **given):
    nearest = nearest_by_fractions(Y, V)
    for options in (
        {},
        {"count_nodes": True},
        {"regularize": False},
        {"radius": "mmse"},
        {"tune": True},
    ):
        result = ssfast.decode(Y, V, **given, **options)
        assert_same(result.bits, nearest)
        assert result.exact.all()
    for method in ("sd", "ml"):
        assert_same(reference.decode(Y, V, method=method, **given).bits, nearest)


@pytest.mark.parametrize("gap", [1e-5, 1e-7, 1e-9, 1e-11])
@pytest.mark.parametrize("angle", [0.0, 0.7])
@pytest.mark.parametrize("noise_cov", [1, 1e-6, 1e6])
def test_nearly_parallel_carriers(gap, angle, noise_cov):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    V = turn @ [[1, 1], [0, gap]]
    assert_every_search_is_right(V @ [[-1, 1, 1, -1], [1, -1, 1, -1]], V, noise_cov=noise_cov)


@pytest.mark.parametrize("length", [1e-9, 1e-7, 1e7, 1e10])
def test_one_carrier_of_another_size(length):
    _, V, B, _ = problem(5, 4, 40)
    V[:, 2] *= length
    noise = np.random.default_rng(0).normal(0, 0.3 * min(length, 1), (5, 40))
    assert_every_search_is_right(V @ B + noise, V, noise_cov=1)


def test_a_long_carrier_leaves_mmses_other_bits_alone():
    Y, V, B, Rz = problem(8, 6, 5000)
    llrs = []
    for length in (1e6, 1e10):
        longer = V * [length, 1, 1, 1, 1, 1]
        data = Y + (longer - V) @ B
        llrs.append(ssfast.decode(data, longer, method="mmse", noise_cov=Rz, soft=True).llr[1:])
    np.testing.assert_allclose(*llrs, atol=1e-3)  # float64 holds Y itself to only 1e-6


@each_method
def test_a_long_carrier_does_not_spoil_the_noise_estimate(method):
    Y, V, B, Rz = problem(8, 6, 5000, sigma=0.25, coloured=True)
    longer = V * [1e10, 1, 1, 1, 1, 1]
    Y += (longer - V) @ B
    told, estimated = (ssfast.decode(Y, longer, method=method, noise_cov=R) for R in (Rz, None))
    assert (estimated.bits != B).sum() <= 1.2 * (told.bits != B).sum() + 10


@each_method
@pytest.mark.parametrize("unit", [1e-120, 1e-200, 1e-300])
def test_tiny_units(method, unit):
    Y, V, _, _ = problem(8, 7, 600, coloured=True)
    tiny = ssfast.decode(Y * unit, V * unit, method=method)
    assert_same(tiny.bits, ssfast.decode(Y, V, method=method).bits)
    # Beside such carriers, a variance of 1 is as loud as 1e60 is beside the usual ones.
    tiny = ssfast.decode(Y * unit, V * unit, method=method, noise_cov=1)
    assert_same(tiny.bits, ssfast.decode(Y, V, method=method, noise_cov=1e60).bits)


@each_method
@pytest.mark.parametrize("offset", [5, 1e6, -1e11])
@pytest.mark.parametrize("ones", [0.5, 0.8])
def test_a_constant_in_y_costs_nothing(method, offset, ones):
    Y, V, fair, _ = problem(9, 7, 4000, sigma=0.2)
    B = np.where(np.random.default_rng(1).random(fair.shape) < ones, 1, -1)
    Y += V @ (B - fair)
    plain, moved = (ssfast.decode(data, V, method=method).bits for data in (Y, Y + offset))
    assert (moved != B).sum() <= 1.2 * (plain != B).sum() + 10
    if abs(offset) < 1e7:
        assert_same(moved, reference.decode(Y + offset, V, method=method).bits)


def test_bits_that_are_all_ones_are_not_taken_for_a_constant():
    Y, V, B, _ = problem(9, 7, 4000, sigma=0.05)
    assert (ssfast.decode(Y + V @ (1 - B), V).bits == 1).all()


@pytest.mark.parametrize("noise_cov", [None, 0.1])
def test_dask_masks_are_refused_and_vectors_are_one_block(noise_cov):
    Y, V, _, _ = problem(6, 5, 300)
    masked = da.ma.masked_less(da.from_array(Y, 100), -2)
    with pytest.raises(ValueError, match="masked"):
        ssfast.decode(masked, V, noise_cov=noise_cov).bits.compute(scheduler="sync")
    lazy = ssfast.decode(da.from_array(Y[:, 0]), V, noise_cov=noise_cov).bits
    assert_same(lazy.compute(scheduler="sync"), ssfast.decode(Y[:, 0], V, noise_cov=noise_cov).bits)
