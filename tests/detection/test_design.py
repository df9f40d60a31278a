"""A new method needs one file, one row and its twin. Nothing else knows the methods by name."""

import dask.array as da
import numpy as np
import pytest

import ssfast
from ssfast.detection.methods import METHODS
from ssfast.reference.twins import TWINS
from tests.detection import matched_filter
from tests.problems import NOISES, assert_same, noise_of, problem, stacked_problem


@pytest.fixture
def added(monkeypatch):
    monkeypatch.setitem(METHODS, "mf", matched_filter.ROW)
    monkeypatch.setitem(TWINS, "mf", matched_filter.twin)


@pytest.mark.usefixtures("added")
@pytest.mark.parametrize("noise", [None, *NOISES])
@pytest.mark.parametrize("is_stack", [False, True])
def test_it_gets_its_own_bits_with_every_kind_of_carriers_and_noise(is_stack, noise):
    Y, V = (stacked_problem if is_stack else problem)(6, 5, 600)[:2]
    options = {"method": "mf", "noise_cov": noise and noise_of(noise, 6, 600), "soft": True}
    found = ssfast.decode(Y, V, **options)
    Rz = found.noise_cov
    Rz = Rz * np.eye(6) if Rz.shape[-2:] != (6, 6) else Rz
    correlations = (np.linalg.solve(Rz, V).swapaxes(-1, -2) @ Y.T[:, :, None])[:, :, 0].T
    assert (found.bits == np.sign(correlations)).all()
    assert (found.bits != ssfast.decode(Y, V, **options | {"method": "zf"}).bits).mean() > 0.05
    np.testing.assert_allclose(found.llr, ssfast.reference.decode(Y, V, **options).llr, rtol=1e-5)
    assert_same(ssfast.decode(da.from_array(Y, (6, 250)), V, **options).bits.compute(), found.bits)


@pytest.mark.usefixtures("added")
def test_the_command_and_the_studies_offer_it(run):
    Y, V, _, _ = problem(6, 5, 50)
    np.save("Y.npy", Y)
    np.save("V.npy", V)
    options = "--method", "mf", "--noise-cov", 1
    assert run("decode", "Y.npy", "--carriers", "V.npy", *options, "-o", "B.npy")[0] == 0
    assert (np.load("B.npy") == np.sign(V.T @ Y)).all()
    rows = ssfast.study.error_rates(V, distortion_db=20, methods=["mf:Rz", "sd:Rz"], workers=1)
    ber = {row["method"]: row["ber"] for row in rows}
    assert ber["mf:Rz"] > 10 * ber["sd:Rz"]


def test_a_method_without_a_row_is_refused_everywhere():
    Y, V, _ = stacked_problem(4, 3, 50)
    for decode in ssfast.decode, ssfast.reference.decode:
        for carriers in V, V[0]:
            with pytest.raises(ValueError, match="method must be one of 'zf', 'mmse'"):
                decode(Y, carriers, method="mf")


def test_every_method_has_a_twin():
    assert TWINS.keys() == {*METHODS, "ml"}
