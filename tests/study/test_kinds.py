"""Fading channels, random CDMA and stored channels, against their closed forms."""

import math

import numpy as np
import pytest
from scipy import special

import ssfast
from ssfast.study import error_rates, node_counts

LONG = {"min_errors": 6000, "workers": 1}


def rayleigh(branches, ebn0):
    """Return the BER of BPSK with so many complex branches, which share the energy."""
    mu = math.sqrt(ebn0 / (branches + ebn0))
    terms = (math.comb(branches - 1 + k, k) * ((1 + mu) / 2) ** k for k in range(branches))
    return ((1 - mu) / 2) ** branches * sum(terms)


@pytest.mark.parametrize("per_block", [False, True])
@pytest.mark.parametrize(("L", "K", "method"), [(2, 1, "sd"), (4, 1, "mmse"), (6, 3, "zf")])
def test_rayleigh_fading(L, K, method, per_block):
    case = {"L": L, "K": K, "methods": f"{method}:Rz", "per_block": per_block}
    (row,) = error_rates(kind="rayleigh", distortion_db=10, noise_variance=0.5, **case, **LONG)
    left = L - K + 1  # the dimensions that zero forcing leaves to a carrier
    assert row["ebn0_db"] == pytest.approx(10)
    assert row["ber"] == pytest.approx(rayleigh(left // 2, 10 * left / L), rel=0.07)


@pytest.mark.parametrize("per_block", [False, True])
def test_dependent_chips_are_kept_and_charged(per_block):
    """Two codes of four chips are dependent in one draw of eight."""
    methods = {name: f"{name}:Rz" for name in ("zf", "sd")}
    methods["solve"] = lambda Y, V, noise_cov: zero_forcing(Y, V)
    case = {"L": 4, "K": 2, "distortion_db": 60, "per_block": per_block, "workers": 1}
    rows = error_rates(kind="chips", methods=methods, min_errors=2000, noise_variance=1, **case)
    ber = {row["method"]: row["ber"] for row in rows}
    assert ber["zf"] == ber["solve"] == pytest.approx(1 / 16, rel=0.2)
    assert ber["sd"] == pytest.approx(1 / 32, rel=0.2)
    assert not error_rates(kind="binary", methods="zf", max_bits=10**4, **case)[0]["errors"]


def zero_forcing(Y, V):
    if (np.linalg.matrix_rank(V) < 2).any():
        raise np.linalg.LinAlgError
    return np.sign(np.linalg.pinv(V) @ Y.T[:, :, None])[:, :, 0].T


def test_stored_channels_keep_their_relative_strengths(run):
    V = np.array([0.5, 1, 2, 1, 1])[:, None, None] * np.eye(3)[:, :2]
    gains = V[:, 0, 0] / np.sqrt(np.mean(V[:, 0, 0] ** 2))
    (row,) = error_rates(V, distortion_db=6, noise_variance=1, methods="sd:Rz", **LONG)
    chances = special.ndtr(-gains * 10**0.3)
    assert row["ber"] == pytest.approx(chances.mean(), rel=0.07)
    assert row["block_error_rate"] == pytest.approx(1 - np.mean((1 - chances) ** 2), rel=0.07)
    assert row["draws"] == 5
    assert node_counts(V, distortion_db=60, searches="default")[0]["mean"] == 3
    run("carriers", "-L", 4, "-K", 2, "--blocks", 300, "--kind", "rayleigh", "-o", "V.mat")
    assert run("study", "errors", "--carriers", "V.mat", "--distortion-db", 9, "-o", "out")[0] == 0


def test_rayleigh_carriers_have_the_stated_mean_energy():
    V = ssfast.make_carriers(2, 3, kind="rayleigh", distortion_db=10, blocks=20_000)
    energies = (V**2).sum(1)
    assert (energies.mean(), energies.std()) == pytest.approx((10, 10), rel=0.05)
