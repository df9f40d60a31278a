"""Silent, flat and zero blocks, in which very many points tie. None may use up its budget."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import ssfast
from ssfast import reference
from tests.problems import assert_same, problem

FORMS = [{}, {"soft": True}, {"tune": True}, {"radius": "mmse"}]


@pytest.mark.parametrize("options", FORMS, ids=str)
@pytest.mark.parametrize("is_stack", [False, True])
@pytest.mark.parametrize("level", [0, 1e-14], ids=["silent", "flat"])
@pytest.mark.parametrize("size", [0, 30], ids=["zero carriers", "orthogonal carriers"])
def test_every_bit_of_a_tied_block_is_plus_one(size, level, is_stack, options):
    V = size * ssfast.make_carriers(48, 40, distortion_db=0, kind="orthogonal")
    Y = level * np.random.default_rng(0).standard_normal((48, 3))
    carriers = np.tile(V, (3, 1, 1)) if is_stack else V
    found = ssfast.decode(Y, carriers, noise_cov=1, max_nodes=20_000, **options)
    assert found.exact.all() and (found.bits == 1).all()
    assert found.llr is None or np.abs(found.llr).max() < 1e-9


def test_faint_blocks_of_orthogonal_carriers_keep_their_signs():
    V = ssfast.make_carriers(48, 40, kind="orthogonal")
    Y = 1e-6 * np.random.default_rng(0).standard_normal((48, 20))
    found = ssfast.decode(Y, V, noise_cov=2, max_nodes=20_000, soft=True)
    assert found.exact.all() and (found.bits == np.sign(V.T @ Y)).all()
    np.testing.assert_allclose(found.llr, V.T @ Y, rtol=1e-6)


@pytest.mark.parametrize("options", FORMS, ids=str)
def test_groups_of_carriers_are_decoded_apart(options):
    groups = [problem(3, K, 1, seed=K)[1] for K in (3, 1, 2, 4)]
    V = block_diag(*groups, np.zeros((1, 1)))[:, np.random.default_rng(0).permutation(11)]
    Y = np.random.default_rng(1).standard_normal((13, 40))
    Y[:, :5] = 0
    Y[:6, 5:10] = 0
    ours = ssfast.decode(Y, 0.01 * V, noise_cov=0.3, **options)
    theirs = reference.decode(Y, 0.01 * V, noise_cov=0.3, method="ml", soft=True)
    assert_same(ours.bits, theirs.bits)
    assert ours.llr is None or np.allclose(ours.llr, theirs.llr, atol=1e-12)


@pytest.mark.parametrize("skew", [1e-9, 1e-3, 1])
def test_silence_under_nearly_orthogonal_carriers(skew):
    V = np.eye(20, 16) + skew * np.random.default_rng(0).standard_normal((20, 16))
    found = ssfast.decode(np.zeros((20, 50)), V, noise_cov=1, soft=True, max_nodes=20_000)
    nearest = reference.decode(np.zeros(20), V, noise_cov=1, method="ml").bits
    assert found.exact.all() and (found.bits == nearest).all() and not found.llr.any()
