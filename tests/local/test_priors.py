"""A prior reaches a file's decoder, from Python and from the command."""

import numpy as np
import pytest

import ssfast
from ssfast.cli.main import main
from ssfast.core.llr import signs_of
from tests.local.test_thorough import errors, marked, photograph


@pytest.mark.parametrize("thorough", [False, True])
@pytest.mark.parametrize(("L", "K"), [(8, 8), (15, 14)])
def test_known_bits_help_the_others(L, K, thorough):
    file, V, B = marked(photograph(), L, K, 18)
    prior = np.zeros(B.shape)
    prior[::2] = np.inf * B[::2]
    plain = ssfast.decode_file(file, V, thorough=thorough)
    found = ssfast.decode_file(file, V, thorough=thorough, soft=True, prior=prior, llr_clip=5)
    assert np.array_equal(found.bits[::2], B[::2])
    assert np.array_equal(found.llr[::2], prior[::2])
    assert np.abs(found.llr[1::2]).max() == pytest.approx(5, abs=0.3)
    assert errors(found, B) < 0.95 * np.count_nonzero(plain.bits[1::2] != B[1::2])


def test_thorough_ratios_less_the_prior_are_extrinsic():
    """Were a bit's own prior left in them, they would lean to a prior that is pure noise."""
    file, V, B = marked(photograph(), 8, 4, 14)
    prior = np.random.default_rng(77).choice([-1.0, 1.0], B.shape)
    found = ssfast.decode_file(file, V, thorough=True, soft=True, prior=prior)
    assert np.array_equal(found.bits, signs_of(found.llr))
    assert abs(np.mean((found.llr - prior - np.mean(found.llr * B) * B) * prior)) < 0.35


@pytest.mark.parametrize("suffix", [".npy", ".csv", ".txt"])
@pytest.mark.parametrize("shape", [(3, 50), (3, 1), (1, 3)])
def test_the_command_reads_a_prior(tmp_path, monkeypatch, suffix, shape):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    Y, V, prior = rng.normal(size=(4, 50)), rng.normal(size=(4, 3)), rng.normal(0, 3, shape)
    prior[0, 0] = -np.inf
    np.save("Y.npy", Y)
    np.save("V.npy", V)
    if suffix == ".npy":
        np.save("prior.npy", prior)
    else:
        np.savetxt("prior" + suffix, prior, delimiter="," if suffix == ".csv" else " ")
    command = "decode Y.npy --carriers V.npy --noise-cov 1 -o B.npy --llr-out llr.npy --prior prior"
    assert main((command + suffix).split()) == 0
    expected = ssfast.decode(Y, V, noise_cov=1, soft=True, prior=prior.reshape(3, -1))
    np.testing.assert_allclose(np.load("llr.npy"), expected.llr)


def test_the_command_names_a_prior_of_the_wrong_shape(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, array in {"Y": np.ones((3, 5)), "V": np.eye(3), "P": np.ones((5, 3))}.items():
        np.save(name, array)
    assert main(["decode", "Y.npy", "--carriers", "V.npy", "--prior", "P.npy"]) == 2
    assert "prior is 5 x 3" in capsys.readouterr().err
