"""Stacks of carriers in files, commands and studies."""

import sys

import h5py
import numpy as np
import pytest
from scipy import io, special, stats

import ssfast
from ssfast.media.tables.carriers import Carriers
from ssfast.media.tables.matrix import read_matrix
from tests.problems import assert_same, stacked_problem

TEXT = "Each block has carriers of its own."


def save_as_7_3(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            is_text = isinstance(value, str)
            data = np.frombuffer(value.encode("utf-16-le"), "u2") if is_text else value.T
            dataset = file.create_dataset(name, data=data, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("kind", ["gaussian", "binary", "orthogonal"])
def test_each_block_draws_independent_carriers(kind):
    V = ssfast.make_carriers(4, 4, distortion_db=20, kind=kind, blocks=500)
    np.testing.assert_allclose(np.linalg.norm(V, axis=1), np.full((500, 4), 10.0))
    assert (np.linalg.matrix_rank(V) == 4).all() and len(np.unique(V, axis=0)) > 450
    assert (max(map(ssfast.orthogonality_defect, V)) < 1.001) == (kind == "orthogonal")


def test_embed_gives_each_block_its_own():
    X, V, B = stacked_problem(5, 3, 40_000)
    np.testing.assert_allclose(ssfast.embed(X, V, B), X + (V @ B.T[:, :, None])[..., 0].T)
    V[30_000, 1, 2] = np.nan
    with pytest.raises(ValueError, match="block 30000 of V has NaN"):
        ssfast.embed(X, V, B)


@pytest.mark.parametrize(("name", "M"), [("V.npy", 5000), ("V.mat", 300), ("V.mat", 100)])
def test_a_message_comes_back(run, cover, tmp_path, name, M):
    assert (
        run("carriers", "-L", 8, "-K", 4, "--distortion-db", 34, "--blocks", M, "-o", name)[0] == 0
    )
    status, _, err = run("embed", cover, "a.png", "--carriers", name, "--message", TEXT)
    assert (status, err) == (0, "")
    assert run("decode", "a.png", "--carriers", name, "-o", "a.bin")[0] == 0
    payload = (tmp_path / "a.bin").read_bytes()
    assert payload.startswith(TEXT.encode()) and len(payload) == min(M, 1024) * 4 // 8
    for done in ssfast.decode_files(["a.png", "a.png"], name, "bits", workers=2):
        assert np.packbits(np.load(done.output).T > 0).tobytes() == payload
    if name == "V.mat":
        assert io.loadmat(name)["V"].shape == (8, 4, M)


@pytest.mark.parametrize("last", [False, True])
@pytest.mark.parametrize("writer", ["npy", "mat", "7.3"])
@pytest.mark.parametrize("M", [50, 700])
def test_either_layout_in_any_file(run, writer, last, M):
    Y, V, _ = stacked_problem(6, 4, M)
    variances = np.random.default_rng(0).uniform(0.1, 0.3, (M, 1, 1))
    np.save("Y.npy", Y)
    ending = ".npy" if writer == "npy" else ".mat"
    for name, stack in ("V", V), ("Rz", variances * np.diag(np.arange(1.0, 7))):
        stored = np.moveaxis(stack, 0, 2) if last else stack
        if writer == "npy":
            np.save(name, stored)
        elif writer == "mat":
            io.savemat(name + ending, {name: stored})
        else:
            save_as_7_3(name + ending, note="a stack", stack=stored)
    run("decode", "Y.npy", "--carriers", f"V{ending}", "--noise-cov", f"Rz{ending}", "-o", "B.npy")
    assert_same(np.load("B.npy"), ssfast.decode(Y, V, noise_cov=stack).bits)


@pytest.mark.filterwarnings("ignore:.*fits both ways")
def test_where_both_layouts_fit_the_file_decides(tmp_path):
    V = np.random.default_rng(0).standard_normal((8, 8, 8))
    np.save(tmp_path / "V.npy", V)
    io.savemat(tmp_path / "V.mat", {"V": V})
    assert_same(Carriers(tmp_path / "V.npy").for_matrix((8, 8))[2], V[2])
    assert_same(Carriers(tmp_path / "V.mat").for_band(64)[2], V[:, :, 2])


def test_version_7_3_needs_its_extra(tmp_path, monkeypatch):
    save_as_7_3(path := tmp_path / "V.mat", V=np.arange(6.0).reshape(2, 3), other=np.eye(2))
    assert read_matrix(path, "V").tolist() == [[0, 1, 2], [3, 4, 5]]
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ValueError, match="hdf5 extra"):
        read_matrix(path, "V")


def test_a_stack_is_not_text(run):
    status, _, err = run("carriers", "-L", 8, "-K", 4, "--blocks", 9, "-o", "V.csv")
    assert status == 2 and ".npy or a .mat" in err


@pytest.mark.parametrize(("L", "K"), [(4, 4), (8, 4)])
def test_zero_forcing_makes_the_errors_that_theory_gives(L, K):
    """The share of a random carrier's energy outside the others' span has a beta distribution."""
    share = stats.beta((L - K + 1) / 2, (K - 1) / 2)
    expected = share.expect(lambda x: special.ndtr(-np.sqrt(10**1.2 * x / 3)))
    (row,) = ssfast.study.error_rates(
        L=L, K=K, distortion_db=12, methods="zf", per_block=True, min_errors=40_000, workers=1
    )
    assert row["ber"] == pytest.approx(expected, rel=0.02)
    assert row["high"] < 1.05 * row["low"]


def test_studies_per_block(run, cover):
    shape = {"L": 6, "K": 5, "distortion_db": 16, "per_block": True, "workers": 1}
    for covers in None, cover:
        paper, default = ssfast.study.node_counts(
            **shape, searches=["paper", "default"], covers=covers
        )
        assert 9 <= default["mean"] < paper["mean"]
        zf, sd = ssfast.study.error_rates(**shape, methods=["zf", "sd"], covers=covers)
        assert sd["ber"] < zf["ber"]
    words = "study", "errors", "-L", 4, "-K", 2, "--per-block", "--distortion-db", 9, "-o", "out"
    assert run(*words)[0] == 0
    assert "needs one V for all blocks" in run(*words, "--methods", "isd")[2]


@pytest.mark.parametrize(("variances", "carriers"), [(80, 50), (30, 50), (80, 40), (80, None)])
@pytest.mark.filterwarnings("ignore:.*blocks")
def test_a_file_uses_the_blocks_that_it_and_both_stacks_have(tmp_path, variances, carriers):
    Y, V, _ = stacked_problem(6, 3, 50)
    np.save(tmp_path / "Y.npy", Y)
    noise = np.random.default_rng(0).uniform(0.1, 1, (variances, 1, 1))
    V = V[0] if carriers is None else V[:carriers]
    found = ssfast.decode_file(tmp_path / "Y.npy", V, noise_cov=noise, soft=True)
    M = min(variances, carriers or 50)
    expected = ssfast.decode(Y[:, :M], V[:M] if carriers else V, noise_cov=noise[:M], soft=True)
    assert_same(found.llr, expected.llr)


@pytest.mark.parametrize("kind", ["gaussian", "binary"])
@pytest.mark.parametrize("suffix", [".npy", ".mat"])
def test_a_small_overloaded_stack_reads_back_as_it_was_made(run, recwarn, kind, suffix):
    V = ssfast.make_carriers(4, 6, blocks=40, kind=kind)
    run("carriers", "-L", 4, "-K", 6, "--blocks", 40, "--kind", kind, "-o", f"V{suffix}")
    assert (Carriers(f"V{suffix}").for_band(64) == V).all()
    assert suffix == ".mat" or "M = 40, L = 4 and K = 6" in str(recwarn.pop().message)


@pytest.mark.parametrize("kind", ["gaussian", "binary"])
def test_a_small_stack_with_its_pages_last_still_opens(kind):
    V = ssfast.make_carriers(8, 4, blocks=60, kind=kind)
    with pytest.warns(UserWarning, match="read as L x K x M"):
        assert (Carriers(np.moveaxis(V, 0, 2)).for_band(64) == V).all()


def test_the_command_says_that_a_short_stack_cuts_the_result(run):
    Y, V, _ = stacked_problem(8, 4, 500)
    np.save("Y.npy", Y)
    np.save("V.npy", V[:400])
    status, _, err = run("decode", "Y.npy", "--carriers", "V.npy", "-o", "B.npy")
    assert status == 0 and "has 500 blocks" in err and "only the first 400" in err
