import numpy as np
import pytest

import ssfast


@pytest.mark.parametrize("kind", ["gaussian", "binary", "orthogonal"])
@pytest.mark.parametrize("seed", range(5))
def test_carriers_are_independent_and_have_the_stated_distortion(kind, seed):
    V = ssfast.make_carriers(4, 4, distortion_db=26, kind=kind, seed=seed)
    np.testing.assert_allclose(10 * np.log10((V**2).sum(0)), 26)
    assert np.linalg.matrix_rank(V) == 4
    assert (V == ssfast.make_carriers(4, 4, distortion_db=26, kind=kind, seed=seed)).all()
    assert (np.ptp(np.abs(V)) < 1e-12) == (kind == "binary")


def test_the_defect():
    V = ssfast.make_carriers(9, 5)
    formula = (np.linalg.norm(V, axis=0).prod() / np.linalg.det(V.T @ V) ** 0.5) ** (1 / 5)
    assert ssfast.orthogonality_defect(V * 1e-90) == pytest.approx(formula)
    orthogonal = ssfast.make_carriers(9, 5, kind="orthogonal")
    assert ssfast.orthogonality_defect(orthogonal) == pytest.approx(1)
    assert ssfast.orthogonality_defect(V[:, [0, 0]]) == ssfast.orthogonality_defect(V.T) == np.inf


def test_embedding_takes_zero_for_minus_one():
    assert ssfast.embed([[1, 1]], [[3]], [[0, 1]]).tolist() == [[-2, 4]]


def test_alignment_undoes_order_and_signs():
    truth = np.random.default_rng(0).choice([-1, 1], (4, 100))
    guess = truth[[2, 0, 3, 1]] * [[1], [-1], [-1], [1]]
    guess[0, :6] *= -1
    assert ssfast.bit_error_rate(guess, truth, align=True) == 6 / 400
    assert ssfast.bit_error_rate(-truth, truth) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ssfast.make_carriers(4, 5, kind="orthogonal"), "orthogonal"),
        (lambda: ssfast.make_carriers(0, 1), "L must be"),
        (lambda: ssfast.make_carriers(4, 4, distortion_db=np.nan), "distortion_db"),
        (lambda: ssfast.make_carriers(4, 4, seed="x"), "seed"),
        (lambda: ssfast.embed(np.ones((2, 3)), np.eye(2), np.ones((3, 2))), "transposed"),
        (lambda: ssfast.embed([[1, 1]], [[1]], [[-1, 0]]), "all \\+1/-1 or all 0/1"),
        (lambda: ssfast.bit_error_rate([[1, 2]], [[1, 1]]), "has 2 at row 0, column 1"),
        (lambda: ssfast.bit_error_rate([[1, 1]], [[1], [1]]), "shape"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
