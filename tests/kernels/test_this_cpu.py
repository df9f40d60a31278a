"""A short check of each kernel that shuffles or transposes. Other CPUs are tested by running it."""

import io
import platform
import re

import numpy as np
import pytest
from numba import int64, njit
from PIL import Image

import ssfast
from ssfast.core.basis import zigzag_basis
from ssfast.kernels.per_block.layout import unpacked
from ssfast.kernels.search import frontier
from ssfast.kernels.simd.memory import load
from ssfast.local.picture import PictureHost
from ssfast.local.posterior import posterior_of
from ssfast.media.samples import generated_cover
from ssfast.reference import local as reference_local


@pytest.mark.parametrize(
    ("L", "K", "M", "method", "twin", "options"),
    [
        (9, 7, 333, "sic", "sic", {}),
        (9, 7, 333, "sd", "ml", {}),
        (60, 31, 333, "sd", "sd", {}),
        (7, 9, 333, "sd", "ml", {"tune": True}),
        (90, 70, 9, "sd", "sd", {"tune": True}),
        (9, 7, 333, "sd", "sd", {"soft": True}),
        (12, 11, 333, "sd", "sd", {"soft": True}),
        (8, 6, 700, "sd", "sd", {"noise_cov": None}),
    ],
)
def test_decoding(L, K, M, method, twin, options):
    rng, options = np.random.default_rng(K), {"noise_cov": 4} | options
    V = rng.standard_normal((L, K))
    Y = V @ rng.choice([-1, 1], (K, M)) + 2 * rng.standard_normal((L, M))
    ours = ssfast.decode(Y, V, method=method, workers=1, **options)
    theirs = ssfast.reference.decode(Y, V, method=twin, **options)
    assert (ours.bits == theirs.bits).all()
    assert ours.llr is None or np.allclose(ours.llr, theirs.llr)


@pytest.mark.parametrize(
    ("L", "K", "options"),
    [
        (4, 4, {}),
        (9, 7, {"noise_cov": np.arange(1, 10)}),
        (30, 22, {}),
        (9, 7, {"soft": True}),
        (9, 7, {"method": "sic", "ordering": "vblast"}),
    ],
)
def test_a_stack(L, K, options):
    rng, options = np.random.default_rng(K), {"noise_cov": 4} | options
    V = rng.standard_normal((70, L, K))
    Y = ssfast.embed(2 * rng.standard_normal((L, 70)), V, rng.choice([-1, 1], (K, 70)))
    ours, theirs = (m.decode(Y, V, workers=1, **options) for m in (ssfast, ssfast.reference))
    assert (ours.bits == theirs.bits).all()
    assert ours.llr is None or np.allclose(ours.llr, theirs.llr)


def test_the_local_model():
    pixels = generated_cover(side=64)[:24, :40]
    basis, V = zigzag_basis()[-8:], ssfast.make_carriers(8, 4, distortion_db=20)
    (section,) = PictureHost(pixels[:, :, None], (1.0,), (1.0,), None, basis, (0, 0)).sections(15)
    section.take_out(np.arange(15), np.zeros((8, 15)))
    groups = section.grams(np.arange(15), V, np.zeros((4, 15), np.float32))
    G, c = unpacked(groups, 4, np.arange(15))
    found = posterior_of(groups, 4, 15, 1000, np.zeros(2, np.int64))
    for m in range(15):
        y, x = divmod(m, 5)
        patch = np.pad(pixels, 4, "edge")[8 * y : 8 * y + 16, 8 * x : 8 * x + 16].astype(float)
        patterns = (V.T @ basis).reshape(4, 8, 8)
        twin = reference_local.picture_block(patch, [], patterns, np.zeros(4), 0.3)
        np.testing.assert_allclose(G[m], twin[0], atol=2e-3 * twin[0].max())
        ratios = reference_local.ratios(G[m], c[m], near=False)
        np.testing.assert_allclose(found.llr[:, m].clip(-12, 12), ratios.clip(-12, 12), atol=0.01)


def test_blind_recovery():
    rng = np.random.default_rng(0)
    Y = ssfast.make_carriers(9, 3) @ rng.choice([-1, 1], (3, 333)) + rng.normal(0, 9, (9, 333))
    ours, twin = (m.decode_blind(Y, 3, method="igls").bits for m in (ssfast, ssfast.reference))
    assert (ours == twin).all()


def test_reading_a_colour_picture():
    pixels = np.random.default_rng(0).integers(0, 256, (24, 88, 3), np.uint8)
    Image.fromarray(pixels).save(file := io.BytesIO(), "PNG")
    blocks = (pixels @ [0.299, 0.587, 0.114]).reshape(3, 8, 11, 8).swapaxes(1, 2).reshape(-1, 64)
    np.testing.assert_allclose(ssfast.read_blocks(file, 64), zigzag_basis() @ blocks.T, atol=1e-9)


@pytest.mark.skipif(platform.machine() not in ("aarch64", "arm64"), reason="it counts NEON's")
def test_eight_nodes_take_few_instructions():
    @njit(_nrt=False, error_model="numpy")
    def expand(space, K, end):
        tree = frontier.new_tree(space, K)
        z, limit = (
            load(frontier.GROUP_REALS, tree.half_gaps, 0),
            load(frontier.GROUP_REALS, tree.half_gaps, 64),
        )
        level = frontier.Level(z, limit, z, False)
        return frontier._expand(tree, 0, end, 7, level, 0)  # the last level of 8 x 8

    expand.compile((int64[::1], int64, int64))
    function = expand.inspect_asm(expand.signatures[0]).split(".Lfunc_end")[0]
    loop = max(
        re.split(r"^\.LBB\w+:.*$", function, flags=re.MULTILINE), key=lambda b: b.count("tbl")
    )
    instructions = re.findall(r"^\t([a-z][\w.]*)", loop, re.MULTILINE)
    count = next(n for n, name in enumerate(instructions, 1) if name.startswith("b."))
    print(count, "instructions")
    assert instructions[:count].count("tbl") >= 18 and count <= 130
